"""Finding the images in a folder."""

import os
from collections.abc import Collection, Iterator
from typing import NamedTuple

from denoisecli.batch.write.atomic import TEMPORARY_PREFIX
from denoisecli.formats import HEAD_BYTES, identify, is_store
from denoisecli.formats.catalogue import has_image_name
from denoisecli.formats.video.containers import video_extension

# macOS leaves a "._" file of attributes beside each file on a foreign disk. DICOMDIR is an index.
_NEVER_IMAGES = (TEMPORARY_PREFIX, "._", "DICOMDIR")


class Found(NamedTuple):
    path: str
    relative: str
    """The path below the folder that was walked."""
    error: OSError | None = None
    """Set for a folder that cannot be listed."""


def is_within(path: str, folder: str) -> bool:
    """For resolved paths. A folder is within itself."""
    return path == folder or path.startswith(os.path.join(folder, ""))


def find_images(
    folder: str,
    recursive: bool,
    excluded: Collection[str] = (),
    passed_over: list[str] | None = None,
    videos: bool = False,
) -> Iterator[Found]:
    """The images in order of name, each folder's own first. `excluded` folders are not entered.

    A link to a folder is followed only if it leads somewhere new, so that loops end.
    The names of the files that are not images are added to `passed_over`.
    """
    root = os.path.realpath(folder)
    barred = [path for path in map(os.path.realpath, excluded) if not is_within(root, path)]
    entered = set()
    pending = [(folder, "")]
    while pending:
        path, relative = pending.pop()
        real = os.path.realpath(path)
        if real in entered or any(is_within(real, other) for other in barred):
            continue
        entered.add(real)
        try:
            names, subfolders = _list(path, [] if passed_over is None else passed_over, videos)
        except OSError as error:
            yield Found(path, relative, error)
            continue
        for name in names:
            yield Found(os.path.join(path, name), os.path.join(relative, name))
        for name in reversed(subfolders) if recursive else ():
            subfolder = os.path.join(path, name)
            if not _links_back(subfolder, root, real):
                pending.append((subfolder, os.path.join(relative, name)))


def _list(folder: str, passed_over: list[str], videos: bool) -> tuple[list[str], list[str]]:
    """The names of the images and of the subfolders."""
    images: list[str] = []
    subfolders: list[str] = []
    with os.scandir(folder) as entries:
        for entry in entries:
            if os.path.isdir(entry) if entry.is_symlink() else entry.is_dir():
                if not entry.name.startswith(TEMPORARY_PREFIX):
                    (images if is_store(entry.path) else subfolders).append(entry.name)
            elif _is_image(entry) or (videos and _is_video(entry)):
                images.append(entry.name)
            else:
                passed_over.append(entry.name)
    return sorted(images), sorted(subfolders)


def _links_back(path: str, root: str, parent: str) -> bool:
    """Whether `path` is a link to a part of the tree, or to a folder above it."""
    if not os.path.islink(path):
        return False
    target = os.path.realpath(path)
    return is_within(target, root) or is_within(root, target) or is_within(parent, target)


def _is_video(entry: os.DirEntry[str]) -> bool:
    """By name alone, since sound files such as M4A start as videos do."""
    named = video_extension(entry.name) and not entry.name.startswith(_NEVER_IMAGES)
    return bool(named) and os.path.isfile(entry)


def _is_image(entry: os.DirEntry[str]) -> bool:
    """By name or by content. A broken link with an image's name counts, so as to be reported."""
    if entry.name.startswith(_NEVER_IMAGES):
        return False
    is_file = os.path.isfile(entry) if entry.is_symlink() else entry.is_file()
    if has_image_name(entry.name):
        return is_file or not os.path.exists(entry)
    if not is_file:
        return False
    try:
        with open(entry, "rb") as file:
            return identify(file.read(HEAD_BYTES)) is not None
    except OSError:
        return False
