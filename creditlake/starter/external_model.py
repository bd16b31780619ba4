"""Examine the column of a model made elsewhere, and write that model's settings."""

from dataclasses import dataclass, field
from typing import Any, Literal

import polars as pl
import tomlkit

from creditlake.errors import DataError, UsageError, listing
from creditlake.methods.pd_models.external import CERTAINTY, ExternalOptions
from creditlake.methods.preprocessing.extreme_scores import codes_at_ends
from creditlake.methods.validation.metrics import default_metrics
from creditlake.portfolios.rating_target import classes_of
from creditlake.portfolios.specifications import EXTERNAL
from creditlake.starter import SHARED_SETTINGS
from creditlake.starter.draft import Column, Draft, setting, toml
from creditlake.starter.survey import codes, leaks, names, ratings
from creditlake.starter.survey.table import Table

ScoreType = Literal["pd", "percent", "basis_points", "score", "grade"]

_UNITS = {"pd": "fraction", "percent": "percent", "basis_points": "basis_points"}  # of the types that are PDs
_PERCENT_WORDS = {"pct", "perc", "percent", "percentage"}
_BASIS_POINT_WORDS = {"bp", "bps"}
_PD_WORDS = {"pd", "prob", "proba", "probability", "probabilita", "ausfallwahrscheinlichkeit"}
_PRICE_WORDS = {"int", "interest", "apr", "spread", "coupon", "yield", "tasso", "zins", "zinssatz"}
_MIN_SHARE_IN_RANGE = 0.95  # The other values are faults, which the quality gate reports.
_MAX_NUMBERED_GRADES = 30
_MIN_GAP_TO_CODE = 0.1  # as a share of the range of the other values
_MIN_RATIO_FOR_PERCENT = 20  # of the mean value to the default rate
_MIN_RATIO_FOR_NAMED_PERCENT = 10  # halfway between the two units, on a logarithmic scale
_MIN_DEFAULTS_FOR_UNIT = 5
_MAX_COMPARED_ROWS = 50_000
_MIN_ROWS_PER_BAND = 10


