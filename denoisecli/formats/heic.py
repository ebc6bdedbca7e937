"""HEIC, through pillow-heif. Its decoder turns the pixels upright."""

import io
from typing import Any

import numpy as np
import pillow_heif

from denoisecli.formats import exif
from denoisecli.formats.document import (
    LOST_SIGNATURE,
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

DEFAULT_QUALITY = 80
"""The file does not record its own. This is finer than phones use."""
_HELPERS = "its depth maps, gain maps and other helper images"


class HeicPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        file = pillow_heif.open_heif(as_file(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
        budget.spend(sum(image.size[0] * image.size[1] for image in file))
        signed = data.find(b"jumdc2pa") >= 0
        return Document(
            list(map(_page, file)), "heic", lossy=True, warnings=(LOST_SIGNATURE,) * signed
        )

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        file = pillow_heif.HeifFile()
        for page in document.pages:
            mode, info = page.native
            samples = page.samples
            if samples.itemsize == 2:
                mode, samples = mode.partition(";")[0] + ";16", samples << (16 - info["bit_depth"])
            image = file.add_frombytes(mode, samples.shape[1::-1], samples.tobytes())
            image.info = info
            if _HELPERS in page.metadata.private:
                self.warnings.append(f"{_HELPERS} are not kept")
        (primary,) = (at for at, page in enumerate(document.pages) if page.native[1]["primary"])
        chroma = document.pages[primary].native[1].get("chroma")
        quality = encoding.quality or DEFAULT_QUALITY
        file.save(result := io.BytesIO(), quality=quality, chroma=chroma, primary_index=primary)
        return result.getvalue()


PLUGIN = HeicPlugin


def _page(image: Any) -> Page:
    samples, info = np.array(image), dict(image.info)
    pillow_heif.set_orientation(info)
    private = [_HELPERS] * bool(info.get("depth_images") or info.get("aux"))
    if info.get("nclx_profile", {}).get("color_primaries", 1) > 2:
        private.append("the colour space")
    block = (info.get("exif") or b"").removeprefix(exif.PREFIX) or None
    return plain_page(
        samples,
        premultiplied=image.premultiplied_alpha,
        maximum=2 ** info["bit_depth"] - 1 if samples.itemsize == 2 else None,
        metadata=Metadata(info.get("icc_profile"), block, info.get("xmp"), private=(*private,)),
        native=(image.mode, info),
    )
