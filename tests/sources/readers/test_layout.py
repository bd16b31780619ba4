"""Titles, headers, totals and footers are told from records, and a record is never taken for one of them."""

import re

import numpy as np
import polars as pl
import pytest

from creditlake.columns import LINE, READ_ERROR
from creditlake.errors import InputError
from creditlake.sources.readers import chunks
from creditlake.sources.readers.layout import may_hold_totals
from tests.sources.readers.layout_support import read, table, xlsx

FIRMS = ["Total SA", "Summe GmbH", "Total Energies", "Source Capital Ltd", "Banca di Credito di Roma", "Max", "Eni"]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("id,Sales,,Debt,\n,2022,2023,2022,2023", "id|Sales 2022|Sales 2023|Debt 2022|Debt 2023"),
        (",Sales,,Debt,\nid,2022,2023,2022,2023", "id|Sales 2022|Sales 2023|Debt 2022|Debt 2023"),
        (",2022,,2023,\nid,Sales,Debt,Sales,Debt", "id|2022 Sales|2022 Debt|2023 Sales|2023 Debt"),
        ("id,S,,D,\n,Q1 2023,Q2 2023,Q1 2023,Q2 2023", "id|S Q1 2023|S Q2 2023|D Q1 2023|D Q2 2023"),
        ("id,S,S,D,D\n,EUR,EUR,EUR,EUR\n,2022,2023,2022,2023", "id|S EUR 2022|S EUR 2023|D EUR 2022|D EUR 2023"),
        (
            ",Firm,,Group,\n,Debt,,Debt,\nid,short,long,short,long",
            "id|Firm Debt short|Firm Debt long|Group Debt short|Group Debt long",
        ),
        ("id,a,b,c,d\n,migl EUR,%,(years),", "id|a|b|c|d"),
        ("id,Arrears,,,d\n,30,60,90,", "id|Arrears 30|Arrears 60|Arrears 90|d"),
        ("id,a,b,c,d\n,,BRL,,", "id|a|b|c|d"),
        ("id,amt,bal,rt,trm\nLoan id,Amount,Balance,Rate,Term", "id|amt|bal|rt|trm"),
        ("Report,Loan book,Date,2023-12-31\nid,a,b,c,d", "id|a|b|c|d"),
        ("SQL> select id, a, b, c, d from loans;\nid,a,b,c,d", "id|a|b|c|d"),
    ],
)
def test_the_rows_of_a_header_give_one_name_to_each_column(header, names):
    assert table(read(f"{header}\nA1,1,2,3,4\nA2,5,6,7,8")) == [names, "A1|1|2|3|4", "A2|5|6|7|8"]


@pytest.mark.parametrize(
    "text",
    [
        "id,age,income,region\nA1,unknown,not given,North\nA2,30,1000,South\nA3,40,2000,East",
        "name,age,income,debt\nAnna,forty,high,low\nBo,30,1000,5\nEva,40,2000,6",
        "age,income,region\nforty,high,North\n30,1000,South\n,,North East",
        "name,age,income\nAnna,20,500\nBo,30,1000\nEva Maria Rossi,,",
        "id,age,income\nAPP 1,20,500\nAPP 2,30,1000\nAPP 3,,",
        "id,age,income\n1,20,500\n2,30,1000\nwalk in,,",
        "id,age,income\nA1,20,500\nA2,30,1000\n,,1500",
        "id,born,hired\n,1980,2001\nA2,1975,1999\nA3,1990,2015",
        "firm,amount,default\nAlfa,100,0\nBeta,200,0\nTotal SA,300,0",
        "firm,amount,default\nAlfa,100,0\nBeta,200,1\nTotal,70,0",
        "id,firm,amount\n1,Alfa,100\n2,Beta,200\n3,Total,300",
        "name,age,income\nAnna,age unknown,income unknown\nBo,30,1000\nEva,40,2000",
        "firm,item,amount\nAlfa,Umsatz,900\nAlfa,Gesamtergebnis,40\nBeta,Umsatz,70",
        "H,W,x\n1,2,a\n3,4,b\nT,5,c",
        "a|b\nx|y\n--|--\nz|w",
    ],
)
def test_three_records_give_three_rows(text):
    assert table(read(text)) == text.replace(",", "|").split("\n")


