"""Zarr folders that appear whole or not at all, and that replace only an earlier result."""

import errno
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TypeAlias

from denoisecli.batch.run.interrupts import on_interrupt, uninterrupted
from denoisecli.batch.write.atomic import copy_permissions, set_time, temporary_name
from denoisecli.errors import ImageError
from denoisecli.formats import is_store
from denoisecli.formats.ome_zarr import layout

_ORIGIN = "user.denoise.source"
"""An extended attribute of a result's folder: a digest of its source's path. No file is added."""
_HERE, _EXCHANGE = -100, 2
"""Linux's AT_FDCWD and RENAME_EXCHANGE."""

_Files: TypeAlias = set[tuple[str, int]]
"""Paths within a store, each with its inode."""


def is_earlier_result(dest: str, source: str) -> bool:
    """Whether the store at `dest` was made from this source, by its mark or else its pixels."""
    with suppress(OSError, AttributeError):
        if os.getxattr(dest, _ORIGIN) == _origin(source):
            return True
    with suppress(ImageError, OSError):
        _require_zarr()
        from denoisecli.formats.ome_zarr.levels import could_be_result

        return could_be_result(dest, source)
    return False


def time_written(store: str) -> int:
    """In nanoseconds. Unlike the folder's own time, it stays when the user adds labels."""
    with suppress(ImageError):
        _require_zarr()
        from denoisecli.formats.ome_zarr.levels import find_pyramids

        level = find_pyramids(store)[0].levels[0]
        return os.stat(_metadata_of(os.path.join(store, level))).st_mtime_ns
    return os.stat(store).st_mtime_ns


@contextmanager
def atomic_store(
    source: str, dest: str, levels: layout.Levels, replace: bool, modified: int | None
) -> Iterator[str]:
    """An empty folder that takes the name `dest` only if the block ends without an exception.

    Of a store that is already there, only these arrays and outdated copies of the source's files
    are replaced. Without `replace`, an existing store raises FileExistsError.
    `modified` is a time to give the folders and the new files, in nanoseconds.
    """
    target = os.path.realpath(dest)
    _require_replaceable(dest, source, replace)
    with temporary_name(os.path.dirname(target)) as new:

        def remove() -> None:
            shutil.rmtree(new, ignore_errors=True)

        with on_interrupt(remove):
            try:
                os.mkdir(new, os.stat(source).st_mode & 0o777 | stat.S_IRWXU)
                yield new
                _require_replaceable(dest, source, replace)
                _set_times(new, modified, of_folders=False)
                kept = _carry_over(target, new, source, levels) if os.path.exists(target) else None
                _set_permissions(new, target, source, levels)
                _set_times(new, modified, of_folders=True)
                with suppress(OSError, AttributeError):
                    os.setxattr(new, _ORIGIN, _origin(source))
                if kept is None:
                    os.rename(new, target)
                else:
                    _replace(target, new, source, levels, kept)
            finally:
                remove()


def _origin(source: str) -> bytes:
    import hashlib  # It loads OpenSSL, which would slow every start.

    return hashlib.sha256(os.fsencode(os.path.realpath(source))).hexdigest().encode()


def _metadata_of(level: str) -> str:
    path = os.path.join(level, "zarr.json")
    return path if os.path.exists(path) else os.path.join(level, ".zarray")


def _require_replaceable(dest: str, source: str, replace: bool) -> None:
    if not os.path.exists(dest) or (os.path.isdir(dest) and not os.listdir(dest)):
        return
    if not replace:
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), dest)
    if not is_store(dest):
        raise ImageError(f"cannot write {dest}: only a Zarr folder may be replaced by one")
    if not (os.path.samefile(source, dest) or is_earlier_result(dest, source)):
        raise ImageError(f"cannot write {dest}: it holds another image; remove it or name another")


def _set_permissions(new: str, old: str, source: str, levels: layout.Levels) -> None:
    """What is replaced keeps its mode and owner. What is new is no more open than its source."""
    for path, is_folder in [*layout.walk(new, follow_links=False), ("", True)]:
        made, replaced, original = (os.path.join(x, path) for x in (new, old, source))
        if os.path.islink(made):
            continue
        if os.path.exists(replaced) and os.path.isdir(replaced) == is_folder:
            copy_permissions(replaced, made)
            continue
        if not os.path.exists(original):  # A chunk that the source did not store.
            original = os.path.join(source, layout.level_of(path, levels) or "")
        allowed = os.stat(original).st_mode | (stat.S_IRWXU if is_folder else 0o600)
        if (mode := stat.S_IMODE(os.stat(made).st_mode)) & ~allowed & 0o777:
            with suppress(OSError):  # FAT has no modes.
                os.chmod(made, mode & (allowed | ~0o777))


def _set_times(store: str, modified: int | None, of_folders: bool) -> None:
    """Files come before the user's own are linked in among them, and folders after."""
    if modified is not None:
        for path, is_folder in [*layout.walk(store, follow_links=False), ("", True)]:
            if is_folder == of_folders:
                set_time(os.path.join(store, path), modified)


def _replace(old: str, new: str, source: str, levels: layout.Levels, kept: _Files) -> None:
    with uninterrupted:
        _exchange(old, new)
        try:
            _carry_over(new, old, source, levels, kept)  # Any that came during the first pass.
        except BaseException:
            _exchange(old, new)
            raise


def _carry_over(
    old: str, new: str, source: str, levels: layout.Levels, done: _Files | None = None
) -> _Files:
    """Links the user's files into the new store, so that at no moment are they missing.

    Returns those that it has dealt with, and passes over those that are `done`.
    """
    done = done or set()
    for path, is_folder in layout.walk(old, follow_links=False):
        kept, place, original = (os.path.join(x, path) for x in (old, new, source))
        if layout.holds_chunks(path, is_folder, levels) or layout.describes_level(path, levels):
            continue
        if (key := (path, (status := os.lstat(kept)).st_ino)) in done:
            continue
        done.add(key)
        if is_folder:
            os.makedirs(place, exist_ok=True)
            continue
        if os.path.islink(kept) and os.path.isdir(place):
            if any(f"{level}/".startswith(f"{path}/") for level in levels):
                continue  # The new pixels take the link's place; what it led to is untouched.
            if layout.holds_chunks(path, True, levels):
                continue
            shutil.rmtree(place)
        elif os.path.lexists(place):
            # In place, `original` is `kept` or its link, so the user's own file always stays.
            if os.path.exists(original) and os.lstat(original).st_mtime_ns > status.st_mtime_ns:
                continue
            os.unlink(place)
        os.makedirs(os.path.dirname(place), exist_ok=True)
        try:
            os.link(kept, place, follow_symlinks=False)
        except OSError:  # FAT and some network shares have no hard links.
            shutil.copy2(kept, place, follow_symlinks=False)
    return done


def _exchange(first: str, second: str) -> None:
    """Swaps two folders: in one step where the system can, and otherwise in three."""
    import ctypes

    with suppress(AttributeError):
        paths = os.fsencode(first), os.fsencode(second)
        if ctypes.CDLL(None).renameat2(_HERE, paths[0], _HERE, paths[1], _EXCHANGE) == 0:
            return
    # Not a temporary name, which the manual calls safe to delete after a power cut.
    os.rename(first, aside := f"{first}.replaced-{os.urandom(4).hex()}")
    try:
        os.rename(second, first)
    except OSError:
        os.rename(aside, first)
        raise
    os.rename(aside, second)


def _require_zarr() -> None:
    """The codecs are imported only here, since they are slow to load and --help needs none."""
    from denoisecli.formats import codec

    codec.load_module("zarr")
