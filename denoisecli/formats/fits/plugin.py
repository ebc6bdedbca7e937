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
    Data,
    Document,
    Layers,
    Metadata,
    Page,
    PixelBudget,
    Stack,
    as_file,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.fits.pictures import find_pictures, guess_pictures, holds_flags, is_image
from denoisecli.formats.fits.structure import checked
from denoisecli.formats.gzipped import is_zipped
from denoisecli.formats.plugin import Plugin
from denoisecli.image.scene import Pixels

_SUMS = ("CHECKSUM", "DATASUM", "ZHECKSUM", "ZDATASUM")
_STORED = Scale(0, 1)
_GZIP_TIME = np.arange(4, 8)
"""These bytes of a gzip header."""

warnings.filterwarnings("ignore", category=AstropyWarning)


class FitsPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        extension, data = "fits.gz" if is_zipped(data) else "fits", checked(data, budget)
        units = list(_open(data))
        images = [number for number, unit in enumerate(units) if is_image(unit)]
        if not images:
            raise ImageError("it holds no picture")
        certain = find_pictures(units)
        pictures = certain or guess_pictures(units)
        # A file with no picture is still read, so that it can be copied or converted.
        read = pictures or images[:1]
        budget.spend(sum(math.prod(units[at].shape) // _channels(units[at]) for at in read))
        if pictures and not certain and holds_flags(units[pictures[0]]):
            pictures = []
        pages: list[Page] = []
        volumes: list[list[int]] = []
        for unit in (units[at] for at in read):
            own = _pages(unit)
            depth = unit.shape[-3] if len(own) > 1 else 1
            volumes += (len(pages) + np.arange(len(own))).reshape(-1, depth).tolist()
            pages += own if pictures else [page._replace(colour="mask") for page in own]
        labels = {at: f"{units[at].name or 'extension'}[{at}]" for at in images}
        return Document(
            pages,
            extension,
            stack=lambda: Stack(volumes),
            native=(data, pictures),
            layers=Layers(tuple(map(labels.pop, pictures)), tuple(labels.values())),
        )

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        source, pictures = document.native
        units, pages, changed = _open(source), iter(document.pages), []
        for number in pictures:
            unit = units[number]
            own = [next(pages) for _ in range(math.prod(unit.shape[:-2]) // _channels(unit))]
            if encoding.depth or not all(page.unchanged for page in own):
                _store(unit, own, as_float=bool(encoding.depth))
                unit.header.add_history(
                    "; ".join(filter(None, [document.history, document.record]))
                )
                changed.append(number)
        if not changed:
            return bytes(source)
        # Again with compressed pictures as the tables that hold them, which is what the sums cover.
        written = _undated(_written(units), changed)
        before, after = (_open(x, as_tables=True) for x in (source, written))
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


def _channels(unit: Any) -> int:
    is_colour = unit.shape[:-2] == (3,) and unit.header.get("CTYPE3", "RGB") == "RGB"
    return 3 if is_colour else 1


def _scale(unit: Any) -> Scale:
    zero = unit.header.get("BZERO", 0)
    return Scale(zero, zero + unit.header.get("BSCALE", 1))


def _offset_type(unit: Any) -> str | None:
    """FITS has no unsigned words or signed bytes: it stores them with half their range moved."""
    kind, header = unit.data.dtype, unit.header
    half = 2 ** (8 * kind.itemsize - 1) * (1 if kind.kind == "i" else -1)
    if kind.kind == "f" or (header.get("BZERO"), header.get("BSCALE", 1)) != (half, 1):
        return None
    return f"u{kind.name}" if kind.kind == "i" else "int8"


def _flipped(values: Pixels, kind: str) -> Pixels:
    """Moves integers by half their range, exactly."""
    bits = values.astype(f"u{values.itemsize}")
    return np.asarray(bits ^ (1 << (8 * values.itemsize - 1))).view(kind)


def _visible(unit: Any) -> Pixels | None:
    blank = unit.header.get("BLANK")
    return None if blank is None or unit.data.dtype.kind == "f" else unit.data != blank


def _pages(unit: Any) -> list[Page]:
    values, visible, colour = unit.data, _visible(unit), _channels(unit) == 3
    if kind := _offset_type(unit):
        values = _flipped(values, kind)
    elif _scale(unit) != _STORED:
        values = rescale(values, _STORED, _scale(unit), "float64")[0]
    pages = split_pages(np.moveaxis(values, 0, -1) if colour else values, colour)
    if visible is not None:
        planes = (np.asarray(visible.all(0)) if colour else visible).reshape(-1, *values.shape[-2:])
        pages = [page._replace(visible=plane) for page, plane in zip(pages, planes, strict=True)]
    mosaic = not colour and bool(re.fullmatch("[RGBCMY]{4}", str(unit.header.get("BAYERPAT"))))
    metadata = Metadata(private=("the FITS headers and other extensions",))
    return [page._replace(mosaic=mosaic, metadata=metadata) for page in pages]


def _store(unit: Any, pages: list[Page], as_float: bool) -> None:
    old, header, visible = unit.data, unit.header, _visible(unit)
    real = np.moveaxis(np.array([page.samples for page in pages]), -1, 1).reshape(old.shape)
    if as_float:
        real = real.astype(np.float32)
        for key in ("BSCALE", "BZERO", "BLANK"):
            header.remove(key, ignore_missing=True, remove_all=True)
        unit.data = real if visible is None else np.where(visible, real, np.float32("nan"))
    else:
        new = real
        if _offset_type(unit):
            new = _flipped(real, old.dtype.name)
        elif _scale(unit) != _STORED:
            new = rescale(real, _scale(unit), _STORED, old.dtype.name)[0]
        old[...] = (
            new if visible is None else np.where(visible & (new != header["BLANK"]), new, old)
        )
    if isinstance(unit, fits.CompImageHDU):
        unit.data = unit.data
        if unit.data.dtype.kind == "f" or unit.compression_type == "HCOMPRESS_1":
            # Otherwise the values would be quantised afresh.
            unit.compression_type, unit.quantize_level = "GZIP_2", 0
    known = real[np.isfinite(real) & (True if visible is None else visible)]
    for key, extreme in (("DATAMIN", np.min), ("DATAMAX", np.max)):
        if key in unit.header and known.size:
            unit.header[key] = extreme(known).item()
