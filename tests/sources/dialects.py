"""Write a table in one of many dialects and containers, chosen at random. No code of creditlake is used."""

import csv
import gzip
import io
import tempfile
import zipfile
from pathlib import Path

import polars as pl
import pyreadstat
import xlsxwriter

TYPED_CONTAINERS = ("parquet", "json", "xlsx", "dta", "sav", "xport")


def pick(rng, *options):
    return options[rng.integers(len(options))]


def zipped(members, compression=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def statistical_file(kind, frame, **options):
    """`kind` is dta, sav, por or xport."""
    with tempfile.TemporaryDirectory() as folder:
        getattr(pyreadstat, f"write_{kind}")(frame, Path(folder, "table"), **options)
        return Path(folder, "table").read_bytes()


def as_typed_file(frame, container):
    if container == "json":
        return frame.write_ndjson().encode()
    packed = io.BytesIO()
    if container == "parquet":
        frame.write_parquet(packed)
    elif container == "xlsx":
        with xlsxwriter.Workbook(packed, {"default_date_format": "dd/mm/yyyy"}) as book:
            sheet = book.add_worksheet()
            for line, row in enumerate([frame.columns, *frame.rows()]):
                sheet.write_row(line, 0, row)
    else:
        return statistical_file(container, frame.with_columns(pl.col(pl.Boolean).cast(pl.Int32)))
    return packed.getvalue()


def as_text_file(frame, rng):
    decimal, thousands = pick(rng, (".", ""), (".", ","), (",", ""), (",", "."), (",", " "))
    date_format = pick(rng, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y")
    no, yes = pick(rng, ("no", "yes"), ("FALSE", "TRUE"), ("N", "Y"), ("0", "1"))
    missing_word = pick(rng, "", "n/a", "NULL")

    def spelt(value, dtype):
        if value is None:
            return missing_word
        if dtype == pl.Boolean:
            return yes if value else no
        if dtype == pl.Date:
            return value.strftime(date_format)
        if dtype.is_numeric():
            return f"{value:,}".translate({ord("."): decimal, ord(","): thousands})
        return value

    text = io.StringIO()
    writer = csv.writer(text, delimiter=pick(rng, ",", ";", "\t", "|"), lineterminator=pick(rng, "\n", "\r\n"))
    writer.writerow(frame.columns)
    writer.writerows(map(spelt, row, frame.dtypes) for row in frame.rows())
    content = text.getvalue().encode(pick(rng, "utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return pick(rng, content, content, gzip.compress(content))
