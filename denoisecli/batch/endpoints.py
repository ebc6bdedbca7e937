"""Opening a source or a destination, be it a file, a pipe, a device or `-`."""

import mmap
import os
import re
import stat
from contextlib import AbstractContextManager, suppress
from typing import BinaryIO

from denoisecli.batch.write.atomic import atomic_file
from denoisecli.errors import UsageError
from denoisecli.formats.document import Data

STANDARD = "-"
STDIN, STDOUT, STDERR = 0, 1, 2
_MAPPED_BYTES = 32 << 20
_NAMED_DESCRIPTORS = {"/dev/stdin": STDIN, "/dev/stdout": STDOUT, "/dev/stderr": STDERR}
_NUMBERED_DESCRIPTOR = re.compile(r"/(?:dev|proc/self)/fd/([0-9]{1,9})")


def descriptor_of(path: str, standard: int) -> int | None:
    """The open descriptor that `path` stands for, if any; `-` stands for `standard`."""
    if path == STANDARD:
        return standard
    if numbered := _NUMBERED_DESCRIPTOR.fullmatch(path):
        return int(numbered[1])
    return _NAMED_DESCRIPTORS.get(path)


def status_of(path: str, standard: int) -> os.stat_result:
    descriptor = descriptor_of(path, standard)
    return os.stat(path if descriptor is None else descriptor)


def is_stream(path: str) -> bool:
    """Whether `path` can only be read or written in order, and cannot be replaced."""
    if descriptor_of(path, STDIN) is not None:
        return True
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def refuse_terminal(path: str, standard: int) -> None:
    descriptor = descriptor_of(path, standard)
    if descriptor is not None and os.isatty(descriptor):
        action = "read an image from" if standard == STDIN else "write an image to"
        raise UsageError(f"refusing to {action} a terminal; name a file or use a pipe")


def open_source(path: str) -> BinaryIO:
    descriptor = descriptor_of(path, STDIN)
    return open(path if descriptor is None else os.dup(descriptor), "rb")


def open_stream(path: str) -> BinaryIO:
    """For writing in order. A descriptor is not reopened, so `>>` still appends."""
    descriptor = descriptor_of(path, STDOUT)
    return open(path if descriptor is None else os.dup(descriptor), "wb")


def open_dest(
    path: str, replace: bool, mode: int, modified: int | None = None
) -> AbstractContextManager[BinaryIO]:
    return open_stream(path) if is_stream(path) else atomic_file(path, replace, mode, modified)


def release_reader(path: str) -> None:
    """Give an end of file to anyone who waits on a named pipe that will not be written."""
    with suppress(OSError):
        if path != STANDARD and stat.S_ISFIFO(os.stat(path).st_mode):
            os.close(os.open(path, os.O_WRONLY | os.O_NONBLOCK))


def contents(source: BinaryIO) -> Data:
    """A large file is mapped, so that one refused from its header is never read."""
    if os.fstat(source.fileno()).st_size > _MAPPED_BYTES:
        with suppress(OSError):
            if source.tell() == 0:
                return mmap.mmap(source.fileno(), 0, access=mmap.ACCESS_READ)
    return source.read()


def read_source(path: str) -> Data:
    """All of a file, a pipe or `-`."""
    refuse_terminal(path, STDIN)
    with open_source(path) as source:
        return contents(source)


def write_dest(path: str, data: bytes, mode: int) -> None:
    """Write to a pipe or `-`, or to a file atomically."""
    refuse_terminal(path, STDOUT)
    with open_dest(path, replace=True, mode=mode) as dest:
        dest.write(data)
