"""Copying a store's metadata, labels and tables, byte for byte."""

import os
import shutil

_OF_AN_ARRAY = (".zarray", ".zattrs", "zarr.json")
_OF_A_GROUP = (".zgroup", ".zattrs", ".zmetadata", "zarr.json")


def copy_layout(source: str, dest: str, emptied: list[str]) -> list[str]:
    """All but the chunks of these arrays, and but the metadata of groups, whose paths it gives.

    Until those are copied too, no program takes `dest` for an image.
    """
    withheld = []
    for folder, subfolders, files in os.walk(source, onerror=_raise, followlinks=True):
        path = os.path.relpath(folder, source)
        if path in emptied:
            subfolders.clear()
            files = [name for name in files if name in _OF_AN_ARRAY]
        elif path == os.curdir or any(array.startswith(path + os.sep) for array in emptied):
            withheld += [os.path.join(path, name) for name in files if name in _OF_A_GROUP]
            files = [name for name in files if name not in _OF_A_GROUP]
        os.makedirs(os.path.join(dest, path), exist_ok=True)
        copy_files(folder, os.path.join(dest, path), files)
    return withheld[::-1]


def copy_files(source: str, dest: str, paths: list[str]) -> None:
    for path in paths:
        shutil.copyfile(os.path.join(source, path), os.path.join(dest, path))


def _raise(error: OSError) -> None:
    raise error
