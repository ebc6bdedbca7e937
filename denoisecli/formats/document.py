"""What a file holds, in terms that every format shares."""

import io
import mmap
from collections.abc import Callable, Hashable, Mapping
from typing import Any, BinaryIO, NamedTuple, TypeAlias, cast

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.image.scene import Pixels

DEFAULT_MAX_PIXELS = 500_000_000

Data: TypeAlias = bytes | mmap.mmap


class DamageError(Exception):
    """The bytes break their format's rules. `codec` adds the format's name."""


class Metadata(NamedTuple):
    """What can be carried from one format to another."""

    icc: bytes | None = None
    exif: bytes | None = None
    """Starts with a TIFF header."""
    xmp: bytes | None = None
    iptc: bytes | None = None
    resolution: tuple[float, float] | None = None
    """Pixels per inch, across and down."""
    text: Mapping[str, str] = {}
    """Under PNG's keywords: "Comment", "Author" and so on."""
    orientation: int = 1
    """As in EXIF, which also holds it whenever it is not 1."""
    private: tuple[str, ...] = ()
    """Names, for a warning, of what only the source's format can hold."""
    cicp: tuple[int, int] | None = None
    """The primaries and the transfer curve, as ITU-T H.273 numbers them. None for plain sRGB."""

    @property
    def is_hdr(self) -> bool:
        """Its curve is PQ or HLG, and it looks quite wrong if taken for anything else."""
        return self.cicp is not None and self.cicp[1] in (16, 18)


def notable_cicp(primaries: int, transfer: int) -> tuple[int, int] | None:
    """None if a picture with no label is shown alike. 2 is unspecified, 1 and 6 are for video."""
    return None if primaries in (1, 2) and transfer in (1, 2, 6, 13) else (primaries, transfer)


class Page(NamedTuple):
    samples: Pixels
    """(row, column, sample), with alpha. Palettes are expanded, and 0 is black."""
    colour: str = "grey"
    """"grey", "rgb", "cmyk", "bands", or the name of a rarer space. Further bands may follow."""
    alpha: int | None = None
    """Which sample is alpha."""
    premultiplied: bool = False
    maximum: int | None = None
    """The largest sample allowed, where it is less than the type's."""
    missing: float | None = None
    """The value that stands for no data."""
    visible: Pixels | None = None
    """(row, column): False for pixels that are not to be filtered, whatever their value."""
    mosaic: bool = False
    """It is known to be a 2x2 colour mosaic."""
    chroma: bool = False
    """It is the Cb or the Cr plane of a picture."""
    noise_line: tuple[float, float] | None = None
    """The camera's own word: the noise's variance is the first times a sample plus the second."""
    unbounded: bool = False
    """The samples are linear light, of any range."""
    rescaled: tuple[float, float] | None = None
    """The gain and the offset that have brought the samples to a new depth."""
    reduced: bool = False
    """A preview, overview or mask of another page."""
    unchanged: bool = True
    """The samples are as they were read, so a palette still fits them."""
    metadata: Metadata = Metadata()
    native: Any = None
    """The plugin's own record of how the page was stored. None after a change of format."""

    @property
    def white(self) -> float:
        """The sample at full brightness or full opacity."""
        if self.samples.dtype.kind == "f":
            return 1.0
        return self.maximum or int(np.iinfo(self.samples.dtype).max)


class Stack(NamedTuple):
    """How pages make up volumes."""

    volumes: list[list[int]]
    """The page numbers of each, in order of depth."""
    spacing: tuple[float, float, float] | None = None
    """Between pages, rows and columns."""
    unit: str | None = None
    """Of the spacing: "m", "mm" or "um"."""
    clips: list[list[int]] | None = None
    """The page numbers of each plane in order of time, if the file has an axis of time."""


class Place(NamedTuple):
    """Of a file that is one slice of a volume."""

    series: Hashable
    """The same for all slices that show one thing from one direction."""
    depth: float
    number: int
    """Tells apart those at one depth."""
    spacing: tuple[float, float]
    """Between rows and between columns, in the unit of the depth."""
    marks: tuple[float, ...] = ()
    """Numbers that may tell one pass through the depths from the next, such as a trigger time."""
    contrast: Hashable = None
    """Tells apart the measurements of a series, such as its echoes."""
    time: tuple[int, ...] = ()


class Animation(NamedTuple):
    delays: list[float]
    """How long each page is shown, in milliseconds."""
    plays: int
    """0 is for ever."""


class Layers(NamedTuple):
    """The names of a file's layers or extensions: those that are pictures, and the others."""

    filtered: tuple[str, ...] = ()
    copied: tuple[str, ...] = ()


class Document(NamedTuple):
    pages: list[Page]
    extension: str
    """Of the format that it was read from or, once converted, is meant for."""
    stack: Callable[[], Stack] | None = None
    """Works out the volumes, if the file has axes. Otherwise the pages are one volume."""
    dimensions: int = 2
    """3 if the format is one of volumes, and 1 for a signal, which is a page of one row."""
    is_mri: bool = False
    """The file says so, or is of a format that mostly holds MRI."""
    lossy: bool = False
    native: Any = None
    """The plugin's own record of the file as a whole. None after a change of format."""
    warnings: tuple[str, ...] = ()
    history: str = ""
    """What was done to it, for a format that records that. The same options give the same text."""
    record: str = ""
    """What was chosen for this image alone: unlike `history`, it differs within a series."""
    layers: Layers = Layers()
    note: str = ""
    """A comment to add to the file, if its format has a place for one and `history` has none."""
    animation: Animation | None = None

    def find_stack(self) -> Stack:
        if self.stack:
            return self.stack()
        return Stack([[number for number, page in enumerate(self.pages) if not page.reduced]])


LOST_SIGNATURE = "its C2PA signature would no longer hold, and is left out"


class PixelBudget:
    """Counts the pixels that headers promise, before any memory is spent on them."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.spent = 0

    def spend(self, pixels: int, samples: int = 1) -> None:
        if pixels <= 0 or samples <= 0:
            raise DamageError("it has no pixels")
        # Every four samples count as a pixel, or a header could hide its size among its bands.
        self.spent += pixels * -(-samples // 4)
        if self.spent > self.limit:
            raise ImageError(f"{self.spent:,} pixels is more than --max-pixels {self.limit:,}")


class _MappedFile(io.RawIOBase):
    """Has a position of its own, and stays open."""

    def __init__(self, data: mmap.mmap) -> None:
        self._data, self._position = data, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, len(self._data))[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        with memoryview(self._data)[self._position : self._position + len(target)] as block:
            target[: len(block)] = block
            self._position += len(block)
            return len(block)


def as_file(data: Data) -> BinaryIO:
    """A file that reads these bytes, without copying them."""
    return io.BytesIO(data) if isinstance(data, bytes) else cast(BinaryIO, _MappedFile(data))


def plain_page(samples: Pixels, **fields: Any) -> Page:
    """Grey, grey and alpha, RGB or RGBA, by the number of samples."""
    samples = samples[..., None] if samples.ndim == 2 else samples
    count = samples.shape[-1]
    alpha = count - 1 if count in (2, 4) else None
    return Page(samples, "rgb" if count >= 3 else "grey", alpha, **fields)


def decode_text(raw: bytes) -> str:
    """Text whose encoding the format leaves open."""
    try:
        return raw.rstrip(b"\0").decode()
    except UnicodeDecodeError:
        return raw.rstrip(b"\0").decode("latin-1")


def as_comments(text: Mapping[str, str]) -> list[str]:
    """For formats whose text has no keywords."""
    return [value if key == "Comment" else f"{key}: {value}" for key, value in text.items()]
