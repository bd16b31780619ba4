"""Find, for each date of each delivery, the later version of the same file that replaces or withdraws its rows."""

from datetime import date
from itertools import pairwise

import polars as pl

from creditlake.columns import PERIOD
from creditlake.data_lake.state import Delivery, Revision
from creditlake.run.context import PortfolioRun

DELIVERY = "_delivery"  # the number of the row's delivery, from the oldest
COVERED_BY = "_covered_by"  # the number of the delivery that replaces or withdraws the rows of the row's date

_SCHEMA = {DELIVERY: pl.UInt32, PERIOD: pl.Date, COVERED_BY: pl.UInt32}


def coverage(run: PortfolioRun, deliveries: list[Delivery], periods: pl.DataFrame) -> pl.DataFrame:
    """`periods` has the distinct DELIVERY and PERIOD of the rows. The result has those that are covered."""
    dates_of = dict(periods.group_by(DELIVERY).agg(PERIOD).iter_rows())
    covered: list[tuple[int, date | None, int]] = []
    for (source, _), numbers in _numbers_by_file(deliveries).items():
        holders: dict[date | None, list[int]] = {}  # by date, the versions that have had it, from the oldest
        covered_by: dict[tuple[int, date | None], int] = {}
        previous = None
        for number in numbers:
            dates = dates_of.get(number, [])
            if run.settings.is_wrong_version(deliveries[number].sha256):
                covered_by |= {(number, day): number for day in dates}
                continue
            if run.settings.new_version(source) == "adds":
                continue
            withdrawn: list[date | None] = []
            if previous is not None and (revision := revision_in_force(run, deliveries[number], deliveries[previous])):
                # A row whose date could not be read has none. It goes when the file is sent again.
                withdrawn = [*revision.withdrawn_dates, *([None] if revision.is_sent_again else [])]
                for wrong_day in revision.annulled_dates:
                    versions = holders.get(wrong_day, [])
                    if versions[-1:] == [previous]:
                        covered_by[versions.pop(), wrong_day] = number
                        for version in versions:
                            if covered_by.get((version, wrong_day)) == previous:  # Its rows come back.
                                del covered_by[version, wrong_day]
            for day in {*dates, *withdrawn} - _supplemented_dates(deliveries[number]):
                for version in reversed(holders.get(day, [])):
                    if (version, day) in covered_by:
                        break
                    covered_by[version, day] = number
            for day in dates:
                holders.setdefault(day, []).append(number)
            previous = number
        covered += [(number, day, later) for (number, day), later in covered_by.items()]
    return pl.DataFrame(covered, _SCHEMA, orient="row")


def with_coverage(rows: pl.DataFrame, covered: pl.DataFrame) -> pl.DataFrame:
    """Add COVERED_BY to rows that have DELIVERY and PERIOD."""
    if covered.is_empty():
        return rows.with_columns(pl.lit(None, pl.UInt32).alias(COVERED_BY))
    return rows.join(covered, [DELIVERY, PERIOD], "left", nulls_equal=True, maintain_order="left")


def revision_in_force(run: PortfolioRun, delivery: Delivery, previous: Delivery) -> Revision | None:
    """A replay knows nothing of a correction that came after its date and after the version that it corrects."""
    return delivery.revision if delivery.received_on <= max(run.as_of, previous.received_on) else None


def dates_corrected_later(run: PortfolioRun, deliveries: list[Delivery]) -> dict[int, list[date]]:
    """By delivery, the dates whose rows a replay must not take, because it has those rows under their former dates."""
    hidden = {}
    for numbers in _numbers_by_file(deliveries).values():
        dates: list[date] = []
        for previous, number in pairwise(numbers):
            revision = deliveries[number].revision
            if revision and not revision_in_force(run, deliveries[number], deliveries[previous]):
                dates = [*dates, *revision.corrected_dates]
            hidden[number] = dates
    return hidden


def numbered(frames: list[pl.DataFrame]) -> pl.DataFrame:
    """Put the deliveries' rows one under another, with DELIVERY."""
    parts = (frame.with_columns(pl.lit(number, pl.UInt32).alias(DELIVERY)) for number, frame in enumerate(frames))
    return pl.concat(parts, how="diagonal")


def _supplemented_dates(delivery: Delivery) -> set[date]:
    return set(delivery.revision.supplemented_dates) if delivery.revision else set()


def _numbers_by_file(deliveries: list[Delivery]) -> dict[tuple[str, str], list[int]]:
    numbers: dict[tuple[str, str], list[int]] = {}
    for number, delivery in enumerate(deliveries):
        numbers.setdefault((delivery.source, delivery.file), []).append(number)
    return numbers
