"""`read_table` on many spellings of the same table, on damaged files and on real files."""

import gzip
import io
import json
import re
import zipfile
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
import xlsxwriter
import xlwt
from polars.testing import assert_frame_equal

from creditlake import read_table
from creditlake.config.dialect import Dialect
from creditlake.errors import InputError
from creditlake.sources import table
from creditlake.sources.parsing import fast_csv

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ITALIAN_MONTHS = "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre"


@pytest.fixture
def read(tmp_path):
    def read(content, **dialect):
        (tmp_path / "file.dat").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "file.dat", **dialect)

    return read


def random_table(rng, n=40):
    frame = pl.DataFrame(
        {
            "id": [f"{i:05d}" for i in rng.permutation(n)],
            "amount": (rng.normal(0, 1, n) * 10.0 ** rng.integers(0, 7, n)).round(2) + 0.25,
            "count": rng.integers(0, 5000, n),
            "day": [date(2020, 1, 13) + timedelta(int(d)) for d in np.r_[0, rng.integers(0, 1500, n - 1)]],
            "città": rng.choice(["Forlì", "L'Aquila", 'a "b"; c, d', "two\nlines"], n),
            "country": rng.choice(["IT", "NA", "NO"], n),
            "owner": np.arange(n) % 2 == 0,
        }
    ).with_columns(pl.col("amount").round(2))
    for name in ("amount", "count", "day"):
        # About a tenth of the values are missing, but never the first two.
        is_present = pl.Series(np.r_[True, True, rng.random(n - 2) > 0.1])
        frame = frame.with_columns(pl.when(is_present).then(name))
    return frame.select(rng.permutation(frame.columns))


def formatted_rows(frame, rng):
    """Return the rows as text, in a random style that a spreadsheet might use, perhaps with titles and a footer."""

    def pick(*options):
        return options[rng.integers(len(options))]

    decimal, thousands = pick((".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'"))
    money = pick("{}", "€ {}", "{} EUR", "${}")
    minus = pick("-{}", "({})", "−{}", "{}-")
    missing_word = pick("", "n.d.", "#N/A", "NULL", "NA", "-")
    no, yes = pick(("no", "yes"), ("No", "Sì"), ("FALSE", "TRUE"))
    date_format = pick(
        "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%b %d %Y", "%d-%b-%y", "%Y/%m/%d 00:00:00", None
    )

    def number(value, digits):
        text = f"{abs(value):,.{digits}f}".translate({ord("."): decimal, ord(","): thousands})
        return money.format(minus.format(text) if value < 0 else text)

    def day(value):
        if date_format:
            return value.strftime(date_format)
        return f"{value.day} {ITALIAN_MONTHS.split()[value.month - 1]} {value.year}"

    styles = {
        "amount": lambda value: number(value, digits=2),
        "count": lambda value: number(value, digits=0),
        "day": day,
        "owner": lambda value: yes if value else no,
    }
    rows = [
        [missing_word if value is None else styles.get(name, str)(value) for name, value in row.items()]
        for row in frame.rows(named=True)
    ]
    rows.insert(rng.integers(1, len(rows)), [""] * frame.width)
    titles = pick([], [["Loan book, December"], []], [["Source", "Core banking"], ["Unit", "euro"], []])
    footer = pick([], [[], ["Printed by the risk office"]])
    return [*titles, frame.columns, *rows, *footer]


def as_text(rows, rng):
    separator = rng.choice([",", ";", "\t", "|"])
    ending = rng.choice(["\n", "\r\n", "\r"])

    def quoted(cell):
        return '"' + cell.replace('"', '""') + '"' if set(cell) & {separator, '"', "\n"} else cell

    text = ending.join(separator.join(map(quoted, row)) for row in rows) + ending * int(rng.integers(3))
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
    return (text.replace("−", "-") if encoding == "cp1252" else text).encode(encoding)


def as_xlsx(rows):
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed, {"default_date_format": "dd/mm/yyyy"}) as book:
        book.add_worksheet("Notes").write(0, 0, "About this file")
        sheet = book.add_worksheet("Book")
        for line, row in enumerate(rows):
            sheet.write_row(line + 1, 1, row)
    return packed.getvalue()


