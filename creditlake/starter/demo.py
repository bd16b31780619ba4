"""Write the simulated lender's workspace, dirt included."""

from collections.abc import Iterator
from datetime import date
from importlib.resources import files
from pathlib import Path

import polars as pl

from creditlake.config.workspace import CONFIG_FILE, read_text
from creditlake.starter import require_new, simulated_firms, simulation, write_config

_CONFIG = (files("creditlake.starter") / "demo.toml").read_text(encoding="utf-8")
_MONTHS, _DRIFTED_MONTHS, _YEARS = 28, 3, 10
_STATEMENT_YEARS = 8
_RUNS_MONTHS_AGO = (14, 7)
_OVERRIDES = """\
entity,grade,reason,author,expiry
QMA,A-,Simulated: a contested election,country committee,{expiry}
QMF,BBB,Simulated: a new support programme,country committee,{expiry}
"""


def is_demo(folder: Path) -> bool:
    return (folder / CONFIG_FILE).is_file() and read_text(folder / CONFIG_FILE).startswith(_CONFIG.partition("\n")[0])


def create(folder: Path) -> None:
    require_new(folder)
    write_config(folder, _CONFIG)


def nights(folder: Path, today: date) -> Iterator[date]:
    """The dates to run on. Before each, the files that the lender would have by then are delivered."""
    data = folder / "simulated"
    (data / "loans").mkdir(parents=True, exist_ok=True)
    years = range(today.year - _YEARS, today.year)
    simulated_firms.write_export(data / "firms.xlsx", years[-_STATEMENT_YEARS:], today)
    # Ten-year indicators need that much history before the first rating.
    macro, actions = simulation.countries(range(years[0] - 10, today.year), rated_from=years[0])
    macro.write_csv(data / "macro.csv")
    _spoil(actions, "rating", {40: "BBB?"}).write_csv(data / "rating_actions.csv")
    months, opening = [_months_before(today, _MONTHS - n) for n in range(_MONTHS)], _MONTHS - _RUNS_MONTHS_AGO[0]
    simulation.cards(months).write_csv(data / "cards.csv")
    simulation.recoveries(_months_before(today, 60)).write_csv(data / "recoveries.csv")
    (data / "overrides.csv").write_text(_OVERRIDES.format(expiry=date(today.year + 1, 12, 31)), encoding="utf-8")

    history = pl.concat(simulation.loans(month, number, drifted=False) for number, month in enumerate(months[:opening]))
    _dirty_loans(history).write_csv(data / "loans" / "history.csv")
    for night in [*(_months_before(today, n) for n in _RUNS_MONTHS_AGO), today]:
        for number, month in enumerate(months[opening:], opening):
            file = data / "loans" / f"{month:%Y-%m}.csv"
            # On the last night the lender corrects one earlier month.
            restated = night == today and number == _MONTHS - 10
            if month < night and (restated or not file.exists()):
                loans = simulation.loans(month, number, drifted=number >= _MONTHS - _DRIFTED_MONTHS)
                loans = _spoil(loans, "amount", {5: "9900.0", 6: "12400.0"}) if restated else loans
                (_dirty_loans(loans) if number == _MONTHS - 1 else loans).write_csv(file)
        yield night


def _months_before(day: date, months: int) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 - months, 12)
    return date(year, month + 1, 1)


def _spoil(frame: pl.DataFrame, column: str, cells: dict[int, str | None]) -> pl.DataFrame:
    return frame.with_columns(
        frame[column].cast(pl.String).scatter(list(cells), pl.Series(list(cells.values()), dtype=pl.String))
    )


def _dirty_loans(loans: pl.DataFrame) -> pl.DataFrame:
    return _spoil(_spoil(_spoil(loans, "age", {10: "999"}), "income", {20: "ask branch"}), "loan_id", {30: None})
