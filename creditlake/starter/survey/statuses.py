"""Propose which values of the target mean a default, which mean a good borrower, and which are not yet an outcome."""

import re
from dataclasses import dataclass
from typing import Literal

import polars as pl

from creditlake.errors import UsageError, listing, suggestion
from creditlake.methods.arrays import value_counts
from creditlake.sources.parsing.missing_and_boolean import MISSING_NUMBER, canonical, fold
from creditlake.starter.survey.names import Hint, any_word, as_words, is_stage

Meaning = Literal["default", "repaid", "performing", "late", "no loan"]

_NO_EVENT = "none"  # Among numbers this word is a missing value, but among statuses it says that nothing happened.
_MAX_STATUSES = 50
DEFAULT_DAYS = 90
_MIN_SHARE = 0.01  # A rarer value that is not a known word may be a typing error, or a code for a missing value.

_DEFAULT = (
    r"default|charged? ?off|chg ?off|writ(e|ten) ?off|bankrupt|insolv|repossess|foreclos|collection|\bbad\b|fail"
    r"|\b(npl|npe|utp|loss|doubtful|substandard|unpaid|sofferenza|inadempi\w+|deteriorat[oa]|fallit[oa]|cattivo"
    r"|ausfall|ausgefallen|abgeschrieben|gekundigt|notleidend|schlecht|defaut|douteux|contentieux|impaye|mauvais"
    r"|irrecouvrable|impag\w+|fallido|castigado|incobrable|moroso|malo|inadimpl\w+|incumpri\w+|prejuizo|perd\w+|mau"
    r"|pertes?|judicial|incaglio)\b"
)
_REPAID = (
    r"\bpaid|\bp ?i ?f\b|\b(repaid|prepaid|completed?|closed|matured|redeemed|settled|good|estint[oa]|rimborsat[oa]"
    r"|pagat[oa]|chius[oa]|buono|getilgt|zuruckgezahlt|bezahlt|gut|rembourse|solde|paye|bon|pagad[oa]|liquidad[oa]"
    r"|amortizad[oa]|bueno|quitad[oa]|pag[oa]|bom)\b"
)
_PERFORMING = any_word(
    "none current performing active normal open issued live regular standard alive healthy ok bonis corso attiv[oa] "
    "regolare laufend aktiv cours sain actif vigente corriente activ[oa] adimplente ativ[oa] dia"
)
_LATE = (
    r"late\b|grace|past ?due|overdue|arrears|delinquent|\bdpd\b|partial|restructur|watch|progress|ritardo|scadut"
    r"|verzug|ruckstand|retard|\bmora\b|atras|vencid"
)
_BAND_OF_DAYS = r"(?i)^\s*(\d+ ?\+|>=? ?\d+|\d+ ?(-|to) ?\d+) ?(days|months)?\s*$"  # Such as 31-60 or 120+.
_NO_LOAN = r"cancel|reject|declin|refus|withdrawn|annul|respint|storn|abgelehnt|rechaz|recus"
_NEGATION = r"^(no|non|not|never|kein|nicht|sans|sin|nao|sem)\b|^non(?=perf|def)"
_names_defaults = Hint(f"{_DEFAULT}|delinquent", unless=_NEGATION)
_names_days_late = Hint(any_word("dpd days giorni tage jours dias"))


@dataclass(frozen=True)
class Statuses:
    """The target's values, in the file's spelling, from the most common."""

    counts: dict[str, int]
    default: list[str]
    good: list[str]
    basis: str | None  # why the default values were chosen, if the user did not give them
    is_doubtful: bool  # whether the meaning of a value was guessed from its frequency alone

    @property
    def unknown(self) -> list[str]:
        return [value for value in self.counts if value not in (*self.default, *self.good)]

    @property
    def open_loans(self) -> list[str]:
        """The values of loans that have not ended, in a file that gives the final outcome of the others."""
        if "repaid" not in map(meaning, self.good):
            return []
        return [value for value in self.unknown if meaning(value) in ("performing", "late")]

    def describe(self, values: list[str]) -> str:
        return listing(f"'{value}' ({self.counts[value]:,})" for value in values)


def meaning(value: str) -> Meaning | None:
    """Return what a loan status usually means, or None if it is not a known word or has two meanings."""
    words = as_words(value)
    is_negated = bool(re.search(_NEGATION, words))
    is_default, is_repaid = (bool(re.search(pattern, words)) for pattern in (_DEFAULT, _REPAID))
    if is_default and is_repaid:
        return "default" if "closed" in words.split() else None  # A loan may be repaid after its default.
    if is_default:
        return "repaid" if is_negated else "default"
    if (re.search(_LATE, words) or re.search(_BAND_OF_DAYS, value)) and not is_negated:
        days = days_late(value)
        return "performing" if days == 0 else "default" if (days or 0) >= DEFAULT_DAYS else "late"
    if is_repaid or re.search(_PERFORMING, words):
        return "default" if is_negated else "repaid" if is_repaid else "performing"
    return "no loan" if re.search(_NO_LOAN, words) else None


def days_late(value: str) -> int | None:
    """Return the fewest days of arrears that a status such as "Late (31-120 days)" allows."""
    first_number = re.search(r"\d+", value)
    if first_number is None or re.search(r"<|\b(under|less than|up to)\b", value, re.IGNORECASE):
        return None
    return int(first_number[0]) * (30 if "month" in value.lower() else 1)