def as_xls(rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Book")
    for line, row in enumerate(rows):
        for column, cell in enumerate(row):
            number_format = "DD/MM/YYYY" if isinstance(cell, date) else "General"
            sheet.write(line, column, cell, xlwt.easyxf(num_format_str=number_format))
    packed = io.BytesIO()
    book.save(packed)
    return packed.getvalue()


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize("seed", range(60))
def test_a_table_reads_back_the_same_in_any_text_dialect(read, seed):
    rng = np.random.default_rng(seed)
    frame = random_table(rng)
    content = as_text(formatted_rows(frame, rng), rng)
    packagings = [content, gzip.compress(content), zipped(data=content, README="About")]
    assert_frame_equal(read(packagings[seed % 3]), frame)


@pytest.mark.parametrize("seed", range(4))
def test_a_table_reads_back_the_same_from_any_container(read, seed):
    rng = np.random.default_rng(seed)
    frame = random_table(rng)
    parquet = io.BytesIO()
    frame.write_parquet(parquet)
    records = frame.rows(named=True)
    columns = frame.to_dict(as_series=False)
    documents = [
        records,
        {"meta": {"n": 1}, "rows": records},
        columns,
        {"columns": frame.columns, "data": frame.rows()},
    ]
    native = [frame.columns, *frame.rows()]
    for content in (
        parquet.getvalue(),
        frame.write_ndjson(),
        f"```json\n{frame.write_json()}\n```",
        as_xlsx(native),
        as_xls(native),
        as_xlsx(formatted_rows(frame, rng)),
        *(json.dumps(document, default=str) for document in documents),
    ):
        assert_frame_equal(read(content), frame)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;b\n1.234;x\n0.5;y", [1.234, 0.5]),
        ("a;b\n1.234;x\n12,5;y", [1234, 12.5]),
        ("a;b\n1.234;0,5\n2.000;1", [1234, 2000]),  # another column shows the decimal mark
        ('a,b\n"1,234",x\n7,y', [1234, 7]),
        ("a;b\n12,3%;x\n(5%);y", [0.123, -0.05]),
        ("a,b\n1e-3,x\n+2.5E2,y", [0.001, 250]),
        ("a,b\n1234567890123456789,x\n2,y", ["1234567890123456789", "2"]),
        ("a,b\n03/04/2024,1\n25/04/2024,2", [date(2024, 4, 3), date(2024, 4, 25)]),
        ("a,b\n03/04/2024,1\n04/25/2024,2", [date(2024, 3, 4), date(2024, 4, 25)]),
        ("a,b\nOwn,1\n own ,2\nOwn,3\nnone,4\nNA,5", ["Own", "Own", "Own", "none", None]),
        ("a,b\nN,1\nNO,2\nNE,3\nN,4\nNO,5", ["N", "NO", "NE", "N", "NO"]),
        ("a,b\n025000,x\n" + "900,x\n31000,x\n" * 30, [25000] + [900, 31000] * 30),
        ("a,b,c,d,e\nAnna Neri,1,2,3,x\nLuca Blu,1,2,3,x\nEva Rossi,,,,x", ["Anna Neri", "Luca Blu", "Eva Rossi"]),
        ("a,b\nNA,1\nZA,2", ["NA", "ZA"]),
        ("a\nMario Rossi\nAnna Verdi", ["Mario Rossi", "Anna Verdi"]),
        ("a   b\n 1   2\n 3   4", [1, 3]),
        ("sep=:\na:b\n1:2", [1]),
        ("a,b,c\n-,-,\n1,2,x\n3,4,y", [1, 3]),
        ("a,b,c\nEUR,%,\n1,2,x\n3,4,y", [1, 3]),
        ("b,a,c\nx,1,2\ny,3,4\nTotal,4,6", [1, 3]),
        ("a,b,c\n1,2\n3,4\n5,6,7", [1, 3, 5]),  # a program that trims empty cells
        ('"a","b"\n"r1",1,2\n"r2",3,4', [1, 3]),  # R's row names
        ("% note\n@relation r\n@attribute a real\n@attribute 'b c' {x,'y, z'}\n@data\n?,x\n2,'y, z'", [None, 2]),
        ("a,b\nSocietà,1\n".encode() + "Più,2\n".encode("cp1252") + "Perù,3".encode(), ["Società", "Più", "Perù"]),
    ],
)
def test_values_and_layout_are_inferred_from_the_content(read, text, expected):
    assert read(text)["a"].to_list() == expected