@dataclass
class ExternalModel:
    """What the user said about the column. `examine` guesses the rest."""

    column: str
    type: ScoreType | None = None
    grades: list[str] | None = None  # from the safest
    higher_is: Literal["safer", "riskier"] | None = None
    missing_codes: list[float] = field(default_factory=list)

    def set_aside(self, draft: Draft, table: Table) -> None:
        """Keep the column from being taken for a key or a feature, or dropped as a leak."""
        self.column = table.cells.require("the score", self.column)
        if self.column in (draft.target, draft.id, draft.period):
            raise UsageError(f"'{self.column}' cannot be the score and also the target, the id or the period.")
        if draft.is_rated:
            raise UsageError("--score needs a target that marks defaults, and not one of ratings. Check --target.")
        if self.grades and self.type not in (None, "grade"):
            raise UsageError("--grades applies only to a column of grades. Leave it or --score-type out.")
        del table.types[self.column]
        table.dates.pop(self.column, None)

    def examine(self, draft: Draft, table: Table, outcome: pl.Series) -> None:
        """Complete the draft, whose other columns have their roles. `outcome` is null where it is unknown."""
        values = table.values[self.column]
        if not table.text(self.column).count():
            raise DataError(f"{table.cells.file}: '{self.column}' is empty. Name the column of scores with --score.")
        is_type_given = self.type is not None or self.grades is not None
        if self.grades or self.type == "grade" or (self.type is None and not values.dtype.is_numeric()):
            self.type = "grade"
        elif not values.dtype.is_numeric():
            raise UsageError(f"{table.cells.file}: '{self.column}' holds text. Leave out --score-type, or give grade.")
        else:
            self.missing_codes = _codes_apart(values)
            values = values.set(values.is_in(self.missing_codes), None)
            self.type = self.type or _guess_type(values, outcome, table.cells.file)
            self._report_text(draft, table)

        if self.type == "grade":
            self.missing_codes = []
            labels = table.text(self.column) if values.dtype.is_numeric() else values
            self.grades = self.grades or _guess_order(labels, outcome)
            self._report_unlisted(draft, labels, self.grades)
        elif self.type == "score":
            self.missing_codes = sorted({*self.missing_codes, *codes_at_ends(values.to_numpy())})
            values = values.set(values.is_in(self.missing_codes), None)
            self.higher_is = "riskier" if _rises_with_risk(values, outcome) else "safer"
        else:  # 99.99 may be the PD of a borrower who is close to default.
            highest = CERTAINTY[_UNITS[self.type]]
            self.missing_codes = [code for code in self.missing_codes if not 0 <= code <= highest]
        self._describe(draft, is_type_given)
        _exclude_repeats(draft, table, self.column)
        draft.columns.append(Column(self.column, "category" if self.type == "grade" else "number", role="external"))
        challengers = draft.models_for_table if draft.features or draft.history else draft.models or []
        draft.models = challengers if EXTERNAL in challengers else [EXTERNAL, *challengers]

    def add_to(self, text: str, draft: Draft) -> str:
        """Return the text of creditlake.toml with this model's settings."""
        section = (
            f"# The model made elsewhere. docs/external.md explains its options.\n[{draft.table}.options.{EXTERNAL}]\n"
        )
        section += "".join(f"{line}\n" for line in self._options())
        text = text.replace(SHARED_SETTINGS, f"{section}\n{SHARED_SETTINGS}")
        if not self.missing_codes:
            return text
        document: Any = tomlkit.parse(text)
        missing = document["portfolios"][draft.name].setdefault("missing", tomlkit.table(is_super_table=True))
        missing.setdefault("codes", tomlkit.table())[self.column] = self.missing_codes
        return tomlkit.dumps(document)

    def _options(self) -> list[str]:
        holds = "pd" if self.type in _UNITS else self.type
        lines = [f"column = {toml(self.column)}", f'holds = "{holds}"  # This can be pd, score or grade.']
        if self.type == "score":
            scaling = "{ score = 600, odds = 50, doubling = 20 }"
            lines += [
                setting("higher_is", self.higher_is, "", "This can be safer or riskier."),
                setting("scaling", None, scaling, "Without this, the score is calibrated on the training rows."),
            ]
        elif self.type == "grade":
            lines += [
                setting("grades", self.grades, "", "From the safest to the riskiest."),
                setting("pds", None, "[0.001, 0.005, ...]", "Each grade's PD. Without them, they are estimated."),
            ]
        else:
            lines += [
                setting("unit", _UNITS[str(self.type)], "", "This can be fraction, percent or basis_points."),
                setting("recalibrate", None, "true", "Without this, the PDs are published and tested as given."),
            ]
        return lines

    def _report_text(self, draft: Draft, table: Table) -> None:
        text = table.text(self.column).filter(table.values[self.column].is_null()).drop_nulls()
        if len(text):
            draft.remarks.append(
                f"{len(text):,} rows have text in {self.column} ({listing(text.unique().sort(), 5)}), and would be "
                "quarantined. If it means no value, leave those cells blank."
            )

    def _report_unlisted(self, draft: Draft, labels: pl.Series, grades: list[str]) -> None:
        if len(grades) < 2:  # The configuration's own check reports this.
            return
        ranks = pl.Series(ExternalOptions(column=self.column, grades=grades).risk(labels))
        if len(unlisted := labels.filter(ranks.is_nan()).drop_nulls()):
            draft.remarks.append(
                f"{len(unlisted):,} rows have a grade that is not listed ({listing(unlisted.unique().sort())}). "
                "They get at least the PD of the worst grade."
            )

    def _describe(self, draft: Draft, is_type_given: bool) -> None:
        meaning = {
            "pd": "PDs as fractions. They are published and tested as given",
            "percent": "PDs in percent. They are published and tested as given",
            "basis_points": "PDs in basis points. They are published and tested as given",
            "score": f"scores, and that a higher score is {self.higher_is}. Their PDs are estimated unless you state "
            "their scaling",
            "grade": f"grades, from the safest: {listing(self.grades or (), 50)}. Their PDs are estimated unless you "
            "state them",
        }[str(self.type)]
        verb = "Assumed" if is_type_given else "Guessed"
        draft.remarks.append(f"{verb} that {self.column} holds {meaning}.")
        if self.missing_codes:
            listed = listing(f"{code:.10g}" for code in self.missing_codes)
            draft.remarks.append(f"Guessed that {self.column} = {listed} means no value; see missing.codes.")


def _codes_apart(values: pl.Series) -> list[float]:
    """A common value next to the others is no code: 999 is the best score on some scales."""
    found = codes.special_codes(values)
    others = values.filter(~values.is_in(found)).to_numpy()
    margin = _MIN_GAP_TO_CODE * (others.max() - others.min())
    return [code for code in found if code < 0 <= others.min() or abs(others - code).min() > margin]


