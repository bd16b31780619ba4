"""Settings that say how to read a file."""

import codecs
from typing import Literal

from pydantic import field_validator

from creditlake.config.base import Section


class Dialect(Section):
    """How to read a file whose format is ambiguous. A setting that is not given is inferred from the file's content."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd", "sas", "excel"] | None = None
    sheet: str | None = None

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            codecs.lookup(encoding or "utf-8")
        except LookupError:
            raise ValueError('unknown encoding; use a name such as "utf-8" or "cp1252"') from None
        return encoding
