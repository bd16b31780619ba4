"""Files that would take far more memory than their size suggests are refused before they take it."""

import gzip
import io
import json
import struct
import tracemalloc
import zipfile

import numpy as np
import polars as pl
import pytest

from creditlake import read_table
from creditlake.config.dialect import Dialect
from creditlake.errors import InputError
from creditlake.sources import readers
from creditlake.sources.readers import archives, limits
from tests.sources.dialects import as_typed_file, statistical_file, zipped

MB = 2**20


@pytest.fixture
def small_limits(monkeypatch):
    """The ratio applies from 1 MB, so that the files can be small."""
    for module in (limits, archives):
        monkeypatch.setattr(module, "RATIO_APPLIES_FROM_BYTES", MB)


def read(content):
    return readers.read(content, "file.dat", Dialect())


def noise(size):
    return np.random.default_rng(0).bytes(size)


def peak_bytes_to_refuse(content, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=rf"file\.dat.*{message}"):
            read(content)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def with_false_size(archive):
    """Make the last entry declare 100 bytes."""
    size_field = archive.rindex(b"PK\x01\x02") + 24
    return archive[:size_field] + struct.pack("<I", 100) + archive[size_field + 4 :]


def test_ten_gigabytes_in_ten_megabytes_are_refused_early():
    content = gzip.compress(bytes(10 * MB)) * 1024
    assert peak_bytes_to_refuse(content, "unpacks to more than 128 MB") < 140 * MB


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda zeros: gzip.compress(zeros), "unpacks to more than"),
        (lambda zeros: gzip.compress(noise(9000) + zeros), "unpacks to more than"),
        (lambda zeros: gzip.compress(gzip.compress(zeros)), "unpacks to more than"),
        (lambda zeros: zipped({"a": gzip.compress(zeros), "b": noise(MB // 8)}), "unpacks to more than"),
        (lambda zeros: zipped({"a": zeros, "b": noise(MB // 8)}), "unpacks to more than"),
        (lambda zeros: zipped({"xl/workbook.xml": zeros}), "unpacks to more than"),
        (lambda zeros: with_false_size(zipped({"a": zeros})), "cannot be unpacked"),
        (lambda zeros: with_false_size(zipped({"xl/workbook.xml": "", "xl/s.xml": zeros})), "cannot be unpacked"),
    ],
)
def test_a_refusal_takes_little_memory(small_limits, make, message):
    assert peak_bytes_to_refuse(make(bytes(24 * MB)), message) < 6 * MB


@pytest.mark.parametrize("compression", [None, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_a_large_ordinary_archive_is_unpacked_whole(small_limits, compression):
    content = noise(MB // 2).hex().encode() + b"end"
    packed = zipped({"a": content}, compression) if compression else gzip.compress(content, 1)
    assert [member.data for member in archives.unpack(packed, "file")] == [content]


def test_compressed_tables_may_not_declare_more_than_their_size_allows(small_limits):
    many_rows = pl.select(x=pl.zeros(2_000_000, pl.Int8))
    with pytest.raises(InputError, match="declares 2,000,000 cells"):
        read(as_typed_file(many_rows, "parquet"))
    with pytest.raises(InputError, match="unpacks to more than"):
        read(as_typed_file(pl.select(x=pl.repeat("x" * 5000, 2000)), "parquet"))
    stata = statistical_file("dta", pl.DataFrame({"x": [1.5]}), version=13)
    with pytest.raises(InputError, match="declares 2,000,000,000 cells"):
        read(stata.replace(b"<N>" + struct.pack("<i", 1), b"<N>" + struct.pack("<i", 2 * 10**9)))


def test_running_out_of_memory_is_a_clear_error(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(archives, "unpack", fail)
    with pytest.raises(InputError, match=r"file\.dat is too large for the memory"):
        read(b"a\n1")


@pytest.mark.parametrize("container", ["csv", "arff", "json", "parquet", "xlsx", "sav", "dta", "xport"])
def test_one_column_too_many_is_refused_in_every_format(monkeypatch, container):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 5)

    def content(width):
        frame = pl.DataFrame({f"c{position}": [1.5, 2.5] for position in range(width)})
        if container == "arff":
            attributes = "".join(f"@attribute {name} real\n" for name in frame.columns)
            return f"@relation r\n{attributes}@data\n{frame.write_csv(include_header=False)}".encode()
        return frame.write_csv().encode() if container == "csv" else as_typed_file(frame, container)

    assert len(read(content(5)).names) == 5
    with pytest.raises(InputError, match="has 6 columns"):
        read(content(6))


def test_the_limit_on_columns_applies_to_files_together(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 5)
    members = {"a.csv": "a,b,c\n1,2,3\n", "b.csv": "d,e,f\n1,2,3\n"}
    with pytest.raises(InputError, match="has 6 columns"):
        read(zipped(members))
    for name, text in members.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="has 6 columns"):
        read_table(tmp_path)


@pytest.mark.parametrize("cell", ["[" * 40 + "]" * 40, '[{"a":' * 20 + "1" + "}]" * 20])
@pytest.mark.parametrize("document", ['[{"id": 1, "x": CELL}]', '{"id": 1}\n{"x": CELL}', '[["id", "x"], [1, CELL]]'])
def test_deep_lists_in_a_json_cell_are_refused(document, cell):
    with pytest.raises(InputError, match="nests more than 32"):
        read(document.replace("CELL", cell).encode())
    assert read(document.replace("CELL", "[[1], [2]]").encode()).frame["x"][-1] == "[[1], [2]]"


def test_deep_lists_in_a_parquet_cell_are_refused():
    content = io.BytesIO()
    pl.DataFrame({"x": [json.loads("[" * 34 + "1" + "]" * 34)]}).write_parquet(content)
    with pytest.raises(InputError, match="nests more than 32"):
        read(content.getvalue())
