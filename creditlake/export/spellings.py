"""The texts that an exported model must read as each level of a category, and as a missing value."""

from typing import NamedTuple, Self

import polars as pl

from creditlake.methods.preprocessing.column_transforms import MISSING, OTHER
from creditlake.methods.preprocessing.recipe import Recipe
from creditlake.sources.parsing import missing_and_boolean

MISSING_WORDS = ["", *sorted(missing_and_boolean.MISSING)]
_YES_AND_NO = sorted(missing_and_boolean.YES | missing_and_boolean.NO | {"1", "0", "1.0", "0.0"})


class Spellings(NamedTuple):
    """Compare the texts without regard to case, or to spaces at both ends."""

    by_level: dict[str, list[str]]
    na_is_missing: bool  # It is not if NA is a level or may be a place, such as Namibia.

    def texts(self, level: str) -> list[str]:
        """A level that only the user's `groups` name has no other spelling."""
        return self.by_level.get(level, [level])

    @classmethod
    def of(cls, feature: str, recipe: Recipe) -> Self:
        """Ask the reader of the nightly run which level it makes of each likely text."""
        # How a text is read depends on all levels of the training rows, including those that the model pools.
        [category] = [category for category in recipe.categories if category.name == feature]
        levels = [level for level in [*category.levels, *category.rare] if level not in (MISSING, OTHER)]
        # A column of numbers holds the code 007 as 7 or as 7.0.
        digits = [missing_and_boolean.canonical(level, yes_or_no=False) for level in levels]
        numbers = [text.lstrip("0") or "0" for text in digits if text.removeprefix("-").isdecimal()]
        texts = list(dict.fromkeys([*levels, *numbers, *(f"{number}.0" for number in numbers), *_YES_AND_NO]))
        read = missing_and_boolean.unify_spellings(pl.Series(feature, texts), levels)

        by_level: dict[str, list[str]] = {level: [] for level in levels}
        for text, level in zip(texts, read, strict=True):
            if level in by_level:
                by_level[level].append(text)
        return cls(by_level, na_is_missing="NA" not in levels and not missing_and_boolean.holds_places(feature))
