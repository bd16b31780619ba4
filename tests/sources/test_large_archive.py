"""A large archive is not mistaken for a large CSV file, of which only the start and the end are read at first."""

import zipfile

from creditlake import read_table
from tests.support import loan_book


def test_a_large_zip_file_is_read(tmp_path):
    book = loan_book(n=400)
    with zipfile.ZipFile(tmp_path / "book.zip", "w") as archive:
        archive.writestr("book.csv", book.write_csv())
    assert read_table(tmp_path / "book.zip")["id"].equals(book["id"])