@pytest.mark.parametrize(
    "total",
    [
        "Summe;;1.350,5;1",
        "Subtotal;;1.350,5;",
        "Total général;;9;9",
        ";Totale:;1.350,5;1",
        "Total Nord;;1.350,5;1",
        "Nord Ergebnis;;1.350,5;",
        ";;1.350,5;1",
        ";Nord;1.350,5;",
        "Total;3 Kredite;1.350,5;1",
        "Nord;Subtotal;1.350,5;",
        "Mittelwert;;450,17;",
    ],
)
@pytest.mark.parametrize("rows_below", ["", "\nL4;Süd;70;0"])
def test_a_total_is_skipped_with_its_line(total, rows_below):
    records = "id;region;amount;default\nL1;Nord;100;0\nL2;Nord;250,5;1\nL3;Nord;1.000;0"
    cells = read(f"{records}\n{total}{rows_below}")
    assert table(cells) == (records + rows_below).replace(";", "|").split("\n")
    assert cells.notes == ["1 total row skipped, on line 5"]


def test_a_last_row_with_any_label_is_a_total_if_it_has_a_gap_and_adds_up():
    records = "id,name,amount\n1,Anna,100\n2,Bo,200\n3,Eva,400"
    assert read(f"{records}\nPortfolio,,700").notes == ["1 total row skipped, on line 5"]
    assert read(f"{records}\nPortfolio,,650").frame.height == 4


def test_a_row_that_only_looks_like_a_total_is_kept_and_pointed_out():
    cells = read("id,amount\nL1,100\nL2,200\nL3,300\n,900")
    assert cells.frame.height == 4
    assert cells.notes == ["kept as data, although it may be a total: line 5"]


@pytest.mark.parametrize(
    "text",
    [
        "H|20240131|LOANS\nid|a|b\n1|10|0\n2|20|1\nT|2",
        "H|LOANS|BANK\nid|a|b\n1|10|0\n2|20|1\nT|2|30",
        "H|id|a|b\nD|1|10|0\nD|2|20|1\nT|000002",
        "H|id|a|b\n1|10|0\n2|20|1\nT|2",
        "HDR,2024-01-31\ntype,id,a,b\nD,1,10,0\nD,2,20,1\nTRL,20240131,2",
        "H|20240131\nid|a|b\nD|1|10|0\nD|2|20|1\nT|2",
        "id|a|b\n1|10|0\n2|20|1\nT|2",
        "id|a|b\n1|10|0\n2|20|1\n(2 rows)",
        "id;a;b\n1;10;0\n2;20;1\n\n2 Zeilen ausgewählt.",
    ],
)
def test_a_count_of_rows_is_skipped_and_checked(text):
    assert table(read(text)) == ["id|a|b", "1|10|0", "2|20|1"]
    with pytest.raises(InputError, match="counts 2 rows, but the table has 3"):
        read(re.sub(r"(.*20.1\n)", r"\1\1", text))


def test_a_second_table_with_the_columns_in_another_order_is_refused():
    with pytest.raises(InputError, match="line 4 starts another table"):
        read("id,a,b\n1,2,3\n2,4,5\nid,b,a\n3,6,7")


def random_records(rng):
    """Return a header and rows. Some cells are blank or text, and some firms have names like those of totals."""
    count = rng.integers(3, 25)
    columns = {
        "id": list(map(rng.choice(["{}", "L{}", "APP {}"]).format, range(1, count + 1))),
        "firm": rng.choice(FIRMS, count).tolist(),
        "amount": rng.integers(1000, 90_000, count).tolist(),
        "income": rng.integers(1000, 90_000, count).tolist(),
        "default": rng.integers(0, 2, count).tolist(),
    }
    if rng.random() < 0.3:
        del columns["id"]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def as_file(rows, rng):
    if rng.random() < 0.2:
        return xlsx(rows)
    separator = rng.choice([",", ";", "\t", "|"])
    width = max(map(len, rows)) if rng.random() < 0.5 else 0
    padded = [row + [None] * (width - len(row)) for row in rows]
    return "\n".join(separator.join("" if cell is None else str(cell) for cell in row) for row in padded)


