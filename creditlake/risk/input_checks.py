"""Check the inputs of the risk stage that need no scores, for `creditlake check`."""

from creditlake.data_lake.state import State
from creditlake.panel.side_files import SideTable
from creditlake.risk.exposures import file_columns, panel_columns
from creditlake.risk.stress import shocked_features
from creditlake.risk.workout_lgd import workout_lgds
from creditlake.run.context import PortfolioRun


def check_risk_inputs(run: PortfolioRun, state: State) -> None:
    """Raise the error that the risk stage would raise for a wrong column, side file or shock."""
    portfolio = run.settings.portfolio
    risk = portfolio.risk
    if risk is None:
        return
    if risk.file:
        file_columns(risk, SideTable.read(run.settings, run.lake, risk.file))
    else:
        panel_columns(run, state, risk)
    if risk.recoveries:
        workout_lgds(SideTable.read(run.settings, run.lake, risk.recoveries), risk, run.as_of)
    for name, scenario in portfolio.scenarios.items():
        if scenario.shocks:
            shocked_features(run, state, run.panel(state).rows_at(run.panel(state).latest_rows[-1:]), name)
