"""How the user wants the output written."""

from typing import NamedTuple

from denoisecli.errors import UsageError
from denoisecli.formats.catalogue import BY_EXTENSION, FORMATS, UNSUPPORTED, Format

DEPTHS = {"8": "uint8", "16": "uint16", "float": "float32"}


class Encoding(NamedTuple):
    """None keeps what the source has."""

    format: str | None = None
    """An extension, without the dot."""
    quality: int | None = None
    depth: str | None = None
    strip: bool = False
    keep_scale: bool = False
    """A new depth holds the same numbers, instead of the same brightness."""


def check_encoding(encoding: Encoding) -> None:
    """Raise UsageError for what is wrong whatever the image."""
    if encoding.quality is not None and not 1 <= encoding.quality <= 100:
        raise UsageError(f"--quality must be a whole number from 1 to 100, not {encoding.quality}")
    if encoding.depth is not None and encoding.depth not in DEPTHS:
        raise UsageError(f"--depth must be one of {', '.join(DEPTHS)}, not {encoding.depth!r}")
    if encoding.keep_scale and encoding.depth is None:
        raise UsageError("--keep-scale needs --depth")
    if encoding.format is None:
        return
    if (target := BY_EXTENSION.get(encoding.format)) is None or target.becomes:
        unknown = UNSUPPORTED.get(encoding.format, f"the format {encoding.format!r}")
        name = target.name if target else unknown
        choices = ", ".join(entry.extensions[0] for entry in FORMATS if not entry.becomes)
        raise UsageError(f"cannot write {name}; choose from {choices}, nii.gz")
    if conflict := find_conflict(encoding, target):
        raise UsageError(conflict)


def find_conflict(encoding: Encoding, target: Format) -> str | None:
    """Why the options cannot apply to this format, if they cannot."""
    if encoding.quality is not None and not target.lossy:
        return f"--quality has no effect on {target.name}, which is lossless"
    is_fixed_depth = encoding.depth and DEPTHS[encoding.depth] not in target.types
    if target.own_only and (is_fixed_depth or encoding.strip):
        flag = f"--depth {encoding.depth}" if is_fixed_depth else "--strip"
        return f"{flag} cannot apply to {target.name}" + "; write TIFF" * target.converts
    if encoding.depth and (DEPTHS[encoding.depth] not in target.types or target.name == "PBM"):
        return f"{target.name} cannot hold --depth {encoding.depth}"
    return None
