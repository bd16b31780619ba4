"""Recognise the words for a missing value, for yes and for no, and different spellings of the same text."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from string import ascii_lowercase

import polars as pl

from creditlake.methods.arrays import FEW_ROWS, distinct_values, value_counts

_MISSING_WORDS = "n/a n.a. n.a n.d. n.d n/d n.s. k.a. s/d null (null) [null] nan <na> \\n ? - -- – — . .. ... missing"
_EXCEL_ERRORS = (
    "#n/a #div/0! #value! #ref! #num! #name? #null! #spill! #calc!",  # English
    "#n/d #valore! #rif! #nome? #nullo!",  # Italian
    "#nv #wert! #bezug! #zahl!",  # German
    "#valeur! #nombre! #nom? #nul!",  # French
    "#¡div/0! #¡valor! #¡ref! #¡num! #¿nombre? #¡nulo!",  # Spanish
    "#valor! #núm! #nulo!",  # Portuguese
)
# These words, in lower case, mean a missing value in any column.
MISSING = frozenset(" ".join([_MISSING_WORDS, *_EXCEL_ERRORS]).split())

# Among numbers and dates, more words do. In text, "none" is a category, "NA" may be Namibia and "N.V." a legal form.
_MISSING_NUMBER_WORDS = (
    "na, nd, ns, none, nil, nat, unknown, not available, not applicable, (blank)",
    "n.c., non disponibile, mancante, sconosciuto, (vuoto)",
    "k. a., n.v., n. v., keine angabe, nicht verfügbar, unbekannt, fehlt, (leer)",
    "n/c, s.o., non disponible, non renseigné, inconnu, manquant, (vide)",
    "s.d., no disponible, sin dato, sin datos, desconocido, nulo, (en blanco)",
    "não disponível, não informado, sem dados, desconhecido, (vazio), (em branco)",
)
# SAS and Stata have the special missing values .A to .Z, and SAS also has ._
_SPECIAL_MISSING_VALUES = {f".{letter}" for letter in f"{ascii_lowercase}_"}
MISSING_NUMBER = MISSING | set(", ".join(_MISSING_NUMBER_WORDS).split(", ")) | _SPECIAL_MISSING_VALUES

_YES_WORDS = "yes y true si sì sí si' s vero ja wahr oui vrai verdadero sim verdadeiro"
YES = frozenset(_YES_WORDS.split())
NO = frozenset({"no", "n", "false", "falso", "nein", "falsch", "non", "faux", "não", "nao"})
# PostgreSQL's and German letters for yes and no. They count only as a pair: alone, F may be a grade or a status.
_YES_AND_NO_LETTERS = (("t", "f"), ("j", "n"))
_SAMPLE_ROWS = 1000

# A whole number with one or two zero decimals, such as "1.0" or "-12,00". The group is its whole part.
_WHOLE_NUMBER_WITH_DECIMALS = re.compile(r"(-?(?:0|[1-9]\d*))[.,]0{1,2}")
# Part of the name of a column of places, such as "country_code", "ISO3" or "Provincia".
_PLACE_COLUMN_NAME = re.compile(
    r"country|nation|paese|nazione|\biso|r[eé]gi[oó]n|regi[aã]o|continent|provin[cz]|staat|l(?:a|ä|ae)nder(?:code|kenn)"
    r"|(?:^|[\W_])pa[ií]s(?:$|[\W_])|(?:^|[\W_]|sitz|wohn)(?:land|pays)(?:[\W_]?code)?$",
    re.IGNORECASE,
)
# Spaces, dots, underscores and dashes, as in "net sales" or "net_sales".
_NAME_SEPARATORS = re.compile(r"[\s._-]+")
# A cell such as "IT" or "ZA".
_TWO_LETTER_CODE = r"^[A-Za-z]{2}$"


def fold(text: str) -> str:
    """Return a form that is equal for spellings that differ only in case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def fold_name(name: str) -> str:
    """Fold a column name, and remove its spaces, dots, dashes and underscores: "Net_Sales" gives "netsales"."""
    return _NAME_SEPARATORS.sub("", fold(name))


def plain_words(text: str) -> list[str]:
    """Return the runs of letters and digits, in lower case. An accent or a punctuation mark ends a run."""
    return re.findall(r"[a-z0-9]+", unicodedata.normalize("NFKD", text).casefold())


