"""Files that appear whole or not at all."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from denoisecli.batch.run.interrupts import on_interrupt, uninterrupted
from denoisecli.batch.run.shared_core import lending_core

TEMPORARY_PREFIX = ".denoise-"
_DESCRIPTORS = "/proc/self/fd"
_CLOCK_STEPS = (1, 100, 1000, 10**7, 10**9, 2 * 10**9)
"""In nanoseconds: how finely file systems keep time, from ext4 and NTFS to exFAT and FAT."""


@contextmanager
def atomic_file(
    path: str, replace: bool = True, mode: int = 0o666, modified: int | None = None
) -> Iterator[BinaryIO]:
    """A file that takes the name `path`, synced, only if the block ends without an exception.

    As with `cp`, a symbolic link is written through and an existing file's permissions stay.
    A new file allows no more than `mode`. `modified` is a time to give it, in nanoseconds.
    Without `replace`, an existing file raises FileExistsError.
    """
    if os.path.islink(path):
        path = os.path.realpath(path)
    with temporary_name(os.path.dirname(path)) as temporary:
        nameless = _open_nameless(os.path.dirname(temporary))
        with open(_create(temporary, mode) if nameless is None else nameless, "wb") as file:
            _restrict(file.fileno(), mode)
            copy_permissions(path, file.fileno())
            yield file
            file.flush()
            if modified is not None:
                set_time(file.fileno(), modified)
            with lending_core():
                os.fsync(file.fileno())
            if nameless is not None:
                with suppress(FileExistsError):
                    _give_name(nameless, path)
                    return
                _give_name(nameless, temporary)
        if replace:
            os.replace(temporary, path)
        else:
            _link_if_absent(temporary, path)


@contextmanager
def temporary_name(folder: str) -> Iterator[str]:
    """An unused path in `folder`. Any file there goes when the block ends or a signal comes."""
    path = os.path.join(folder or os.curdir, f"{TEMPORARY_PREFIX}{os.urandom(8).hex()}.tmp")

    def remove() -> None:
        with suppress(OSError):
            os.unlink(path)

    with on_interrupt(remove):
        try:
            yield path
        finally:
            remove()


def _open_nameless(folder: str) -> int | None:
    """A file that not even SIGKILL can leave behind, where the file system has such a thing."""
    if hasattr(os, "O_TMPFILE") and os.path.isdir(_DESCRIPTORS):
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    return None


def _create(path: str, mode: int) -> int:
    with uninterrupted:
        return os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, mode)


def _restrict(descriptor: int, mode: int) -> None:
    allowed = stat.S_IMODE(os.fstat(descriptor).st_mode)
    if allowed & ~mode:
        with suppress(OSError):  # FAT has no modes.
            os.fchmod(descriptor, allowed & mode)


def _give_name(descriptor: int, path: str) -> None:
    with uninterrupted:
        # The absolute source overrides src_dir_fd, which is there to make Python call linkat:
        # plain link does not follow the entry in /proc.
        os.link(f"{_DESCRIPTORS}/{descriptor}", path, src_dir_fd=descriptor)


def _link_if_absent(temporary: str, path: str) -> None:
    try:
        os.link(temporary, path)
    except OSError:
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), path) from None
        os.replace(temporary, path)  # FAT and some network shares have no hard links.


def set_time(file: int | str, modified: int) -> None:
    """A coarser disk gets the next time that it can hold, or --update would redo the file."""
    for step in _CLOCK_STEPS:
        os.utime(file, ns=(os.stat(file).st_atime_ns, -(-modified // step) * step))
        if os.stat(file).st_mtime_ns >= modified:
            return


def copy_permissions(path: str, descriptor: int | str) -> None:
    """Give an open or named file those of `path`, as far as this user and this disk allow."""
    try:
        old = os.stat(path)
    except FileNotFoundError:
        return
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError):
            os.chown(descriptor, owner, group)
    with suppress(OSError, AttributeError):  # Extended attributes hold access lists and tags.
        for name in os.listxattr(path):
            with suppress(OSError):
                os.setxattr(descriptor, name, os.getxattr(path, name))
    with suppress(OSError):
        os.chmod(descriptor, stat.S_IMODE(old.st_mode))