def as_lines(rows):
    return ["|".join("" if cell is None else str(cell) for cell in row) for row in rows]


def noted_lines(notes, last_line):
    lines = set()
    for note in notes:
        ranges = re.findall(r"(\d+)(?:-(\d+))?", note.partition(" line")[2])
        for first, last in ranges:
            lines |= set(range(int(first), (last_line if "from line" in note else int(last or first)) + 1))
    return lines


@pytest.mark.parametrize("seed", range(40))
def test_a_plain_table_never_loses_a_row(seed):
    rng = np.random.default_rng(seed)
    names, records = random_records(rng)
    records[0][-3:] = rng.choice(["not given", "ask", "high", "n/a"], 3).tolist()
    kept_cell = rng.integers(len(names))
    records[-1] = [cell if at == kept_cell else None for at, cell in enumerate(records[-1])]
    assert table(read(as_file([names, *records], rng))) == as_lines([names, *records])


@pytest.mark.parametrize("seed", range(40))
def test_decorating_a_table_never_changes_its_rows(seed):
    rng = np.random.default_rng(seed)
    names, records = random_records(rng)

    def pick(*options):
        return options[rng.integers(len(options))]

    def total(label, rows):
        return [label, *[None] * (len(names) - 4), *(sum(row[at] for row in rows) for at in (-3, -2, -1))]

    titles = pick([], [["Loan book"]], [["Loan book 2023"], ["Source", "Core banking"], []])
    units = pick([], [[None] * (len(names) - 3) + ["EUR", "EUR", None]])
    rows = [*titles, names, *units]
    subtotal_label = pick("none", "Subtotal", "Zwischensumme", "Sous-total", "Total", None)
    page_break = pick([], [names], [["Page 2 of 2"], *titles, names])
    middle = len(records) // 2
    for group in (records[:middle], records[middle:]) if middle > 1 else (records,):
        rows += [*(page_break if group[0] is not records[0] else []), *group]
        rows += [total(subtotal_label, group)] if subtotal_label != "none" else []
    rows += pick([], *([total(label, records)] for label in ("Total", "Totale complessivo", "Suma", "Gesamt", None)))
    rows += pick([], [[], ["Printed by the risk office"]], [["Quelle: Bank"], ["* vorläufig"]], [["End of report"]])

    cells = read(as_file(rows, rng))
    assert table(cells) == as_lines([names, *records])
    assert not cells.frame[READ_ERROR].count()
    other_lines = {line for line, row in enumerate(rows, start=1) if row} - {*cells.frame[LINE], len(titles) + 1}
    assert other_lines <= noted_lines(cells.notes, len(rows))


@pytest.mark.parametrize(
    ("middle", "end", "is_split"),
    [
        ("L0,Total Energies,5", "Source: the bank", True),
        ("Subtotal,,5", "", False),
        ("id,firm,amount", "", False),
        ("L0,Eni,5", ",,719405", False),
        ("L0,Eni,5", "(1201 rows)", False),
    ],
)
def test_blocks_give_the_rows_of_the_whole_file(monkeypatch, tmp_path, middle, end, is_split):
    monkeypatch.setattr(chunks, "BLOCK_BYTES", 4000)
    records = [f"L{number},Alfa,{number}" for number in range(1200)]
    data = "\n".join(["id,firm,amount", *records[:600], middle, *records[600:], end]).encode()
    (tmp_path / "raw").write_bytes(data)
    blocks = chunks.split(tmp_path / "raw")
    lines = [
        line + block.line_offset
        for block in blocks
        for line in read(block.read()).frame[LINE]
        if line in block.own_lines
    ]
    whole = read(data)
    assert (lines, len(blocks) > 1) == (whole.frame[LINE].to_list(), is_split)
    assert list(map(blocks[-1].with_file_lines, read(blocks[-1].read()).notes)) == whole.notes
    assert whole.frame.height == 1200 + middle.startswith("L0")


