"""Which files a path names: one file, a folder or a glob."""

import glob
import re
from collections.abc import Iterable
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