def canonical(value: str, yes_or_no: bool = True) -> str:
    """Fold a value, and write 1.0 as "1". With `yes_or_no`, the words for yes give "1" and those for no give "0"."""
    word = fold(value)
    if yes_or_no and word in YES:
        return "1"
    if yes_or_no and word in NO:
        return "0"
    whole_number = _WHOLE_NUMBER_WITH_DECIMALS.fullmatch(word)
    return whole_number[1] if whole_number else word


def is_yes_or_no(values: Iterable[str]) -> bool:
    """Return whether the values mean yes and no, and nothing else. Among others, N may be north and NO Norway."""
    return {canonical(value) for value in values} == {"0", "1"}


def letters_as_booleans(text: pl.Series) -> pl.Series | None:
    """Return a column of t and f, or of J and N, as booleans. Return None for any other column."""
    for yes, no in _YES_AND_NO_LETTERS:
        # The first rows are tested first, because they usually rule a column out.
        may_fit = is_one_of(text.drop_nulls().head(_SAMPLE_ROWS), (yes, no)).all()
        if may_fit and set(text.drop_nulls().unique().str.to_lowercase()) == {yes, no}:
            return text.str.to_lowercase() == yes
    return None


def holds_places(column: str) -> bool:
    """Return whether a column's name suggests that it holds countries or regions."""
    return bool(_PLACE_COLUMN_NAME.search(column))


def is_one_of(text: pl.Series, words: Iterable[str]) -> pl.Series:
    """Return whether each cell, in lower case, is one of the words. A null cell gives False."""
    return text.str.to_lowercase().is_in(list(words)).fill_null(False)


def set_null(column: pl.Series, where: pl.Series) -> pl.Series:
    """Return the column with null in the rows where `where` is true."""
    return column.set(where, None) if where.any() else column


def without_missing_words(text: pl.Series, always_keep_na: bool = False) -> pl.Series:
    """Return a text column with null in place of the words for a missing value.

    "NA" is kept in a column of places or two-letter codes, and in any column if `always_keep_na` is set.
    """
    if len(text) <= FEW_ROWS and not any(value == "NA" or value.lower() in MISSING for value in distinct_values(text)):
        return text
    # No such word is long or ends in a digit, which rules out nearly all ids.
    is_short = text.str.len_bytes() <= max(len(word.encode()) for word in MISSING)
    short_values = text.filter(is_short & text.str.contains("[^0-9]$")).unique()
    missing_words = short_values.filter(is_one_of(short_values, MISSING)).to_list()
    if "NA" in short_values and not always_keep_na and not _na_is_a_code(text, missing_words):
        missing_words.append("NA")
    if not missing_words:
        return text
    return set_null(text, text.is_in(missing_words).fill_null(False))


def _na_is_a_code(text: pl.Series, missing_words: list[str]) -> bool:
    if holds_places(text.name):
        return True
    other_values = text.filter(~text.is_in(["NA", *missing_words]))
    return len(other_values) > 0 and other_values.str.contains(_TWO_LETTER_CODE).all()


def unify_spellings(text: pl.Series, known_categories: Sequence[str] = ()) -> pl.Series:
    """Give each category one spelling: that in `known_categories`, or else the most common one."""
    values = text.unique().drop_nulls().to_list()
    yes_or_no = is_yes_or_no(known_categories or values) and not holds_places(text.name)
    meanings = {value: canonical(value, yes_or_no) for value in (*known_categories, *values)}

    # A spreadsheet turns 01 into 1. It is safe to put the zero back only if 01 is a known category.
    padded_codes = {code.lstrip("0") or "0": code for code in known_categories if code.isdecimal()}
    for value in values:
        if value not in known_categories and meanings[value] in padded_codes:
            meanings[value] = canonical(padded_codes[meanings[value]], yes_or_no)
    if len(set(meanings.values())) == len(meanings):
        return text

    in_order_of_preference = [*known_categories, *value_counts(text)["value"]]
    spellings = {meanings[value]: value for value in reversed(in_order_of_preference)}
    return text.replace({value: value if value in known_categories else spellings[meanings[value]] for value in values})
