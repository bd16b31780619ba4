"""Remove the passwords that an earlier release stored in the lake, and tell the user to change them.

The journal shows which passwords there are, so it is rewritten after all other files, and the files that it no longer
names are deleted after that. If a removal is killed, the next one can therefore finish it.
"""

import re
import tomllib
from contextlib import suppress
from datetime import datetime
from functools import cache
from pathlib import Path, PurePosixPath

from pydantic import BaseModel

from creditlake.config.redaction import HIDDEN, public_configuration, public_value, url_password
from creditlake.config.secrets import text_values, web_password
from creditlake.data_lake.atomic_files import write_atomically
from creditlake.data_lake.journal import Journal, Run, now
from creditlake.data_lake.lake import Lake, naming_damaged_file
from creditlake.data_lake.state import AlertKind, State
from creditlake.data_lake.text_replacement import Replace, replace_in_file, replace_in_publication, replaced_content
from creditlake.run.context import PortfolioRun

REMOVED = (
    "An earlier release stored what looks like a password or a token in the lake and its published tables. "
    "It has been removed from them."
)
CHANGE_IT = (
    "Change that password, because backups, exports and Prefect's history may still hold it. "
    "The configuration column of the runs table shows *** in its place."
)

_RECORD = "password_removal.json"
_NAMED_BY_CONTENT = ("clean", "runs/current")
# Where a message quotes PostgreSQL's driver, and the driver's errors that quote parts of an address that it misread.
_DRIVER_ERROR = re.compile(r"(?<=' failed: ).*?(?=\.? Check the query,)|(?<=last publication: ).*?(?=\. Check \[)")
_MISREAD_ADDRESS = re.compile(
    r"""(resolve host|host name|socket) ['"][^ ]+@|database "[^"]*@[^"]*[/:]"""
    r"""|connection option "port"|invalid connection option|in connection info string"""
)


class Removal(BaseModel):
    """The lake's record of the latest removal. It holds no secret."""

    renamed: dict[str, str] = {}  # the old and the new name of each file that is named after its content
    finished_at: datetime | None = None


def last_removal(lake: Lake) -> Removal | None:
    path = lake.root / _RECORD
    if not path.exists():
        return None
    with naming_damaged_file(path):
        return Removal.model_validate_json(path.read_bytes())


def remove_passwords(lake: Lake) -> bool:
    """Remove every password from the lake, and return whether there was any. A clean lake is only read."""
    lake.check_format()
    removal = last_removal(lake)
    is_unfinished = removal is not None and removal.finished_at is None
    if not is_unfinished and not _holds_password(Journal(lake).runs()):
        return False
    with lake.lock():
        _remove(lake, removal if removal and is_unfinished else Removal())
    return True


def add_password_alerts(run: PortfolioRun, state: State) -> None:
    """Report a removal in the portfolio's first run after it, and a password in creditlake.toml in every run."""
    removal = last_removal(run.lake)
    if removal and removal.finished_at:
        completed = Journal(run.lake).completed(run.name)
        if not any(earlier.started_at > removal.finished_at and not earlier.is_replay for earlier in completed):
            state.add_alert(AlertKind.LAKE, REMOVED, subject="password", severity="critical", action=CHANGE_IT)
    for name, source in run.settings.portfolio.sources.items():
        if any(url_password(url) and web_password(url) for url in source.url):
            message = f"The url of source '{name}' holds a password, which anyone who reads creditlake.toml can see."
            action = "Keep only the user name in the url, and name the password's variable in password_env."
            state.add_alert(AlertKind.CONFIGURATION, message, subject=f"password of {name}", action=action)


def _holds_password(runs: list[Run]) -> bool:
    configurations = {run.configuration for run in runs}
    messages = {text for run in runs for text in _messages(run)}
    return any(public_configuration(text) != text for text in configurations) or any(
        _without_misread_address(text) != text for text in messages
    )


def _messages(run: Run) -> list[str]:
    alerts = [alert for result in run.results.values() for alert in result.alerts]
    return [*run.problems, *(result.message for result in run.results.values()), *(alert.message for alert in alerts)]


def _remove(lake: Lake, removal: Removal) -> None:
    journal = Journal(lake)
    hide = _hider(journal.runs())

    def replace(text: str) -> str:
        return removal.renamed.get(text) or hide(text)

    write_atomically(lake.root / _RECORD, removal.model_dump_json())
    for file in list(lake.root.rglob(".*.partial")):  # A killed run may have left a copy of anything.
        file.unlink()
    named_by_content = [file for folder in _NAMED_BY_CONTENT for file in _files(lake.root / folder)]
    for file in named_by_content:
        content = replaced_content(file, hide)
        if content is not None:
            name = PurePosixPath(file.relative_to(lake.root).as_posix())
            removal.renamed[str(name)] = lake.store(str(name.parent), content)
    write_atomically(lake.root / _RECORD, removal.model_dump_json())

    others = {*_files(lake.runs), *_files(lake.models), *lake.root.glob("outbox.json")} - set(named_by_content)
    for file in sorted(others):
        if file.name != "run.json":
            replace_in_file(file, replace)
    replace_in_publication(lake, replace)
    for file in sorted(lake.runs.glob("*/run.json")):
        replace_in_file(file, replace)
    for old_name in removal.renamed:
        (lake.root / old_name).unlink(missing_ok=True)
    write_atomically(lake.root / _RECORD, Removal(finished_at=now()).model_dump_json())


def _files(folder: Path) -> list[Path]:
    return [file for file in folder.rglob("*") if file.suffix in (".parquet", ".json") or file.name == "traceback.txt"]


def _hider(runs: list[Run]) -> Replace:
    """Return a function that hides the secrets of these runs. It changes no other text, such as a borrower's data."""
    configurations = {run.configuration for run in runs}
    whole_texts = {text: public_configuration(text) for text in configurations}
    replacements: dict[str, str] = {}
    for key, value in (item for text in configurations for item in _values(text)):
        public = public_value(key, value)
        if public == value:
            continue
        whole_texts[value] = public
        if key.endswith("_env"):  # The value may be short, so it is replaced only where a message names it.
            for context in ("variable {}", "{} (the environment"):
                replacements[context.format(value)] = context.format(public)
        else:
            replacements[value] = public
            replacements[str(PurePosixPath(value))] = public  # An unknown address was taken for a file's path.
        if password := url_password(value):
            replacements[f":{password}@"] = f":{HIDDEN}@"
    longest_first = sorted(replacements, key=len, reverse=True)

    @cache
    def hide(text: str) -> str:
        if text in whole_texts:
            return whole_texts[text]
        for secret in longest_first:
            text = text.replace(secret, replacements[secret])
        return _without_misread_address(text)

    return hide


def _values(configuration: str) -> list[tuple[str, str]]:
    """Each string of a stored configuration, with its key."""
    with suppress(tomllib.TOMLDecodeError):
        return [(path[-1], value) for path, value in text_values(tomllib.loads(configuration))]
    # An earlier release could break a line's quotes when it hid a parameter that held one.
    return [("url", url) for url in re.findall(r"""(https?://\S+)["']""", configuration)]


def _without_misread_address(message: str) -> str:
    """An address from the environment is not in the journal, but the driver's error may quote its password."""
    return _DRIVER_ERROR.sub(
        lambda error: "the address is malformed" if _MISREAD_ADDRESS.search(error[0]) else error[0], message
    )
