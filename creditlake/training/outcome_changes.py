"""Keep the scores of models that predict another outcome out of the back-tests, and say so."""

from creditlake.data_lake.state import AlertKind, State
from creditlake.errors import listing
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import outcome_differences


def set_other_outcomes_apart(run: PortfolioRun, state: State, versions: list[int]) -> None:
    """Note in the state which of these versions were fitted to another outcome than the version in use."""
    assert state.version is not None
    in_use = run.registry.manifest(state.version).settings
    differences = {number: outcome_differences(in_use, run.registry.manifest(number).settings) for number in versions}
    others = [number for number in versions if differences[number]]
    if set(others) - set(state.versions_of_other_outcomes):
        keys = dict.fromkeys(key for number in others for key in differences[number])
        state.add_alert(
            AlertKind.CONFIGURATION,
            f"Version {state.version} was fitted with another {listing(keys)} than version {listing(others)}. "
            "Those scores stay in the scores table, but back-tests no longer use them.",
            subject="outcome",
            action="If the change was not intended, restore the setting; back-tests then use those scores again.",
        )
    state.versions_of_other_outcomes = others
