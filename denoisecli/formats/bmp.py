"""BMP through Pillow, which leaves the alpha of 32-bit files and the colour profile to us."""

import io
import struct
from typing import NamedTuple

import numpy as np
from PIL import BmpImagePlugin, Image

from denoisecli.errors import ImageError
from denoisecli.formats.document import (
    DamageError,
    Data,
    Document,
    Metadata,
    Page,
    PixelBudget,
    plain_page,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.plugin import Plugin
from denoisecli.formats.samples import expand_palette, palette_warning, per_inch
from denoisecli.image.scene import Pixels

_FILE_HEADER = struct.Struct("<2sI4xI")
_INFO = struct.Struct("<IiiHHIIiiII")
_VERSION_5 = struct.Struct("<4I4s48xIII4x")
"""What follows `_INFO` in the longest header: masks, colour space, intent, the profile's place."""
_BIT_FIELDS, _ALPHA_FIELDS = 3, 6
_BGRA_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)
_EMBEDDED, _SRGB = b"DEBM", b"BGRs"
_PERCEPTUAL = 4


class _Info(NamedTuple):
    size: int
    width: int
    height: int
    """Negative if the rows run downwards."""
    planes: int
    bits: int
    compression: int = 0
    image_size: int = 0
    across_per_metre: int = 0
    down_per_metre: int = 0
    colours: int = 0
    important_colours: int = 0


class BmpPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        info = _read_info(data)
        budget.spend(info.width * abs(info.height))
        end = int.from_bytes(data[2:6], "little")
        if end > len(data) and (info.compression or _raster_end(data, info) > len(data)):
            raise DamageError("it is cut short")
        if end and data[end : end + 2] == b"BM" and end >= _raster_end(data, info):
            raise ImageError(
                "several BMP files end to end are not supported; send PNG or PPM frames"
            )
        across, down = per_inch(info.across_per_metre), per_inch(info.down_per_metre)
        resolution = (across, down) if across > 0 and down > 0 else None
        metadata = Metadata(icc=_read_profile(data, info), resolution=resolution)
        return Document([_read_page(data, info)._replace(metadata=metadata)], "bmp")

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        (page,) = document.pages
        file = io.BytesIO()
        self._as_image(page).save(file, "BMP", dpi=page.metadata.resolution or (0, 0))
        if page.alpha is None and not page.metadata.icc:
            return file.getvalue()
        return _with_longest_header(file.getvalue(), page.metadata.icc or b"")

    def _as_image(self, page: Page) -> Image.Image:
        if page.native is not None:
            if page.unchanged:
                indexed: Image.Image = page.native
                return indexed
            if page.colour != "grey":
                self.warnings.append(palette_warning(page))
        if page.samples.shape[-1] == 1:
            grey = page.samples[..., 0]
            return Image.fromarray(grey.astype(bool) if page.maximum == 1 else grey)
        image = Image.fromarray(page.samples)
        return image.convert("RGBA") if image.mode == "LA" else image


PLUGIN = BmpPlugin


def _read_info(data: Data) -> _Info:
    size = data[_FILE_HEADER.size]
    if len(data) < _FILE_HEADER.size + size:
        raise DamageError("it is cut short")
    layout = _INFO if size >= _INFO.size else struct.Struct("<IHHHH")
    return _Info(*layout.unpack_from(data, _FILE_HEADER.size))


def _raster_end(data: Data, info: _Info) -> int:
    start: int = _FILE_HEADER.unpack_from(data)[2]
    return start + (info.width * info.bits + 31) // 32 * 4 * abs(info.height)


def _read_profile(data: Data, info: _Info) -> bytes | None:
    if info.size != _INFO.size + _VERSION_5.size:
        return None
    *_, space, _, offset, size = _VERSION_5.unpack_from(data, _FILE_HEADER.size + _INFO.size)
    start = _FILE_HEADER.size + offset
    return data[start : start + size] or None if space == _EMBEDDED else None


def _read_page(data: Data, info: _Info) -> Page:
    if info.bits == 32 and info.compression == 0:
        return plain_page(_read_quads(data, info))
    if info.bits in (16, 32) and info.compression in (_BIT_FIELDS, _ALPHA_FIELDS):
        return plain_page(_read_fields(data, info))
    image = BmpImagePlugin.BmpImageFile(io.BytesIO(data))
    if (image.mode, info.bits) in (("1", 4), ("1", 8), ("L", 1), ("L", 4)):
        # Pillow takes a palette of greys to give the depth too, so it is shown one that is tinted.
        first = _FILE_HEADER.size + info.size
        image = BmpImagePlugin.BmpImageFile(io.BytesIO(data[:first] + b"\1" + data[first + 1 :]))
        image.putpalette([0, 0, 0, *(image.getpalette() or [])[3:]])
    samples = np.asarray(image)
    if image.mode == "1":
        return plain_page((samples != 0).astype(np.uint8), maximum=1)
    if image.mode == "P":
        palette = np.array(image.getpalette(), np.uint8).reshape(-1, 3)
        return plain_page(expand_palette(samples, palette), native=image.copy())
    return plain_page(samples)


def _read_fields(data: Data, info: _Info) -> Pixels:
    """Each channel is under a mask, and is stretched to 8 bits."""
    has_alpha = info.size >= _INFO.size + 16 or info.compression == _ALPHA_FIELDS
    masks = struct.unpack_from(f"<{3 + has_alpha}I", data, _FILE_HEADER.size + _INFO.size)
    start, end = _FILE_HEADER.unpack_from(data)[2], _raster_end(data, info)
    if end > len(data) or not all(masks[:3]):
        raise DamageError("it is cut short" if end > len(data) else "a colour has no mask")
    if max(mask.bit_count() for mask in masks) > 8:
        raise ImageError("BMP with over 8 bits to a channel is not supported")
    words = np.frombuffer(data[start:end], f"<u{info.bits // 8}").reshape(abs(info.height), -1)
    words = words[:: -1 if info.height > 0 else 1, : info.width].astype(np.uint32)
    channels = [np.rint((words & mask) * np.float32(255 / mask)) for mask in masks if mask]
    return np.dstack([channel.astype(np.uint8) for channel in channels])


def _read_quads(data: Data, info: _Info) -> Pixels:
    """The fourth byte is meant to be zero, but many programs keep alpha in it."""
    size, end = 4 * info.width * abs(info.height), _raster_end(data, info)
    if end > len(data):
        raise DamageError("it is cut short")
    quads = np.frombuffer(data, np.uint8, size, end - size).reshape(-1, info.width, 4)
    rows = quads[::-1] if info.height > 0 else quads
    return rows[..., [2, 1, 0, 3] if quads[..., 3].any() else [2, 1, 0]]


def _with_longest_header(plain: bytes, profile: bytes) -> bytes:
    info = _read_info(plain)._replace(size=_INFO.size + _VERSION_5.size)
    if info.bits == 32:
        info = info._replace(compression=_BIT_FIELDS)
    _, size, start = _FILE_HEADER.unpack_from(plain)
    size, start = size + _VERSION_5.size, start + _VERSION_5.size
    place = (size - _FILE_HEADER.size, len(profile)) if profile else (0, 0)
    return b"".join(
        [
            _FILE_HEADER.pack(b"BM", size + len(profile), start),
            _INFO.pack(*info),
            _VERSION_5.pack(*_BGRA_MASKS, _EMBEDDED if profile else _SRGB, _PERCEPTUAL, *place),
            memoryview(plain)[_FILE_HEADER.size + _INFO.size :],
            profile,
        ]
    )
