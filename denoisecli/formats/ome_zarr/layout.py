"""The files of a store: which are pixels, which are metadata, and which are the user's own.

Nothing here needs the zarr library, so planning a batch can use it cheaply.
"""

import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TypeAlias

Levels: TypeAlias = Mapping[str, int]
"""The paths of arrays within a store, each with its number of axes."""

_OF_AN_ARRAY = (".zarray", "zarr.json")
_OF_A_GROUP = (".zgroup", ".zattrs", ".zmetadata", "zarr.json")
_OF_AN_IMAGE = {"multiscales", "plate", "well", "bioformats2raw.layout"}
_CHUNK_NAME = re.compile(r"(?:c[./])?([0-9]+(?:[./][0-9]+)*)")


def is_plain_group(path: str) -> bool:
    """Whether this is a Zarr group that only holds other things, and is not itself an image."""
    if os.path.isfile(os.path.join(path, ".zgroup")):
        if not os.path.exists(attributes := os.path.join(path, ".zattrs")):
            return True
        with suppress(OSError, ValueError, TypeError), open(attributes, "rb") as file:
            return not _OF_AN_IMAGE & {*json.load(file)}
    with (
        suppress(OSError, ValueError, TypeError, AttributeError),
        open(os.path.join(path, "zarr.json"), "rb") as file,
    ):
        node = json.load(file)
        own = node.get("attributes", {})
        return node.get("node_type") == "group" and not _OF_AN_IMAGE & {*own.get("ome", own)}
    return False


def walk(store: str, follow_links: bool = True) -> Iterator[tuple[str, bool]]:
    """Each path within the store, and whether it is a folder. A folder precedes its contents."""
    pending = [""]
    while pending:
        folder = pending.pop()
        with os.scandir(os.path.join(store, folder)) as listing:
            entries = [(x.name, x.is_dir(follow_symlinks=follow_links)) for x in listing]
        for name, is_folder in entries:
            yield os.path.join(folder, name), is_folder
            if is_folder:
                pending.append(os.path.join(folder, name))


def last_change(store: str) -> int:
    """In nanoseconds. Rewriting a chunk leaves the time of the store's own folder as it was."""
    paths = ["", *(path for path, _ in walk(store))]
    return max(os.stat(os.path.join(store, path)).st_mtime_ns for path in paths)


def level_of(path: str, levels: Levels) -> str | None:
    """The array in whose folder this path lies."""
    while path := os.path.dirname(path):
        if path in levels:
            return path
    return None


def holds_chunks(path: str, is_folder: bool, levels: Levels) -> bool:
    """Whether this is a chunk of one of these arrays, or a folder that nests their chunks."""
    if (level := level_of(path, levels)) is None:
        return False
    name = path[len(level) + 1 :]
    if is_folder:
        return name == "c" or bool(_CHUNK_NAME.fullmatch(name) and "." not in name)
    return chunk_place(name, levels[level]) is not None


def chunk_place(name: str, axes: int) -> tuple[int, ...] | None:
    """A chunk's number along each axis, from its path within its array. None for other files."""
    numbers = _CHUNK_NAME.fullmatch(name)
    place = tuple(map(int, re.split("[./]", numbers[1]))) if numbers else ()
    return place if len(place) == axes else None


def describes_level(path: str, levels: Levels) -> bool:
    folder, name = os.path.split(path)
    return folder in levels and name in _OF_AN_ARRAY


def copy_layout(source: str, dest: str, emptied: Levels) -> list[str]:
    """Copies all but the chunks of these arrays and the metadata of the groups that hold them.

    Returns the paths of that metadata. Until it is copied too, `dest` does not pass for an image.
    """
    withheld = []
    for path, is_folder in walk(source):
        folder, name = os.path.split(path)
        if holds_chunks(path, is_folder, emptied):
            continue
        if name in _OF_A_GROUP and (not folder or any(x.startswith(f"{folder}/") for x in emptied)):
            withheld.append(path)
        elif is_folder:
            os.makedirs(os.path.join(dest, path), exist_ok=True)
        else:
            copy_files(source, dest, [path])
    return withheld[::-1]


def copy_files(source: str, dest: str, paths: list[str]) -> None:
    for path in paths:
        os.makedirs(os.path.dirname(os.path.join(dest, path)), exist_ok=True)
        shutil.copyfile(os.path.join(source, path), os.path.join(dest, path))
