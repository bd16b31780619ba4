"""Which files a path names: one file, a folder or a glob."""

import glob
import os
import re
import signal
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from creditlake.errors import InputError

# Hidden files, Office's lock files, downloads under way, and the notes that publishers pack beside data.
_NOT_DATA = (".*", "~$*", "*.tmp", "*.part", "*.partial", "*.crdownload", "thumbs.db", "desktop.ini")
_ABOUT_DATA = ("metadata_*", "*metadata.csv", "readme*", "licen[cs]e", "licen[cs]e.*", "*.md", "*.pdf")


def is_data(name: str) -> bool:
    leaf = PurePosixPath(name).name.casefold()
    return not any(fnmatchcase(leaf, pattern) for pattern in _NOT_DATA + _ABOUT_DATA)


def expand(path: str, base: Path, ignore: Iterable[str] = ()) -> list[Path]:
    """In order of name. A folder gives the files directly in it."""
    target = base / Path(path).expanduser()
    if target.is_file():
        return [target]
    if target.is_dir():
        found = list(target.iterdir())
    else:
        matches = glob.glob(str(Path(path).expanduser()), root_dir=base, recursive=True)  # noqa: PTH207
        found = [base / match for match in matches]
    files = sorted(
        (f for f in found if f.is_file() and is_data(f.name) and not is_ignored(f.name, ignore)), key=_in_order
    )
    if not files:
        problem = "holds no data file" if target.is_dir() else "does not exist"
        raise InputError(f"{target} {problem}. Put the data there, or correct the path.")
    return files


def _in_order(file: Path) -> list[tuple[str, int]]:
    """v9 comes before v10."""
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", file.as_posix())]


def is_ignored(name: str, ignore: Iterable[str]) -> bool:
    leaf = PurePosixPath(name).name
    return any(leaf == pattern or fnmatchcase(leaf, pattern) for pattern in ignore)


def is_named_by(file: Path, path: str, base: Path) -> bool:
    """Whether `path` would find `file` if it were still there."""
    target = base / Path(path).expanduser()
    return target in (file, file.parent) or fnmatchcase(file.as_posix(), target.as_posix().replace("**/", "*"))


def shown(file: Path, base: Path) -> str:
    """Relative inside the workspace, so that the workspace can be moved."""
    return (file.relative_to(base) if file.is_relative_to(base) else file).as_posix()


def require_finished(path: Path, settle_seconds: float) -> None:
    """Half a file often reads as a whole one, so refuse one that somebody may still be writing."""
    before = path.stat()
    time.sleep(min(settle_seconds, max(0, settle_seconds - (time.time() - before.st_ctime))))
    if path.stat().st_ctime_ns != before.st_ctime_ns or _is_open_for_writing(path):
        raise InputError(f"{path} is still being written. Run again when it is complete.")


def _is_open_for_writing(path: Path) -> bool:
    """Linux grants no read lease on such a file. It tells only the file's owner, and only on a local disk."""
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        with path.open("rb") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # the usual signal for a broken lease would end the run
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        # NFS refuses every lease in the same words.
        return isinstance(error, BlockingIOError) and _grants_leases(path)
    return False


def _grants_leases(path: Path) -> bool:
    device = f"{os.major(path.stat().st_dev)}:{os.minor(path.stat().st_dev)}"
    with suppress(OSError):
        mounts = [line.split() for line in Path("/proc/self/mountinfo").read_text().splitlines()]
        return not any(m[2] == device and m[m.index("-") + 1].startswith(("nfs", "cifs", "smb")) for m in mounts)
    return False