def _guess_type(values: pl.Series, outcome: pl.Series, file: str) -> ScoreType:
    words = set(names.as_words(values.name).split())
    known = values.drop_nulls()

    def lies_within(upper: float) -> bool:
        return bool(known.is_between(0, upper).sum() >= _MIN_SHARE_IN_RANGE * len(known))

    if words & _PD_WORDS and not words & {"grade", "class", "band", "rating"} and _rises_with_risk(values, outcome):
        # In a very safe portfolio even percentages are below 1, but they are then far above the default rate.
        default = outcome.drop_nulls().to_numpy()
        is_far_above = known.to_numpy().mean() > _MIN_RATIO_FOR_PERCENT * default.mean()
        is_far_above &= default.sum() >= _MIN_DEFAULTS_FOR_UNIT
        # A heading may say percent over cells that are fractions, so it decides only if the default rate agrees.
        is_named_percent = "%" in values.name or bool(words & _PERCENT_WORDS)
        fits_percent = known.to_numpy().mean() > _MIN_RATIO_FOR_NAMED_PERCENT * default.mean()
        if words & _BASIS_POINT_WORDS:
            return "basis_points"
        if lies_within(1) and not is_far_above and not (is_named_percent and fits_percent):
            return "pd"
        if lies_within(100):
            return "percent"
        raise UsageError(f"{file}: '{values.name}' is named like a PD, but is above 100. Give --score-type.")
    if codes.are_whole_numbers(known) and known.n_unique() <= _MAX_NUMBERED_GRADES:
        return "grade"
    return "pd" if lies_within(1) and not words & _PRICE_WORDS and _rises_with_risk(values, outcome) else "score"


def _rises_with_risk(values: pl.Series, outcome: pl.Series) -> bool:
    rows = pl.DataFrame({"value": values, "default": outcome}).drop_nulls()
    shares = (rows["value"].rank() / max(rows.height, 1)).to_numpy()
    figures = {metric.metric: metric.value for metric in default_metrics(shares, rows["default"].to_numpy() * 1.0)}
    return figures["auc"] is None or figures["auc"] >= 0.5


def _guess_order(text: pl.Series, outcome: pl.Series) -> list[str]:
    """The order comes from the grades' names. The outcomes only say which end of it is the safe one."""
    if ratings.is_agency_rating(text):
        distinct = text.drop_nulls().unique().sort()
        notches, _ = classes_of(distinct, None)
        return (
            distinct.to_frame("grade")
            .with_columns(notch=notches)
            .drop_nulls()
            .sort("notch", "grade")["grade"]
            .to_list()
        )
    stems = ratings.class_order(text.str.replace(r"(\w)[+-]$", "${1}"))
    if stems is None:
        raise UsageError(
            f"The order of the grades in '{text.name}' cannot be guessed from their names "
            f"({listing(text.drop_nulls().unique().sort())}). Give them with --grades, from the safest."
        )
    present = set(text.drop_nulls().unique())
    order = [grade for stem in stems for grade in (f"{stem}+", stem, f"{stem}-") if grade in present]
    ranks = text.replace_strict(order, range(len(order)), default=None, return_dtype=pl.Float64)
    return order if _rises_with_risk(ranks, outcome) else order[::-1]


def _exclude_repeats(draft: Draft, table: Table, score: str) -> None:
    """A challenger that had the grade of an external score would not be an independent check on it."""
    rows = table.values.gather_every(1 + table.height // _MAX_COMPARED_ROWS)
    ranks = rows[score].rank("dense")
    for column in draft.features:
        if leaks.leak_of_rating(rows[column.name], ranks) or _is_banding(rows[column.name], rows[score]):
            column.exclude(f"it repeats {score}")


def _is_banding(column: pl.Series, score: pl.Series) -> bool:
    """Whether each of the column's few values has a range of the score to itself."""
    if not score.dtype.is_numeric():
        return False
    rows = pl.DataFrame({"band": column, "score": score}).drop_nulls()
    bands = rows.group_by("band").agg(low=pl.min("score"), high=pl.max("score")).sort("low", "high")
    is_apart = (bands["low"][1:] >= bands["high"][:-1]).all()
    return 2 < bands.height <= rows.height / _MIN_ROWS_PER_BAND and is_apart and rows["score"].n_unique() > bands.height
