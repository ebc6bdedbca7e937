"""OpenEXR. Each layer of colour is a page; alpha, depth and other channels are copied."""

import io
import re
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
    Metadata,
    Page,
    PixelBudget,
    as_file,
    plain_page,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.plugin import Plugin

_NOT_COLOUR = re.compile(
    r"crypto|depth|normal|position|vector|motion|velocity|matte|mask"
    r"|(^|[._ ])(z|n|p|id|uv)([._ ]|$)",
    re.IGNORECASE,
)
_TRIAL = (
    "import OpenEXR, io, sys;"
    "OpenEXR.File(io.BytesIO(sys.stdin.buffer.read()), True, bool(sys.argv[1]))"
)
_LOSSLESS = ("NO", "RLE", "ZIPS", "ZIP", "PIZ", "HTJ2K256", "HTJ2K32")


class ExrPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        headers = [part.header for part in _open(data, header_only=True).parts]
        for header in headers:
            _refuse_unsupported(header)
            first, last = (corner.tolist() for corner in header["dataWindow"])
            budget.spend(
                (last[0] - first[0] + 1) * (last[1] - first[1] + 1), len(header["channels"])
            )
        file = _open(data, header_only=False)
        pages = [page for part in file.parts for page in _pages(part)]
        if not pages:
            raise ImageError("it has no channels of colour: neither R, G and B nor Y")
        return Document(pages, "exr", native=file)

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        for page in document.pages:
            for index, channel in enumerate(page.native):
                channel.pixels[...] = page.samples[..., index]
        for part in document.native.parts:
            name = part.header["compression"].name.removesuffix("_COMPRESSION")
            if name not in _LOSSLESS:
                self.warnings.append(f"compressed with ZIP instead of {name}, which loses detail")
                part.header["compression"] = OpenEXR.ZIP_COMPRESSION
        document.native.write(file := io.BytesIO())
        return file.getvalue()


PLUGIN = ExrPlugin


def _open(data: Data, header_only: bool) -> Any:
    """The library tells of damage by printing, to both streams. So another process tries first."""
    command = [sys.executable, "-P", "-c", _TRIAL, "1" * header_only]
    trial = subprocess.run(command, input=memoryview(data), capture_output=True)
    if trial.returncode or b"Warning" in trial.stdout or b"EXR_ERR" in trial.stderr:
        raise DamageError("it is cut short or corrupt")
    return OpenEXR.File(as_file(data), separate_channels=True, header_only=header_only)


def _refuse_unsupported(header: dict[str, Any]) -> None:
    kinds = {
        "deep": "deep" in str(header.get("type")),
        "mipmapped": "tiles" in header and header["tiles"].mode != OpenEXR.ONE_LEVEL,
        "subsampled": any(x.xSampling * x.ySampling != 1 for x in header["channels"]),
    }
    for kind in filter(kinds.get, kinds):
        raise ImageError(
            f"{kind} OpenEXR cannot be written back; make it flat scanlines of RGB first"
        )


def _pages(part: Any) -> list[Page]:
    channels, pages = part.channels, []
    metadata = Metadata(private=("the OpenEXR attributes, alpha and other channels",))
    for layer in sorted({name[: name.rfind(".") + 1] for name in channels}):
        if _NOT_COLOUR.search(f"{part.header.get('name', '')}.{layer}"):
            continue
        names = {name[len(layer) :].upper(): name for name in channels if name.startswith(layer)}
        for wanted in (("R", "G", "B"), ("RED", "GREEN", "BLUE"), ("Y",)):
            own = [channels[names[name]] for name in wanted if name in names]
            if len(own) < len(wanted) or "X" in names or own[0].pixels.dtype.kind != "f":
                continue
            samples, visible = np.dstack([channel.pixels for channel in own]), None
            if "A" in names:
                # Colour is premultiplied, and may glow where alpha is 0.
                visible = (channels[names["A"]].pixels != 0) | samples.any(-1)
            pages.append(
                plain_page(samples, visible=visible, unbounded=True, metadata=metadata, native=own)
            )
    return pages
