"""Split a header of an AIDA or Orbis export into its label, unit, currency and year."""

import re
from dataclasses import dataclass

from creditlake.sources.parsing.missing_and_boolean import plain_words

# The Italian and English abbreviations for thousands, millions and billions.
_UNIT_FACTORS = {
    "migl": 1e3,
    "th": 1e3,
    "k": 1e3,
    "mil": 1e6,
    "mln": 1e6,
    "m": 1e6,
    "mld": 1e9,
    "bil": 1e9,
    "bn": 1e9,
    "b": 1e9,
}
_CURRENCIES = "EUR USD GBP CHF JPY CNY CAD AUD SEK NOK DKK PLN CZK HUF RON BGN RUB TRY INR BRL MXN KRW ZAR HKD SGD LCU"

# "EUR", "migl EUR" or "th. USD"
_UNIT_AND_CURRENCY = rf"(?:(?P<unit>{'|'.join(_UNIT_FACTORS)})\.? )?(?P<currency>{_CURRENCIES.replace(' ', '|')})"
# "Ultimo anno disp.", "Last avail. yr" or "(last value)"
_LAST_YEAR = r"ultimo anno disp\.?|last avail\.? y(?:ea)?r|\(last value\)"
# "Anno - 1" or "Year - 2"
_RELATIVE_YEAR = r"(?:anno|year) ?[-–] ?(?P<years_back>\d+)"
# "2023"
_NAMED_YEAR = r"(?P<year>(?:19|20)\d\d)"
# A whole header, such as "TOTALE ATTIVO migl EUR Anno - 1". Only the label is required, so any name matches.
_HEADER = re.compile(
    rf"(?P<label>.+?)(?: {_UNIT_AND_CURRENCY})?(?: (?:{_LAST_YEAR}|{_RELATIVE_YEAR}|{_NAMED_YEAR}))?", re.IGNORECASE
)
# The place of a line in the Italian statutory layout, such as "D.4." or "C.IV."
_LINE_NUMBER = re.compile(r"^\s*[A-E]\.(?:(?:[IVX]+|\d+|[a-z])\.)* ")
# The reader adds this to a header that an earlier column also has.
_COPY_NUMBER = re.compile(r"_\d+$")


@dataclass(frozen=True)
class Column:
    """What a column's header says."""

    name: str  # the whole header
    label: str  # the header without its unit, currency and year
    unit_factor: float  # 1,000 for amounts in thousands
    currency: str | None
    years_back: int  # the number of years before the firm's last statement
    year: int | None  # used instead of `years_back` if the header names a year

    @property
    def key(self) -> str:
        return label_key(self.label)

    @property
    def year_label(self) -> tuple[int, int | None]:
        """Columns with the same value of this hold the same year of every firm."""
        return self.years_back, self.year


def label_key(label: str) -> str:
    """Keep only letters and digits, in lower case, so that small differences in a label do not matter."""
    # A percentage must not be taken for the amount that has the same name.
    key = "".join(plain_words(_LINE_NUMBER.sub("", label).replace("%", " percent")))
    # AIDA writes both "entro" and "entro l'esercizio".
    return key.removesuffix("lesercizio") if key.endswith(("entrolesercizio", "oltrelesercizio")) else key


def parse_headers(names: list[str]) -> list[Column]:
    """Return what each header says. Columns whose header is repeated get the same label, unit and year."""
    folded_names = {name.casefold() for name in names}
    columns = []
    for name in names:
        original = _COPY_NUMBER.sub("", name)
        columns.append(_parse_header(name, original if original.casefold() in folded_names else name))
    return columns


def _parse_header(name: str, header: str) -> Column:
    match = _HEADER.fullmatch(header.replace("€", "EUR"))
    assert match is not None
    return Column(
        name=name,
        label=match["label"],
        unit_factor=_UNIT_FACTORS.get((match["unit"] or "").lower(), 1),
        currency=match["currency"].upper() if match["currency"] else None,
        years_back=int(match["years_back"] or 0),
        year=int(match["year"]) if match["year"] else None,
    )
