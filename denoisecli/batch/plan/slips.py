"""Sparing the images that a command line names by mistake, or does not name at all."""

import os
import re
from collections.abc import Collection, Iterable, Sequence

from denoisecli.batch.endpoints import contents, is_stream
from denoisecli.batch.plan.job import Job
from denoisecli.errors import UsageError
from denoisecli.formats import HEAD_BYTES, extension_of, identify

_STARTS = {"report": b'{"source": ', "review": b"<!doctype html>"}
_MAP_LEGEND = re.compile(rb": black is [-+.\w]+, white is [-+.\w]+")
"""Every map states its scale in these words."""


def has_contents(path: str) -> bool:
    """Whether writing to `path` would destroy anything."""
    return not is_stream(path) and os.path.isfile(path) and os.path.getsize(path) > 0


def refuse_account_over_image(name: str, path: str) -> None:
    """For "report" or "review": as when the file's name is left out, in `--report *.png out/`."""
    if not has_contents(path):
        return
    try:
        with open(path, "rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError:
        head = b""
    # Text has no zero byte, and nearly every image in a format unknown to us has.
    is_image = extension_of(os.path.realpath(path)) or identify(head) or b"\0" in head
    if is_image and not head.startswith(_STARTS[name]):
        raise UsageError(f"--{name} would replace {path}, which is not a {name}; name another file")


def holds_other_than_map(path: str) -> bool:
    if not has_contents(path):
        return False
    try:
        with open(path, "rb") as file:
            return _MAP_LEGEND.search(contents(file)) is None
    except OSError:
        return True


def refuse_maps_over_images(jobs: Iterable[Job], suffixes: Collection[str]) -> None:
    for job in jobs:
        for path in sorted(f"{job.maps}{suffix}" for suffix in suffixes):
            if holds_other_than_map(path):
                raise UsageError(f"--save-maps would replace {path}, which is not a map")


def refuse_dest_in_place(paths: Sequence[str]) -> None:
    """Whoever gives a DEST expects the sources to be kept."""
    *others, last = paths
    if not others or is_stream(last):
        return
    # After several sources a DEST is a folder, so an image's name there is a missing source.
    if not os.path.exists(last) and (len(others) == 1 or extension_of(last) is None):
        raise UsageError(f"--in-place takes no DEST, and {last} does not exist")
    if all(map(os.path.isfile, others)) and _is_empty_folder(last):
        raise UsageError(f"--in-place takes no DEST, and {last} is an empty folder")


def _is_empty_folder(path: str) -> bool:
    try:
        return not os.listdir(path)
    except OSError:
        return False