def propose(target: pl.Series, default_values: list[str], good_values: list[str], file: str) -> Statuses:
    """Complete what the user has said about the target's values."""
    counts = status_counts(target)
    if len(counts) > _MAX_STATUSES:
        raise UsageError(
            f"{file}: the target '{target.name}' has {len(counts):,} different values, such as {listing(counts, 3)}. "
            "Name a column that marks defaults, or that holds loan statuses or ratings."
        )
    default = _in_file(default_values, counts, "--default-value", target.name, file)
    good = _in_file(good_values, counts, "--good-value", target.name, file)
    if both := set(default) & set(good):
        raise UsageError(f"'{min(both)}' is both a --default-value and a --good-value. Give it only once.")

    basis = None
    is_doubtful = False
    if not default:
        candidates = {value: count for value, count in counts.items() if value not in good}
        default, basis, is_doubtful = _guess_defaults(candidates, target.name)
    if not good:
        good, is_guess = _guess_goods(counts, default, is_default_clear=not is_doubtful)
        is_doubtful |= is_guess
    return Statuses(counts, default, good, basis, is_doubtful)


def propose_from_labels(target: pl.Series, labels: dict[str, str], file: str) -> Statuses | None:
    """Take the meaning of codes from their labels in an SPSS or Stata file, or return None if those do not show it."""
    counts = status_counts(target)
    words = {code: labels.get(code, code) for code in counts}
    found = propose(target.replace(words), [], [], file)
    if found.is_doubtful or not (found.default and found.good):
        return None
    default, good = ([code for code in counts if words[code] in values] for values in (found.default, found.good))
    return Statuses(counts, default, good, f"its label is {listing(found.default)}", is_doubtful=False)


def status_counts(target: pl.Series) -> dict[str, int]:
    """Count the rows of each value. Spellings of one value, such as 1 and 1.0, are counted under the most common."""
    spellings: dict[str, str] = {}
    counts: dict[str, int] = {}
    for value, count in value_counts(target.drop_nulls()).rows():
        if fold(value) not in MISSING_NUMBER or fold(value) == _NO_EVENT:
            spelling = spellings.setdefault(canonical(value), value)
            counts[spelling] = counts.get(spelling, 0) + count
    return counts


def _in_file(given: list[str], counts: dict[str, int], option: str, target: str, file: str) -> list[str]:
    spellings = {canonical(value): value for value in counts}
    for value in given:
        if canonical(value) not in spellings:
            raise UsageError(
                f"{file}: the target '{target}' never equals the {option} '{value}'. {suggestion(value, counts)}"
            )
    return list(dict.fromkeys(spellings[canonical(value)] for value in given))


def _guess_defaults(counts: dict[str, int], target: str) -> tuple[list[str], str, bool]:
    """Return the values that probably mean default, the reason, and whether it is a doubtful guess."""
    if known := [value for value in counts if meaning(value) == "default"]:
        return known, "that is a usual word for it", False
    values = list(counts)
    if not values:
        return [], "no other value is left", True
    # In a column of 0 and 1, the 1 may also mean "repaid". It is a default only if it is rarer, or the name says so.
    codes = {canonical(value): value for value in values}
    if {"0", "1"} == set(codes):
        if meaning(target) == "repaid":
            return [codes["0"]], "the column's name suggests that the other value is good", True
        if _names_defaults(target) or canonical(values[0]) == "0":
            return [codes["1"]], "that is a usual code for it", False
    if {"0", "1", "2"} == set(codes) and canonical(values[0]) == "0":  # Survival data code a repayment as 2.
        return [codes["1"]], "that is a usual code for it", False
    has_days = _names_days_late(target) and all(code.isdecimal() for code in codes)
    if has_days and (worst := [codes[code] for code in codes if int(code) >= DEFAULT_DAYS]):
        return worst, f"those are {DEFAULT_DAYS} or more days past due", False
    if {"1", "2", "3"} == set(codes) and is_stage(target):
        return [codes["3"]], "stage 3 of IFRS 9 is credit-impaired", False
    late = [value for value in values if meaning(value) == "late"]
    if late:
        return [max(late, key=lambda value: days_late(value) or 0)], "no status is worse", len(values) > 2
    unrecognised = [value for value in values if meaning(value) is None]
    if len(unrecognised) == 1 < len(values):
        return unrecognised, "the other values do not", True
    if len(values) <= 2:
        return values[-1:], "it is the rarer value", True
    candidates = [value for value in unrecognised if value != values[0]] or values[1:]
    candidates = _common(candidates, counts) or candidates[:1]
    # Codes run from the best state to the worst, except for those such as -1 and 99 that stand for "not known".
    if numbers := [value for value in candidates if re.fullmatch(r"(?!9+$)\d+", canonical(value))]:
        return [max(numbers, key=lambda value: int(canonical(value)))], "it is the highest code", True
    if all(len(value) == 1 for value in values):
        return [max(candidates)], "it is the last code", True
    return candidates[-1:], "it is the rarest of the usual values", True


def _common(values: list[str], counts: dict[str, int]) -> list[str]:
    return [value for value in values if counts[value] >= _MIN_SHARE * sum(counts.values())]


def _guess_goods(counts: dict[str, int], default: list[str], *, is_default_clear: bool) -> tuple[list[str], bool]:
    """Return the values of good borrowers, and whether that is a doubtful guess."""
    others = [value for value in counts if value not in default]
    if len(others) == 1:
        return others, False
    # Beside loans that were repaid, a loan that is still running has no outcome yet.
    for wanted in ("repaid", "performing"):
        if known := [value for value in others if meaning(value) == wanted]:
            return known, any(meaning(value) is None for value in others)
    unrecognised = [value for value in others if meaning(value) is None] or others
    # If even the default is a guess, any value but the most common one may be another kind of default.
    return (is_default_clear and _common(unrecognised, counts)) or unrecognised[:1], True
