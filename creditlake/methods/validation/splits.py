"""Split rows into a training sample and one or more test samples."""

import hashlib
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from creditlake.methods.arrays import Mask

_MAX_HASHED_ENTITIES = 200_000


@dataclass(frozen=True)
class Split:
    """The published model is fitted on `train`. Each of `tests` is scored by a model that was not fitted on it."""

    train: Mask
    tests: list[Mask]
    description: str
    is_out_of_time: bool = False

    @property
    def purged(self) -> Mask:
        """The rows that are neither for training nor for testing."""
        return ~np.logical_or.reduce([self.train, *self.tests])

    def without_training_rows(self, rows: Mask, reason: str) -> "Split":
        count = int((self.train & rows).sum())
        description = f"{self.description}; {count:,} earlier rows {reason} are purged" if count else self.description
        return replace(self, train=self.train & ~rows, description=description)

    def limit_training_rows(self, most: int, seed: int) -> tuple[Mask, "Split"]:
        """Keep a seeded sample of at most `most` training rows, and all other rows.

        Returns a mask of the rows that are kept, and the split of those rows.
        """
        kept = np.ones(len(self.train), dtype=bool)
        training_rows = np.flatnonzero(self.train)
        if len(training_rows) <= most:
            return kept, self
        kept[np.random.default_rng(seed).permutation(training_rows)[most:]] = False
        description = f"{self.description}; a random {most:,} of {len(training_rows):,} training rows are used"
        tests = [test[kept] for test in self.tests]
        return kept, replace(self, train=self.train[kept], tests=tests, description=description)


def out_of_time(periods: pl.Series, test_from: date) -> Split:
    """Hold out the rows of `test_from` and of later periods."""
    test = (periods >= test_from).to_numpy()
    description = f"out of time: rows from {test_from} are held out"
    return Split(train=~test, tests=[test], description=description, is_out_of_time=True)


def first_test_period(periods: pl.Series, share: float) -> date:
    """Return the period from which on the rows make up at least `share` of all rows.

    It is never the earliest period, so that at least one period is left for training.
    """
    ordered = periods.sort()
    second_period = ordered.unique().sort()[1]
    return max(ordered[int(len(ordered) * (1 - share))], second_period)


def holdout(entities: pl.Series, stratum: pl.Series, share: float, seed: int) -> Split:
    """Hold out a random `share` of the entities in each stratum. The order of the rows does not matter.

    An entity belongs to the highest stratum of its rows.
    """
    rows = pl.DataFrame({"entity": entities, "stratum": stratum})
    by_entity = rows.group_by("entity", maintain_order=True).agg(pl.col("stratum").max())  # This shortens the sort.
    if by_entity.height <= _MAX_HASHED_ENTITIES:
        # A hash does not depend on the other entities, so an entity stays in its sample as the portfolio grows.
        draws = pl.Series([hashlib.sha256(f"{seed}:{entity}".encode()).hexdigest() for entity in by_entity["entity"]])
    else:
        by_entity = by_entity.sort("entity")
        draws = pl.Series(np.random.default_rng(seed).permutation(by_entity.height))
    is_held_out = (pl.col("draw").rank("ordinal") <= (pl.len() * share).round()).over("stratum")
    held_out = by_entity.with_columns(draw=draws).filter(is_held_out)
    test = entities.is_in(held_out["entity"].implode()).to_numpy()
    return Split(train=~test, tests=[test], description=f"a random {share:.0%} of entities is held out")


def folds(entities: pl.Series, count: int, only: int | None = None) -> Split:
    """Split the entities into `count` folds, and test on every fold, or on fold `only`.

    An entity's fold is its position among the sorted identifiers, modulo `count`. Identifiers that are all whole
    numbers are sorted as numbers.
    """
    # GroupKFold would put the entities in other folds, and is no faster; see benchmarks/libraries.py.
    numbers = entities.cast(pl.Int64, strict=False)
    are_numbers = not numbers.null_count() and numbers.n_unique() == entities.n_unique()
    identifiers = numbers if are_numbers else entities
    fold = (identifiers.rank("dense").to_numpy() - 1) % count
    if only is not None:
        description = f"fold {only} of {count}, by entity, is held out"
        return Split(train=fold != only, tests=[fold == only], description=description)
    return Split(
        train=np.ones(len(fold), dtype=bool),
        tests=[fold == number for number in np.unique(fold)],
        description=f"{count} folds by entity; the published model learns from all of them",
    )
