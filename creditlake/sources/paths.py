"""Find the data files that a path names, and check that they are complete. A path is a file, a folder or a glob."""

import glob
import os
import re
import signal
import sys
import time
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from creditlake.errors import InputError

# Hidden files, Office's lock files, unfinished downloads and the files that Windows adds to a folder.
_SYSTEM_FILES = (".*", "~$*", "*.tmp", "*.part", "*.partial", "*.crdownload", "thumbs.db", "desktop.ini")
# The notes that publishers pack beside their data.
_DOCUMENTATION_FILES = ("metadata_*", "*metadata.csv", "readme*", "licen[cs]e", "licen[cs]e.*", "*.md", "*.pdf")
# The catalogues, indexes and programs that SAS, Stata and SPSS users keep beside their data.
_COMPANION_FILES = ("*.sas7bcat", "*.sas7bndx", "*.sas", "*.do", "*.sps", "*.spv")

# Text and the digits that follow it: "v10.csv" gives ("v", "10") and (".csv", "").
_TEXT_THEN_DIGITS = re.compile(r"(\D*)(\d*)")
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb")


def is_data(name: str) -> bool:
    """Return whether a file of this name may hold data, and is not a system file, documentation or a program."""
    file_name = PurePosixPath(name).name.casefold()
    patterns = _SYSTEM_FILES + _DOCUMENTATION_FILES + _COMPANION_FILES
    return not any(fnmatchcase(file_name, pattern) for pattern in patterns)


def find_data_files(path: str, base: Path, ignore: Iterable[str] = ()) -> list[Path]:
    """Return the data files that `path` names, in order of name. A folder gives only the files directly in it."""
    target = base / Path(path).expanduser()
    if target.is_file():
        return [target]
    if target.is_dir():
        candidates = list(target.iterdir())
    else:
        matches = glob.glob(str(Path(path).expanduser()), root_dir=base, recursive=True)  # noqa: PTH207
        candidates = [base / match for match in matches]
    files = [file for file in candidates if file.is_file() and is_data(file.name) and not is_ignored(file.name, ignore)]
    if not files:
        problem = "holds no data file" if target.is_dir() else "does not exist"
        raise InputError(f"{target} {problem}. Put the data there, or correct the path.")
    return sorted(files, key=_natural_sort_key)


def _natural_sort_key(file: Path) -> list[tuple[str, int]]:
    """Compare digits as numbers, so that v9 comes before v10."""
    return [(text, int(digits) if digits else -1) for text, digits in _TEXT_THEN_DIGITS.findall(file.as_posix())]


def is_ignored(name: str, ignore: Iterable[str]) -> bool:
    """Return whether the file's name, without its folder, equals or matches one of the patterns in `ignore`."""
    file_name = PurePosixPath(name).name
    return any(file_name == pattern or fnmatchcase(file_name, pattern) for pattern in ignore)


def is_named_by(file: Path, path: str, base: Path) -> bool:
    """Return whether `path` would find `file`. The file need not exist any more."""
    target = base / Path(path).expanduser()
    return target in (file, file.parent) or fnmatchcase(file.as_posix(), target.as_posix().replace("**/", "*"))


def recorded_path(file: Path, base: Path) -> str:
    """Return the path to record for a file. Inside the workspace it is relative, so that the workspace can be moved."""
    if file.is_relative_to(base):
        return file.relative_to(base).as_posix()
    return file.as_posix()


def require_finished(path: Path, settle_seconds: float) -> None:
    """Refuse a file that may still be being written, because half a file often reads as a valid table.

    This waits until `settle_seconds` have passed since the file last changed.
    """
    before = path.stat()
    seconds_since_change = time.time() - before.st_ctime
    time.sleep(min(settle_seconds, max(0, settle_seconds - seconds_since_change)))
    if path.stat().st_ctime_ns != before.st_ctime_ns or _is_open_for_writing(path):
        raise InputError(f"{path} is still being written. Run again when it is complete.")


def _is_open_for_writing(path: Path) -> bool:
    """Ask Linux for a read lease, which it refuses while a process has the file open for writing.

    This works only for the file's owner, and only on a local disk. In other cases the answer is False.
    """
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        with path.open("rb") as file:
            # The default signal for a broken lease would end the run. SIGURG is ignored.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        # A network file system such as NFS refuses every lease with the same error.
        return isinstance(error, BlockingIOError) and _is_on_local_disk(path)
    return False


def _is_on_local_disk(path: Path) -> bool:
    device = f"{os.major(path.stat().st_dev)}:{os.minor(path.stat().st_dev)}"
    try:
        mounts = Path("/proc/self/mountinfo").read_text().splitlines()
    except OSError:
        return False
    for mount in mounts:
        # The third field is the device. The type of file system follows the field "-".
        fields = mount.split()
        if fields[2] == device and fields[fields.index("-") + 1].startswith(_NETWORK_FILE_SYSTEMS):
            return False
    return True
