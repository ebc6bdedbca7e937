"""Keeping what is made from a source as private as the source, as `cp` does."""

import os
import stat
from contextlib import suppress

from denoisecli.batch.endpoints import STDIN, status_of

_OPEN_FILE, _OPEN_FOLDER = 0o666, 0o777


def file_mode(*sources: str) -> int:
    """The most that a new file may allow. Its owner can always read and write it."""
    mode = _OPEN_FILE
    for source in sources:
        with suppress(OSError):
            status = status_of(source, STDIN)
            if stat.S_ISREG(status.st_mode):  # A pipe's mode says nothing of what it carries.
                mode &= status.st_mode
    return mode | stat.S_IRUSR | stat.S_IWUSR


def make_folder(folder: str, original: str, mirrored: int) -> None:
    """Create `folder` if need be. The last `mirrored` folders of its path take their modes from
    the last of `original`'s."""
    if not folder or os.path.isdir(folder):
        return
    mode = _OPEN_FOLDER
    if mirrored:
        if not os.path.lexists(_parent(folder)):
            make_folder(_parent(folder), _parent(original), mirrored - 1)
        with suppress(OSError):
            mode &= os.stat(original).st_mode | stat.S_IRWXU
    os.makedirs(folder, mode, exist_ok=True)


def _parent(folder: str) -> str:
    return os.path.dirname(folder.rstrip(os.sep))
