"""Recognise a target of ratings or other ordered classes."""

import re

import polars as pl

from creditlake.portfolios.rating_target import classes_of
from creditlake.sources.parsing.missing_and_boolean import MISSING_NUMBER, fold
from creditlake.starter.survey import names
from creditlake.starter.survey.statuses import meaning, status_counts

_RATINGS_PER_UNKNOWN_VALUE = 19  # More than 95% of a column's values must be rating symbols.
_MAX_CLASSES = 50
# Each scale runs from the best class to the worst.
_WORD_SCALES = (
    ("very low", "low", "medium", "moderate", "high", "very high"),
    ("excellent", "very good", "good", "fair", "average", "poor", "bad", "very poor"),
    ("unlikely", "somewhat likely", "likely", "very likely"),
    ("pass", "performing", "watch", "special mention", "substandard", "doubtful", "loss"),
)


def is_agency_rating(column: pl.Series) -> bool:
    """Return whether the column holds the rating agencies' symbols."""
    classes, unknown = classes_of(column, None)
    if classes.count() <= _RATINGS_PER_UNKNOWN_VALUE * unknown.count():
        return False
    # The single letters A to D could be a lender's own grades, so at least one symbol must be longer.
    return bool(column.filter(classes.is_not_null()).str.contains("..").any())


def holds_ratings(target: pl.Series) -> bool:
    """Return whether the target is clearly a scale of ratings, and not a default flag or a loan status."""
    values = status_counts(target)
    if len(values) < 3:
        return False
    if is_agency_rating(target):
        return True
    has_default = any(meaning(value) == "default" for value in values)
    return names.is_grade(target.name) and not has_default and class_order(target) is not None


def class_order(target: pl.Series) -> list[str] | None:
    """Return the target's classes from best to worst, or None if their order cannot be guessed.

    The classes can be numbers, grades such as A1 to G5, or the words of a common scale such as low, medium and high.
    """
    classes = [value for value in status_counts(target) if fold(value) not in MISSING_NUMBER]
    if not 2 <= len(classes) <= _MAX_CLASSES:
        return None
    if all(re.fullmatch(r"-?\d+(\.\d+)?", value) for value in classes):
        return sorted(classes, key=float)
    if all(re.fullmatch(r"[A-Z]\d{0,2}", value) for value in classes):
        return sorted(classes, key=lambda grade: (grade[0], int(grade[1:] or 0)))
    for scale in _WORD_SCALES:
        if all(fold(value) in scale for value in classes):
            return sorted(classes, key=lambda value: scale.index(fold(value)))
    return None
