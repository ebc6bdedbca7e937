"""FITS, through astropy. Only the pictures change; tables, errors and masks are copied."""

import io
import math
import re
import warnings
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from denoisecli.errors import ImageError
from denoisecli.formats.arrays import split_pages
from denoisecli.formats.depth import Scale, rescale
from denoisecli.formats.document import (
    DamageError,
    Data,
    Document,
    Metadata,
    Page,
    PixelBudget,
    Stack,
    as_file,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.plugin import Plugin
from denoisecli.image.scene import Pixels

_NOT_PICTURES = re.compile(
    r"(^|[^A-Z])(ERR(OR)?|UNCERT\w*|I?VAR(IANCE)?|STAT|SIGMA|RMS|DQ|QUAL(ITY)?|MASK|BPM|FLAGS?|WHT|"
    r"WEIGHTS?|CTX|CON|SAMP|TIME|EXP(MAP|OSURE)?|AREA|WAVE(LENGTH)?|WCSDVARR|D2IMARR|SEG\w*)($|[^A-Z])"
)
_SUMS = ("CHECKSUM", "DATASUM", "ZHECKSUM", "ZDATASUM")
_STORED = Scale(0, 1)
_GZIP_TIME = np.arange(4, 8)
"""These bytes of a gzip header."""

warnings.filterwarnings("ignore", category=AstropyWarning)


class FitsPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        pictures = [unit for unit in _open(data) if _is_picture(unit)]
        budget.spend(sum(math.prod(unit.shape) // _channels(unit) for unit in pictures) or 1)
        _require_whole(data)
        if not pictures:
            raise ImageError("it holds no picture")
        pages: list[Page] = []
        volumes: list[list[int]] = []
        for unit in pictures:
            own = _pages(unit)
            depth = unit.shape[-3] if len(own) > 1 else 1
            volumes += (len(pages) + np.arange(len(own))).reshape(-1, depth).tolist()
            pages += own
        return Document(pages, "fits", stack=lambda: Stack(volumes), native=data)

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        units, pages, changed = _open(document.native), iter(document.pages), []
        for number, unit in enumerate(units):
            count = math.prod(unit.shape[:-2]) // _channels(unit) if _is_picture(unit) else 0
            own = [next(pages) for _ in range(count)]
            if not all(page.unchanged for page in own):
                _store(unit, own, "; ".join(filter(None, [document.history, document.record])))
                changed.append(number)
        # Again with compressed pictures as the tables that hold them, which is what the sums cover.
        written = _undated(_written(units), changed)
        before, after = (_open(x, as_tables=True) for x in (document.native, written))
        for number in changed:
            for key in _SUMS:
                after[number].header.remove(key, ignore_missing=True)
            if any(key in before[number].header for key in _SUMS):
                after[number].add_checksum(when="Renewed")
        return _written(after)


PLUGIN = FitsPlugin


def _open(data: Data, as_tables: bool = False) -> Any:
    file = as_file(data)
    return fits.open(file, do_not_scale_image_data=True, disable_image_compression=as_tables)


def _written(units: Any) -> bytes:
    units.writeto(file := io.BytesIO(), output_verify="ignore", checksum=False)
    return file.getvalue()


def _undated(data: bytes, numbers: list[int]) -> bytes:
    """Without the time that gzip writes into each tile, so that a rerun gives the same bytes."""
    units = _open(data, as_tables=True)
    zipped = [
        units[at] for at in numbers if units[at].header.get("ZCMPTYPE", "").startswith("GZIP")
    ]
    if not zipped:
        return data
    edited = np.frombuffer(data, np.uint8).copy()
    for unit in zipped:
        start, count = unit.fileinfo()["datLoc"], unit.header["NAXIS2"]
        rows = np.frombuffer(data, unit.columns.dtype.newbyteorder(">"), count, start)
        heap = start + unit.header.get("THEAP", rows.nbytes)
        lengths, places = rows["COMPRESSED_DATA"].astype(np.intp).T
        edited[heap + places[lengths > 0, None] + _GZIP_TIME] = 0
    return edited.tobytes()


def _require_whole(data: Data) -> None:
    last = _open(data, as_tables=True)[-1]
    start, span = (last.fileinfo()[key] for key in ("datLoc", "datSpan"))
    if start + last.size > len(data) or data[start + span : start + span + 1] == b"X":
        raise DamageError("it is cut short")


def _is_picture(unit: Any) -> bool:
    is_image = unit.is_image and len(unit.shape) >= 2 and min(unit.shape) > 0
    return bool(is_image and not _NOT_PICTURES.search(unit.name.upper()))


def _channels(unit: Any) -> int:
    is_colour = unit.shape[:-2] == (3,) and unit.header.get("CTYPE3", "RGB") == "RGB"
    return 3 if is_colour else 1


def _scale(unit: Any) -> Scale:
    zero = unit.header.get("BZERO", 0)
    return Scale(zero, zero + unit.header.get("BSCALE", 1))


def _real_type(unit: Any) -> str:
    """Unsigned integers are stored with half their range taken off."""
    kind, scale = unit.data.dtype, _scale(unit)
    half = 2 ** (8 * kind.itemsize - 1)
    if scale == (half, half + 1) and kind.kind == "i" and kind.itemsize < 8:
        return f"u{kind.name}"
    return str(kind.name) if scale == _STORED else "float64"


def _visible(unit: Any) -> Pixels | None:
    blank = unit.header.get("BLANK")
    return None if blank is None or unit.data.dtype.kind == "f" else unit.data != blank


def _pages(unit: Any) -> list[Page]:
    values, visible, colour = unit.data, _visible(unit), _channels(unit) == 3
    if _scale(unit) != _STORED:
        values = rescale(values, _STORED, _scale(unit), _real_type(unit))[0]
    pages = split_pages(np.moveaxis(values, 0, -1) if colour else values, colour)
    if visible is not None:
        planes = (np.asarray(visible.all(0)) if colour else visible).reshape(-1, *values.shape[-2:])
        pages = [page._replace(visible=plane) for page, plane in zip(pages, planes, strict=True)]
    mosaic = not colour and bool(re.fullmatch("[RGBCMY]{4}", str(unit.header.get("BAYERPAT"))))
    metadata = Metadata(private=("the FITS headers and other extensions",))
    return [page._replace(mosaic=mosaic, metadata=metadata) for page in pages]


def _store(unit: Any, pages: list[Page], history: str) -> None:
    old, header = unit.data, unit.header
    real = np.moveaxis(np.array([page.samples for page in pages]), -1, 1).reshape(old.shape)
    new = (
        real if _scale(unit) == _STORED else rescale(real, _scale(unit), _STORED, old.dtype.name)[0]
    )
    if (visible := _visible(unit)) is not None:
        new, real = np.where(visible & (new != header["BLANK"]), new, old), real[visible]
    for key, extreme in (("DATAMIN", np.nanmin), ("DATAMAX", np.nanmax)):
        if key in header:
            header[key] = extreme(real[np.isfinite(real)]).item()
    old[...] = new
    if isinstance(unit, fits.CompImageHDU):
        unit.data = old
        if old.dtype.kind == "f" or unit.compression_type == "HCOMPRESS_1":
            # Otherwise the values would be quantised afresh.
            unit.compression_type, unit.quantize_level = "GZIP_2", 0
    header.add_history(history)
