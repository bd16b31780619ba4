"""Receive input files. Each version of a file is a delivery, and is kept unchanged in the lake."""

from datetime import UTC, date, datetime
from pathlib import Path

from creditlake.data_lake.journal import Journal
from creditlake.data_lake.state import AlertKind, Delivery, FileSignature, State
from creditlake.errors import InputError, UnreachableError, listing
from creditlake.run.context import PortfolioRun
from creditlake.run.settings import PortfolioSettings
from creditlake.sources import connectors, paths
from creditlake.sources.connectors.base import Remote
from creditlake.sources.formats.base import OBSERVATIONS


def receive_deliveries(run: PortfolioRun, state: State) -> None:
    """Add to the state each file or download that is new or has changed."""
    root = run.settings.workspace.root
    if run.is_replay:
        _add_later_deliveries(run, state)
    else:  # Whatever a replay took to be received later, this run has it.
        for delivery in state.deliveries:
            delivery.received_on = min(delivery.received_on, run.as_of)
    _drop_unconfigured(run.settings, state)
    state.set_aside = [delivery for delivery in state.set_aside if _is_configured(run.settings, delivery)]
    for name, source in run.settings.portfolio.sources.items():
        if source.path:
            files = paths.find_data_files(source.path, root, source.ignore)
            _receive_files(run, state, name, {paths.recorded_path(file, root): file for file in files})
        else:
            for remote in connectors.remotes(name, source):
                _receive_download(run, state, name, remote)
    _mark_copies(state.deliveries)


def receipt_date(run: PortfolioRun) -> date:
    """The date on which a file counts as received, if this run is the first to see it."""
    return (
        max(run.as_of, run.settings.workspace.settings.schedule.local_date(datetime.now(UTC)))
        if run.is_replay
        else run.as_of
    )


def latest_state(run: PortfolioRun) -> State | None:
    """The state after the run with the latest as-of date. It knows when each version of each file was received."""
    journal = Journal(run.lake)
    runs = journal.resumable(run.name)
    return journal.state(runs[-1].run_id, run.name) if runs else None


def _add_later_deliveries(run: PortfolioRun, state: State) -> None:
    """A replay needs every version that the lake has, because the source holds only the latest."""
    latest = latest_state(run)
    if latest is None:
        return
    known = {(delivery.source, delivery.sha256, delivery.run_id) for delivery in (*state.deliveries, *state.set_aside)}
    for delivery in latest.deliveries:
        if (delivery.source, delivery.sha256, delivery.run_id) not in known:
            delivery.gate_result = None  # That result is for a later date.
            state.deliveries.append(delivery)
    state.deliveries.sort(key=lambda delivery: (delivery.received_on, delivery.run_id))
    newest = {(delivery.source, delivery.file): delivery for delivery in state.deliveries}
    for delivery in state.deliveries:
        if newest[delivery.source, delivery.file] is not delivery:
            delivery.mark_gone()


def _drop_unconfigured(settings: PortfolioSettings, state: State) -> None:
    """A file that is removed from its folder still counts, but one that the configuration no longer names does not."""
    # The answer is the same for all versions of a file, and a file may have hundreds.
    latest = {(delivery.source, delivery.file): delivery for delivery in state.deliveries}
    unnamed = {key for key, delivery in latest.items() if not _is_configured(settings, delivery)}
    configured = [delivery for delivery in state.deliveries if (delivery.source, delivery.file) not in unnamed]
    dropped = {file for _, file in unnamed}
    if dropped:
        message = f"The sources no longer name {listing(sorted(dropped), 5)}; those rows are no longer used."
        state.add_alert(AlertKind.CONFIGURATION, message, subject="sources", severity="info")
    state.deliveries = configured
    sources = {delivery.source for delivery in configured}
    state.baselines = {source: part for source, part in state.baselines.items() if source in sources}


def _is_configured(settings: PortfolioSettings, delivery: Delivery) -> bool:
    source = settings.portfolio.sources.get(delivery.source)
    if source is None:
        return False
    if source.path is None:
        return delivery.file in [remote.name for remote in connectors.remotes(delivery.source, source)]
    root = settings.workspace.root
    is_named = paths.is_named_by(root / delivery.file, source.path, root)
    return is_named and not paths.is_ignored(delivery.file, source.ignore)


def _receive_files(run: PortfolioRun, state: State, source: str, files: dict[str, Path]) -> None:
    latest = _latest_by_file(state, source)
    removed = {delivery.sha256: name for name, delivery in latest.items() if name not in files}
    for name in latest.keys() - files.keys():
        latest[name].mark_gone()

    for name, path in files.items():
        earlier = latest.get(name)
        if earlier and earlier.signature == _signature(path):
            continue
        paths.require_finished(path, run.settings.portfolio.sources[source].settle_seconds)
        signature = _signature(path)
        try:
            sha256 = run.lake.store_raw(path)
        except PermissionError:
            raise InputError(f"{path} cannot be read. Close it elsewhere, and check its permissions.") from None
        if _signature(path) != signature:
            raise InputError(f"{path} changed while it was read. Run again when it has been written in full.")
        if earlier is None and sha256 in removed:
            _rename(state, source, old=removed.pop(sha256), new=name)
        delivery = _record_delivery(run, state, source, name, sha256, signature.size_bytes)
        delivery.signature = signature


def _receive_download(run: PortfolioRun, state: State, source: str, remote: Remote) -> None:
    earlier = _latest_by_file(state, source).get(remote.name)
    try:
        pull = remote.pull(run.settings.workspace.root, earlier.validators if earlier else {})
    except UnreachableError as error:
        # A yearly series can wait for the next run, but yesterday's borrowers must not be scored as today's.
        if earlier is None or run.settings.role_of(source) == OBSERVATIONS:
            raise
        message = f"{error} The pull of {earlier.received_on} is used meanwhile."
        state.add_alert(AlertKind.SOURCE, message, subject=remote.name)
        return
    if pull.data is not None:
        delivery = _record_delivery(run, state, source, remote.name, run.lake.store_raw(pull.data), len(pull.data))
        delivery.validators = pull.validators


def _latest_by_file(state: State, source: str) -> dict[str, Delivery]:
    return {delivery.file: delivery for delivery in state.deliveries if delivery.source == source}


def _record_delivery(run: PortfolioRun, state: State, source: str, file: str, sha256: str, size_bytes: int) -> Delivery:
    """Return the file's latest delivery if it has this content. Otherwise add a new one, which supersedes it."""
    if earlier := _latest_by_file(state, source).get(file):
        if earlier.sha256 == sha256:
            return earlier
        earlier.mark_gone()
    is_first_load = all(delivery.run_id == run.run_id for delivery in state.deliveries)
    received_on = run.as_of if is_first_load else receipt_date(run)
    delivery = Delivery(
        source=source, file=file, sha256=sha256, size_bytes=size_bytes, run_id=run.run_id, received_on=received_on
    )
    state.deliveries.append(delivery)
    return delivery


def _signature(path: Path) -> FileSignature:
    status = path.stat()
    return FileSignature(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)


def _rename(state: State, source: str, *, old: str, new: str) -> None:
    for delivery in state.deliveries:
        if delivery.source == source and delivery.file == old:
            delivery.file = new


def _mark_copies(deliveries: list[Delivery]) -> None:
    """The same content under a second name must not count twice, nor undo later corrections."""
    first_names: dict[tuple[str, str], str] = {}
    for delivery in deliveries:
        original = first_names.setdefault((delivery.source, delivery.sha256), delivery.file)
        delivery.copy_of = original if original != delivery.file else None