@pytest.mark.parametrize(
    ("row", "expected"),
    [(("Subtotal", None), True), ((None, "Total"), True), (("L1", "Total"), True), (("L2", "Media"), False)],
)
def test_a_faster_reader_can_ask_whether_a_table_may_hold_totals(row, expected):
    assert may_hold_totals(pl.DataFrame([("L1", "Retail"), row], schema=["id", "sector"], orient="row")) == expected


def test_the_limit_on_columns_is_exact():
    def text(width):
        return "\n".join([",".join(f"x{at}" for at in range(width)), ",".join(["1"] * width)])

    assert len(read(text(5000)).names) == 5000
    with pytest.raises(InputError, match="has 5,001 columns"):
        read(text(5001))


@pytest.mark.parametrize(
    "text",
    [
        "id,job,amount\n1,clerk,1000\n2,nurse,2000\n3,,3000",
        "income,rate,job\n1000,2,clerk\n2000,3,nurse\n3000,5,",
        "name,job,amount\nAnn,clerk,1000\nBob,nurse,2000\nDi,cook,2000\nCy,,5000",
        "job,amount,late,age\ncook,1000,3,65\nnurse,2000,0,61\nnurse,2000,2,43\n,5000,0,",
        "a,b,c,d\n0,1,1,0\n1,1,1,0\n2,0,1,1\n2,0,2,1\n0,2,0,2",
        "cover,job,amount\nPart,a,10\nTotal,b,20\nTotal,,35\nTotal,c,5\nPart,d,9",
        "income,age\n-,-\n2000,40\n3000,50",
        "job,amount,age\nclerk,1000,30\nnurse,2000,40\nself employed in own firm,,",
    ],
)
def test_an_applicant_who_resembles_a_total_a_rule_or_a_note_is_kept(text):
    assert table(read(text)) == text.replace(",", "|").splitlines()


def test_a_frequent_category_is_not_pointed_out_as_a_total():
    rows = [f"{risk},{town},{10 + at}" for at, (risk, town) in enumerate([("Alta", "a"), ("Media", "b")] * 3)]
    cells = read("\n".join(["risk,town,amount", *rows, "Media,,7", "Alta,c,8"]))
    assert (cells.frame.height, cells.notes) == (8, [])


def test_a_word_among_ids_is_a_total_wherever_it_adds_up():
    rows = [f"L{at},a,{10 * at}" for at in range(1, 13)]
    cells = read("\n".join(["id,town,amount", *rows[:10], "Übertrag,,550", *rows[10:]]))
    assert cells.frame["id"].to_list() == [f"L{at}" for at in range(1, 13)]


def test_a_last_name_with_one_round_sum_is_pointed_out():
    cells = read("name,town,amount\nAlfa,a,100\nBeta,b,200\nGamma,c,250\nPortafoglio,,550")
    assert cells.notes == ["kept as data, although it may be a total: line 5"]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("country,2023\nItaly,2.5\nFrance,3.5", ["country", "2023"]),
        ("set,code,2023\nWEO,ITA.X,2.5\nWEO,FRA.X,3.5", ["set", "code", "2023"]),
        ("Ann,2000\nBob,3500\nCy,900", ["column_1", "column_2"]),
    ],
)
def test_one_year_is_a_name_unless_it_resembles_the_amounts(text, names):
    assert read(text).names == names


def test_numbered_record_types_need_the_right_count():
    text = "00;20230131;BANK\n01;L1;10,5\n01;L2;20,5\n99;2;31,0"
    assert table(read(text))[1:] == ["L1|10,5", "L2|20,5"]
    assert read("0,5,6\n1,7,8\n1,7,9\n9,3,1").frame.height == 4