@pytest.mark.parametrize(
    ("text", "setting", "expected"),
    [
        ("a;b\n1.234;x\n2.500;y", {"decimal": ","}, [1234, 2500]),
        ("a,b\n03/04/2024,1\n05/06/2024,2", {"date_order": "mdy"}, [date(2024, 3, 4), date(2024, 5, 6)]),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_setting_that_resolves_it(read, text, setting, expected):
    with pytest.raises(InputError, match=rf"column 'a'.*Set {next(iter(setting))} ="):
        read(text)
    assert read(text, **setting)["a"].to_list() == expected


def test_a_bad_cell_or_a_ragged_row_is_reported_and_changes_no_column_type(read):
    with pytest.warns(UserWarning) as warned:
        frame = read('a,b\n1,"x\ny"\nabout 5,y\n3,z\n4,5,6\n7,w\n')
    assert frame["a"].to_list() == [1, None, 3, None, 7]
    assert [re.search(r"line (\d)", str(warning.message))[1] for warning in warned] == ["6", "4"]


def test_headers_are_made_distinct(read):
    assert read("a, A ,,_line,^x$\n1,2,3,4,5\n6,7,8,9,10").columns == ["a", "A_2", "column_3", "_line_2", "x$"]
    assert read("1,2.5,x\n3,4.5,y").shape == (2, 3)


def test_a_folder_or_a_glob_is_stacked_by_column_name(tmp_path):
    for name, text in {"1.csv": "id,Net sales\n01,5", "2.txt": "NET_SALES;id;x\n6,5;02;y", "~$1.csv": "junk"}.items():
        (tmp_path / name).write_text(text)
    expected = [("01", 5, None), ("02", 6.5, "y")]
    assert read_table(tmp_path).rows() == read_table(tmp_path / "[12].*").rows() == expected


def test_sheets_can_be_chosen(read):
    content = as_xlsx([["a"], [1.234], [1e-12]])
    assert read(content, sheet="book")["a"].to_list() == [1.234, 1e-12]
    with pytest.raises(InputError, match="Did you mean 'Book'"):
        read(content, sheet="Books")


XML_WITH_ENTITY = '<?xml version="1.0"?><!DOCTYPE x [<!XML_WITH_ENTITY e "boom">]><xbrl>&e;</xbrl>'


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gzip.compress(bytes(200 * 2**20), 9), "unpacks to more than"),
        (lambda: zipped(big=bytes(200 * 2**20)), "unpacks to more than"),
        (lambda: gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a\n1")))), "nests archives"),
        (lambda: gzip.compress(b"a,b\n1,2\n" * 99)[:-20], "cannot be unpacked"),
        (lambda: "a," * 6000 + "\n" + "1," * 6000, "limit is 5,000"),
        (lambda: "[" * 100_000, "nests more than 32"),
        (lambda: '{"a":' * 40 + "1" + "}" * 40, "nests more than 32"),
        (lambda: "<xbrl>" + "<a>" * 100, "nests more than 32"),
        (lambda: XML_WITH_ENTITY, "entities, which are refused"),
        (lambda: "<!DOCTYPE html><html>Sign in</html>", "web page"),
        (lambda: 'a,b\n1,"x\n2,y\n3,z', "quote on line 2 never closes"),
        (lambda: 'a,b\n0,w\n1,"x\n2,y\n3,z"\n4,v\n5,u', "quote on line 3 runs on to line 5"),
        (lambda: as_xlsx([["a"], ["1.234"], [800]]), "may hold decimals or thousands"),
        (lambda: '[{"a": 1},', "not valid JSON"),
        (lambda: '[{"message": [{"key": "Invalid value", "value": "no such"}]}]', "error from the World Bank"),
        (lambda: b"PAR1\x15\x00\x15\xff", "damaged Parquet"),
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be opened as a workbook"),
        (lambda: b"%PDF-1.4\n\x00\x01\x02rest of it", "binary"),
        (lambda: " \n\n", "is empty"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(read, make, message):
    with pytest.raises(InputError, match=rf"file\.dat.*{message}"):
        read(make())


@pytest.mark.parametrize(
    ("line", "is_plain"),
    [
        ("7,1.5,north,2020-01-02,3", True),
        ('7,NA," NORTH ",,', True),
        ('7,1.5,"a, b",2020-01-02,', True),
        ("007,1.5,n/a,2020-01-02,3.5", True),
        ("7,n.d.,north,2020-01-02,3", False),
        ("7,inf,north,2020-01-02,3", False),
        ("seven,1.5,north,2020-01-02,3", False),
        ("7,1.5,north,2020-01-02", False),
        ("7,1.5,north,2020-01-02,3,4", False),
        ("", False),
    ],
)
def test_the_fast_reader_agrees_with_the_general_reader_or_returns_none(tmp_path, monkeypatch, line, is_plain):
    rows = [f"{i},{'NA' if i % 9 == 0 else i / 8},north,2020-01-02,{i % 5}" for i in range(6000)]
    path = tmp_path / "t.csv"
    path.write_text("\n".join(["id,x,region,day,n", *rows[:3000], line, *rows[3000:]]))
    fast_result = fast_csv.read_plain_csv(path, Dialect())
    assert (fast_result is not None) == is_plain
    if is_plain:
        monkeypatch.setattr(table, "read_plain_csv", lambda *_: None)
        assert_frame_equal(fast_result, read_table(path), check_exact=True)


# Rows, columns and text columns, as the publishers describe them.
SHAPES = {
    "altman_1968/bankruptcy.csv": (66, 3, 0),
    "downloads/imf_weo/WEO_Data_utf16.xls": (196, 51, 6),
    "downloads/imf_weo/WEO_Data_with_codes.xls": (543, 12, 6),
    "downloads/worldbank_api_v2/all_NY.GDP.MKTP.CD.json.gz": (17_290, 11, 6),
    "downloads/worldbank_bulk_csv": (266, 67, 4),
    "downloads/worldbank_databank": (266, 16, 4),
    "german_credit/german.data": (1000, 21, 13),
    "german_credit/germancredit_labelled.csv": (1000, 21, 13),
    "hmeq": (5960, 13, 2),
    "imf_weo": (119_540, 7, 4),
    "lending_club": (31_766, 45, 10),
    "polish_bankruptcy": (5910, 65, 0),
    "sovereign_ratings": (5156, 5, 4),
    "sp_defaults": (20, 11, 0),
    "taiwan_credit_card/UCI_Credit_Card.csv": (30_000, 25, 0),
    "us_bankruptcy": (77_332, 22, 2),
    "wgi": (214, 146, 2),
}


@pytest.mark.parametrize("name", SHAPES)
def test_real_files_have_their_shape_and_types(data, name):
    frame = read_table(data / name)
    assert (*frame.shape, frame.dtypes.count(pl.String)) == SHAPES[name]


def test_every_other_real_file_reads_without_a_bad_cell(data):
    files = [path for path in data.rglob("*.*") if path.is_file() and path.suffix != ".md"]
    others = [path for path in files if not any(name in path.as_posix() for name in SHAPES)]
    assert all(read_table(path).height for path in others)
    assert len(others) > 20


def test_real_files_agree_with_polars_given_the_right_settings(data):
    cards = pl.read_csv(data / "taiwan_credit_card/UCI_Credit_Card.csv", eol_char="\r", infer_schema_length=None)
    two_headers = read_table(data / "taiwan_credit_card/default_of_credit_card_clients_two_headers.csv")
    assert two_headers.columns[:-1] == cards.columns[:-1] and two_headers.rows() == cards.rows()
    hmeq = pl.read_csv(data / "hmeq/hmeq.csv", infer_schema_length=None)
    assert_frame_equal(read_table(data / "hmeq/hmeq.csv"), hmeq, check_dtypes=False)


def test_codes_that_end_in_a_letter_of_scale_stay_text(tmp_path):
    file = tmp_path / "plans.csv"
    file.write_text("id,plan,income\n1,401K,12K\n2,403B,1.5K\n3,401K,3K\n")
    table = read_table(file)
    assert (table["plan"].to_list(), table["income"].to_list()) == (["401K", "403B", "401K"], [12000, 1500, 3000])
