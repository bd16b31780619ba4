"""Follow a change of target: remember each column that has been the target, and name the files that lack the new."""

from creditlake.data_lake.journal import Journal
from creditlake.data_lake.state import AlertKind, Delivery, State
from creditlake.errors import listing
from creditlake.run.context import PortfolioRun
from creditlake.sources.formats.base import MissingColumnError, displaced_name
from creditlake.sources.parsing.missing_and_boolean import fold_name


def note_targets(run: PortfolioRun, state: State) -> None:
    """Add the present target to the state. A state that has none yet also gets those of the lake's model versions."""
    targets = [*state.targets, run.settings.portfolio.target]
    if not state.targets or run.is_replay:
        manifests = map(run.registry.manifest, Journal(run.lake).model_versions(run.name))
        targets += [manifest.settings.get("target") for manifest in manifests]
    for source in run.settings.portfolio.sources.values():  # `columns` may have given a former target another name.
        folded = {fold_name(name) for name in targets if name}
        targets += [name for name, name_in_file in source.columns.items() if fold_name(name_in_file) in folded]
        targets += [displaced_name(name) for name in source.columns if fold_name(name) in folded]
    state.targets = list(dict.fromkeys(filter(None, targets)))


def has_been_target(name: str, targets: list[str]) -> bool:
    return fold_name(name) in map(fold_name, targets)


def report_files_without_target(state: State, source: str, lacking: list[tuple[Delivery, MissingColumnError]]) -> None:
    """Files from before a change of target may lack the new one. If all do, its name is mistyped."""
    deliveries = [delivery for delivery in state.deliveries if delivery.source == source and not delivery.copy_of]
    error = lacking[-1][1]
    if len(lacking) == len(deliveries):
        raise error
    in_use = [delivery for delivery, _ in lacking if not _is_replaced(delivery, deliveries)]
    if not in_use:
        return
    files = listing(dict.fromkeys(d.file if d.is_still_in_source else f"an earlier {d.file}" for d in in_use), 5)
    message = (
        f"The target '{error.name}' is not in {files}. Rows that come from there are scored, but have no outcome, "
        "so they take no part in fits and back-tests."
    )
    action = "Deliver those files again with the column. If it has another name in them, map it under `columns`."
    state.add_alert(AlertKind.CONFIGURATION, message, subject=f"{source} (target)", action=action)


def _is_replaced(delivery: Delivery, deliveries: list[Delivery]) -> bool:
    """Whether the file's latest version has sent this version's whole range of dates again."""
    latest = [other for other in deliveries if other.file == delivery.file][-1]
    if latest is delivery or latest.revision is None or delivery.revision is None:
        return False
    old, new = delivery.revision.span, latest.revision.span
    if old is None or new is None:
        return old == new  # The file has no dates.
    return latest.revision.is_sent_again and new[0] <= old[0] and old[1] <= new[1]
