"""HEIC, through pillow-heif. Its decoder turns the pixels upright."""

import io
from typing import Any

import numpy as np
import pillow_heif

from denoisecli.errors import ImageError
from denoisecli.formats import exif
from denoisecli.formats.document import (
    LOST_SIGNATURE,
    Data,
    Document,
    Metadata,
    Page,
    PixelBudget,
    as_file,
    notable_cicp,
    plain_page,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.heif.container import Container, read_container
from denoisecli.formats.heif.features import features_of, loss_warnings
from denoisecli.formats.plugin import Plugin

DEFAULT_QUALITY = 80
"""The file does not record its own. This is finer than phones use."""
_OTHER_CODINGS = {
    b"unci": "uncompressed pixels",
    b"jpeg": "JPEG coding",
    b"j2k1": "JPEG 2000 coding",
    b"avc1": "AVC coding",
    b"vvc1": "VVC coding",
}


class HeicPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        container = read_container(data)
        _refuse_unsupported(container)
        file = pillow_heif.open_heif(as_file(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
        budget.spend(sum(image.size[0] * image.size[1] for image in file))
        pages = [_page(image, features_of(container)) for image in file]
        warnings = (LOST_SIGNATURE,) * (data.find(b"jumdc2pa") >= 0)
        return Document(pages, "heic", lossy=True, native=container, warnings=warnings)

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        file = pillow_heif.HeifFile()
        for page in document.pages:
            mode, info = page.native
            samples = page.samples
            if samples.itemsize == 2:
                mode, samples = mode.partition(";")[0] + ";16", samples << (16 - info["bit_depth"])
            image = file.add_frombytes(mode, samples.shape[1::-1], samples.tobytes())
            image.info = info
        (primary,) = (at for at, page in enumerate(document.pages) if page.native[1]["primary"])
        chroma = document.pages[primary].native[1].get("chroma")
        quality = encoding.quality or DEFAULT_QUALITY
        file.save(result := io.BytesIO(), quality=quality, chroma=chroma, primary_index=primary)
        self.warnings += loss_warnings(document.native, read_container(result.getvalue()))
        return result.getvalue()


PLUGIN = HeicPlugin


def _refuse_unsupported(container: Container) -> None:
    kinds = {item.kind for item in container.items.values()}
    if not kinds:
        raise ImageError("a HEIF sequence with no still picture is not supported")
    for kind in sorted(kinds & _OTHER_CODINGS.keys()) if b"hvc1" not in kinds else ():
        what = f"HEIF with {_OTHER_CODINGS[kind]} is not supported"
        raise ImageError(f"{what}; convert it first, as with: heif-dec FILE out.png")


def _page(image: Any, private: list[str]) -> Page:
    samples, info = np.array(image), dict(image.info)
    pillow_heif.set_orientation(info)
    codes = info.get("nclx_profile", {})
    cicp = notable_cicp(codes.get("color_primaries", 1), codes.get("transfer_characteristics", 1))
    block = (info.get("exif") or b"").removeprefix(exif.PREFIX) or None
    return plain_page(
        samples,
        premultiplied=image.premultiplied_alpha,
        maximum=2 ** info["bit_depth"] - 1 if samples.itemsize == 2 else None,
        metadata=Metadata(
            info.get("icc_profile"), block, info.get("xmp"), private=(*private,), cicp=cicp
        ),
        native=(image.mode, info),
    )
