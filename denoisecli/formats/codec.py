"""The way in and out: imageio, given bytes and a plugin by name, and never a file name."""

import contextlib
import gzip
import importlib
import logging
from types import ModuleType
from typing import cast

from imageio.v3 import imopen

from denoisecli.errors import ImageError
from denoisecli.formats.catalogue import (
    BY_EXTENSION,
    HEAD_BYTES,
    UNSUPPORTED,
    extension_of,
    identify,
    refusal_of,
    unread_format,
)
from denoisecli.formats.directory import SUB_IMAGES, Reader
from denoisecli.formats.document import (
    DEFAULT_MAX_PIXELS,
    DamageError,
    Data,
    Document,
    PixelBudget,
    Place,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.plugin import Plugin
from denoisecli.formats.tiff.tags import holds_raw_samples
from denoisecli.formats.video.containers import HOW_TO_GET_FRAMES, identify_video

_MAKE, _DNG_VERSION = 271, 50706

# Without a handler, their remarks on odd files would land on standard error.
for _library in ("imagecodecs", "tifffile", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


def decode(data: Data, max_pixels: int = DEFAULT_MAX_PIXELS, name: str = "") -> Document:
    """Read a file of any supported format. Its name settles only what its content leaves open."""
    return _decode(data, PixelBudget(max_pixels), name)


def count_pixels(data: Data) -> int:
    """From the headers alone, and 0 if those are unreadable.

    Where whole files lie end to end, as in a saved pipe, only the first is counted.
    """
    budget = PixelBudget(0)
    with contextlib.suppress(ImageError):
        _decode(data, budget)
    return budget.spent


def format_of(data: Data, name: str = "") -> str | None:
    """Like `identify`, but it also tells the raw formats that start as TIFF does."""
    extension, named = identify(data[:HEAD_BYTES]), extension_of(name)
    if extension is None and named in ("mrc", "mrcs") and len(data):
        # The oldest of these files have no fixed bytes at all.
        return "mrc"
    if extension != "tif":
        return extension
    with contextlib.suppress(DamageError, StopIteration):
        first = next(Reader(data, lenient=True).chain())
        if _DNG_VERSION in first.tags:
            return "dng"
        # Some makers point to the mosaic only from a private tag, so the name counts too.
        is_named_raw = _MAKE in first.tags and BY_EXTENSION.get(named or "") == BY_EXTENSION["raw"]
        children = first.tags[SUB_IMAGES].children if SUB_IMAGES in first.tags else ()
        if is_named_raw or any(map(holds_raw_samples, (first, *children))):
            return "raw"
    return extension


def _decode(data: Data, budget: PixelBudget, file_name: str = "") -> Document:
    extension = format_of(data, file_name)
    if extension is None:
        if unread := unread_format(file_name):
            raise ImageError(refusal_of(unread))
        if identify_video(data[:HEAD_BYTES]):
            cause = "only a method reads the frames of a video, and only from a named file"
            raise ImageError(f"{cause}; {HOW_TO_GET_FRAMES}")
        raise ImageError("not an image in a known format" if len(data) else "the file is empty")
    if extension in UNSUPPORTED:
        raise ImageError(refusal_of(UNSUPPORTED[extension]))
    name = BY_EXTENSION[extension].name
    with _open(data, "r", extension) as file:
        try:
            file.name = file_name
            return file.read_document(budget)
        except EOFError:
            raise ImageError(f"damaged {name} file: it is cut short") from None
        except (ImageError, MemoryError):
            raise
        except Exception as error:
            # Each codec has classes of its own for bad data, and some let anything through.
            raise ImageError(f"damaged {name} file: {_one_line(error)}") from error


def place_of(data: Data) -> Place | None:
    """From the header of a DICOM file. None for any other, and for one that cannot be read."""
    if identify(data[:HEAD_BYTES]) == "dcm":
        with contextlib.suppress(Exception), _open(data, "r", "dcm") as file:
            return file.place(data)
    return None


def load_module(extension: str) -> ModuleType:
    entry = BY_EXTENSION[extension]
    try:
        return importlib.import_module(f"{__package__}.{entry.module}")
    except ImportError as error:
        if entry.library is None:
            raise
        command = f"pip install 'denoisecli[{entry.extra}]'"
        raise ImageError(f"{entry.name} needs {entry.library}: {command}") from error


def check(document: Document, encoding: Encoding) -> None:
    """Raise ImageError if `encode` is bound to."""
    with _open("<bytes>", "w", document.extension) as file:
        file.check(document, encoding)


def encode(document: Document, encoding: Encoding) -> tuple[bytes, list[str]]:
    """The file's bytes, and warnings."""
    name = BY_EXTENSION[document.extension].name
    with _open("<bytes>", "w", document.extension) as file:
        try:
            data = file.encode(document, encoding)
            is_zipped = document.extension.endswith(".gz")
            return gzip.compress(data, 1, mtime=0) if is_zipped else data, file.warnings
        except (ImageError, MemoryError):
            raise
        except Exception as error:
            raise ImageError(f"cannot write it as {name}: {_one_line(error)}") from error


def _open(resource: Data | str, mode: str, extension: str) -> Plugin:
    module = load_module(extension)
    return cast(Plugin, imopen(resource, mode, plugin=module.PLUGIN))  # type: ignore[call-overload]


def _one_line(error: Exception) -> str:
    text = " ".join(str(error).split())[:200]
    if not isinstance(error, DamageError | ValueError | OSError | RuntimeError) or not text:
        text = f"{type(error).__name__} {text}".strip()
    return text if text.isprintable() else ascii(text)
