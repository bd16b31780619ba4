"""Get a private copy of a large published file without copying its unchanged history.

A reader may have the published file open, so a run never changes it. Where the file system can clone a file, the copy
is a clone. Elsewhere the file of the publication before is kept as a spare, and only the bytes in which the two differ
are copied into it. Whenever that is not certain to be safe, the file is copied whole.
"""

import os
import shutil
import signal
import sys
from pathlib import Path
from typing import BinaryIO

from creditlake.data_lake.lake import DATABASE, Lake
from creditlake.data_lake.publication.contents import ByteRange, Contents, Difference, size_and_time

MIN_SPARE_BYTES = 100 * 10**6  # Copying a smaller file takes too little time to be worth the space.

_COPY_CHUNK_BYTES = 1 << 20
_FICLONE = 0x40049409  # Linux's request to clone a file
# On a network drive, or a folder that is shared with a virtual machine, a reader elsewhere cannot be seen.
_LOCAL_FILE_SYSTEMS = ("ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "tmpfs", "overlay")
# A DuckDB file has three headers, and then blocks that each begin with a checksum.
_HEADER_BYTES = 3 * 4096
_BLOCK_BYTES = 256 * 1024
_CHECKSUM_BYTES = 8


class Spares:
    """The spare files of one lake. Each has the name that it had in the published folder."""

    def __init__(self, lake: Lake) -> None:
        self.lake = lake
        self.folder = lake.root / "spare"

    def files(self) -> list[Path]:
        return [file for file in self.folder.rglob("*") if file.is_file()]

    def delete(self) -> None:
        if self.folder.exists():
            shutil.rmtree(self.folder)

    def copy_published(self, contents: Contents, name: str, destination: Path, length: int) -> bool:
        """Make `destination` start with the first `length` bytes of a published file that `contents` describes.

        Return whether a spare would make this faster the next time.
        """
        source = self.lake.published / name
        is_large = length >= MIN_SPARE_BYTES
        if is_large and _clone(source, destination):
            return False
        difference = contents.differences.get(name)
        if difference and self._take(name, difference, destination):
            _copy_ranges(source, destination, difference.ranges, length)
            if name != DATABASE or _have_same_checksums(source, destination):
                return is_large
        destination.write_bytes(b"")
        _copy_ranges(source, destination, [(0, length)], length)
        return is_large and _is_local(destination)

    def _take(self, name: str, difference: Difference, destination: Path) -> bool:
        """Move the spare away before it is changed, so that a killed run cannot leave a half-changed one."""
        spare = self.folder / name
        if size_and_time(spare) != difference.earlier_file:
            return False
        spare.replace(destination)
        if _is_unshared(destination):
            return True
        destination.unlink()
        return False

    def keep(self, replaced_folder: Path, contents: Contents) -> None:
        """Keep those files of the replaced publication that the next run can use, and delete all other spares."""
        for name, difference in contents.differences.items():
            if size_and_time(replaced_folder / name) == difference.earlier_file:
                (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
                (replaced_folder / name).replace(self.folder / name)
        for file in self.files():
            if file.relative_to(self.folder).as_posix() not in contents.differences:
                file.unlink()


def link_or_copy(source: Path | str, destination: Path | str) -> None:
    try:
        os.link(source, destination)
    except OSError:
        shutil.copyfile(source, destination)


def _clone(source: Path, destination: Path) -> bool:
    """Make a copy that shares its unchanged blocks with the source, as XFS, Btrfs and ZFS can."""
    if sys.platform != "linux":
        return False
    import fcntl

    with source.open("rb") as original, destination.open("wb") as clone:
        try:
            fcntl.ioctl(clone, _FICLONE, original.fileno())
        except OSError:
            return False
    return True


def _is_local(file: Path) -> bool:
    """Return whether Linux can tell if another process has this file open."""
    if sys.platform != "linux":
        return False
    import psutil

    mounts = [mount for mount in psutil.disk_partitions(all=True) if file.resolve().is_relative_to(mount.mountpoint)]
    mounts.sort(key=lambda mount: len(mount.mountpoint))
    return bool(mounts) and mounts[-1].fstype in _LOCAL_FILE_SYSTEMS


def _is_unshared(file: Path) -> bool:
    """Return whether the file has no other name, and no process has it open or mapped. In doubt, it is shared."""
    if sys.platform != "linux" or file.is_symlink() or not _is_local(file) or file.stat().st_nlink > 1:
        return False
    import fcntl

    try:
        with file.open("rb+") as opened:
            # The default signal for a broken lease would end the run. SIGURG is ignored.
            fcntl.fcntl(opened, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(opened, fcntl.F_SETLEASE, fcntl.F_WRLCK)  # Linux grants this only to a file's sole user.
    except OSError:
        return False
    return True


def _copy_ranges(source: Path, destination: Path, ranges: list[ByteRange], length: int) -> None:
    """Copy the ranges to the same offsets, and make the destination end after `length` bytes."""
    with source.open("rb") as original, destination.open("rb+") as copy:
        for start, size in ranges:
            stop = min(start + size, length)
            original.seek(start)
            copy.seek(start)
            for offset in range(start, stop, _COPY_CHUNK_BYTES):
                copy.write(original.read(min(_COPY_CHUNK_BYTES, stop - offset)))
        copy.truncate(length)


def _have_same_checksums(first: Path, second: Path) -> bool:
    """Compare two databases' headers and the checksums of their blocks, in case DuckDB's log has missed a write."""

    def checksums(file: BinaryIO) -> list[bytes]:
        found = [file.read(_HEADER_BYTES)]
        for offset in range(_HEADER_BYTES, first.stat().st_size, _BLOCK_BYTES):
            file.seek(offset)
            found.append(file.read(_CHECKSUM_BYTES))
        return found

    with first.open("rb", buffering=0) as one, second.open("rb", buffering=0) as other:
        return checksums(one) == checksums(other)
