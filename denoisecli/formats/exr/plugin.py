"""OpenEXR. Each layer of colour is a page; alpha, depth and other channels are copied."""

import io
import struct
import subprocess
import sys
from typing import Any

import numpy as np
import OpenEXR

from denoisecli.errors import ImageError
from denoisecli.formats.document import (
    DamageError,
    Data,
    Document,
    Layers,
    Metadata,
    Page,
    PixelBudget,
    as_file,
    plain_page,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.exr import headers, layers
from denoisecli.formats.exr.headers import Header
from denoisecli.formats.plugin import Plugin

_TRIAL = "import OpenEXR, io, sys; OpenEXR.File(io.BytesIO(sys.stdin.buffer.read()), True)"
_METADATA = Metadata(private=("the OpenEXR attributes, alpha and other channels",))
_LOSSLESS = ("NO", "RLE", "ZIPS", "ZIP", "PIZ", "HTJ2K256", "HTJ2K32")


class ExrPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        own = headers.read_headers(data)[0]
        for header in own:
            _refuse_unsupported(header)
            left, top, right, bottom = struct.unpack("<4i", header[b"dataWindow"].value)
            budget.spend((right - left + 1) * (bottom - top + 1), len(headers.channels_of(header)))
        file = _open(headers.for_library(data))
        parts = [part.channels for part in file.parts]
        found = [
            (number, layer)
            for number, channels in enumerate(parts)
            for layer in sorted({name[: name.rfind(".") + 1] for name in channels})
        ]
        possible = [
            (number, layer)
            for number, layer in found
            if _colours(parts[number], layer) and layers.may_be_picture(own[number], layer, own)
        ]
        pictures = [x for x in possible if x == (0, "") or layers.is_light(own[x[0]], x[1])]
        pictures = pictures or possible[:1]
        pages = [_page(parts[number], layer) for number, layer in pictures]
        if not pages:
            # A file with no picture is still read, so that it can be copied.
            first = next(iter(parts[0].values())).pixels
            pages = [Page(first[..., None], "mask", metadata=_METADATA, native=[])]
        names = {x: layers.full_name(own[x[0]], x[1]) or "the main layer" for x in found}
        return Document(
            pages,
            "exr",
            native=(file, data),
            layers=Layers(tuple(map(names.pop, pictures)), tuple(names.values())),
        )

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        file, source = document.native
        for page in document.pages:
            for index, channel in enumerate(page.native):
                channel.pixels[...] = page.samples[..., index]
        for part in file.parts:
            name = part.header["compression"].name.removesuffix("_COMPRESSION")
            if name not in _LOSSLESS:
                self.warnings.append(f"compressed with ZIP instead of {name}, which loses detail")
                part.header["compression"] = OpenEXR.ZIP_COMPRESSION
        file.write(written := io.BytesIO())
        return headers.with_source_headers(written.getvalue(), source)


PLUGIN = ExrPlugin


def _open(data: bytes) -> Any:
    """The library tells of damage by printing, to both streams. So another process tries first."""
    trial = subprocess.run([sys.executable, "-P", "-c", _TRIAL], input=data, capture_output=True)
    if trial.returncode or b"Warning" in trial.stdout or b"EXR_ERR" in trial.stderr:
        raise DamageError("it is cut short or corrupt")
    return OpenEXR.File(as_file(data), separate_channels=True)


def _refuse_unsupported(header: Header) -> None:
    if not header.keys() >= {b"channels", b"dataWindow"}:
        raise DamageError("it is cut short or corrupt")
    kinds = {
        "deep": "deep" in headers.text_of(header, b"type"),
        "mipmapped": b"tiles" in header and header[b"tiles"].value[-1] & 0xF,
        "subsampled": headers.is_subsampled(header),
    }
    for kind in filter(kinds.get, kinds):
        raise ImageError(
            f"{kind} OpenEXR cannot be written back; make it flat scanlines of RGB first"
        )


def _colours(channels: dict[str, Any], layer: str) -> list[Any]:
    own = [channels[name] for name in layers.colour_channels(layer, channels)]
    return own if all(channel.pixels.dtype.kind == "f" for channel in own) else []


def _page(channels: dict[str, Any], layer: str) -> Page:
    own = _colours(channels, layer)
    samples, visible = np.dstack([channel.pixels for channel in own]), None
    if (alpha := channels.get(f"{layer}A", channels.get(f"{layer}a"))) is not None:
        # Colour is premultiplied, and may glow where alpha is 0.
        visible = (alpha.pixels != 0) | samples.any(-1)
    return plain_page(samples, visible=visible, unbounded=True, metadata=_METADATA, native=own)
