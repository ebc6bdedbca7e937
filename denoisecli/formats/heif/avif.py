"""AVIF. imagecodecs codes only the pixels, so all else is read from the container and put back."""

import struct

import imagecodecs

from denoisecli.errors import ImageError
from denoisecli.formats import exif
from denoisecli.formats.boxes import Box
from denoisecli.formats.depth import Scale, rescale
from denoisecli.formats.document import (
    DamageError,
    Data,
    Document,
    Metadata,
    Page,
    PixelBudget,
    notable_cicp,
    plain_page,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.heif.av1 import Coding, read_coding
from denoisecli.formats.heif.container import Container, Item, read_container, write_container
from denoisecli.formats.heif.features import XMP_TYPE, features_of, loss_warnings
from denoisecli.formats.plugin import Plugin
from denoisecli.formats.samples import contiguous

DEFAULT_QUALITY = 90
"""For a lossy source, whose file does not record the quality that it was made with."""
_LOSSLESS, _DEEPEST = 100, 12
_SPEED = 8
"""Of 10. The default of 6 takes several times as long, for a file that is a few percent smaller."""
_SRGB, _IDENTITY, _BT601 = (1, 13), 0, 6
_KEPT = (b"pasp", b"clli", b"mdcv", b"amve", b"cclv", b"reve", b"ndwt", b"udes", b"clap")
_ORIENTATIONS = {
    (0, None): 1, (0, 1): 2, (2, None): 3, (0, 0): 4, (1, 0): 5, (3, None): 6, (3, 0): 7,
    (1, None): 8, (2, 0): 2, (2, 1): 4, (3, 1): 5, (1, 1): 7,
}  # fmt: skip
"""EXIF's code for quarter turns to the left, and then a mirror: 0 swaps top and bottom."""


class AvifPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        container = read_container(data)
        if b"moov" in container.boxes:
            command = "ffmpeg -i FILE -plays 0 out.apng"
            raise ImageError(
                f"animated AVIF is not supported; convert it first, as with: {command}"
            )
        picture = container.items[container.primary]
        size = struct.unpack(">4x2I", picture.find(b"ispe") or bytes(12))[::-1]
        budget.spend(size[0] * size[1])
        coding = _coding(container)
        samples = imagecodecs.avif_decode(data, numthreads=1)
        if samples.shape[:2] != size:
            raise DamageError("its picture does not have the size that it states")
        page = plain_page(
            samples,
            maximum=2**coding.bits - 1 if coding.bits > 8 else None,
            metadata=_read_metadata(container, coding),
            native=(container, coding),
        )
        # Only RGB that is stored as it is can be lossless. Grey does not tell, so it is kept so.
        return Document([page], "avif", lossy=coding.matrix != _IDENTITY and page.colour == "rgb")

    def check(self, document: Document, encoding: Encoding) -> None:
        if document.pages[0].white >= 2**_DEEPEST and not encoding.depth:
            raise ImageError("AVIF holds 12 bits at most; give --depth 16 for those, or --depth 8")

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        (page,) = document.pages
        source, coding = page.native or (None, None)
        samples, bits = page.samples, int(page.white).bit_length()
        if bits > _DEEPEST:
            self.warnings.append("written with 12 bits, the most that AVIF holds")
            bits, scale = _DEEPEST, Scale(0, 2**_DEEPEST - 1)
            samples = rescale(samples, Scale(0, page.white), scale, "uint16")[0]
        quality = encoding.quality or (DEFAULT_QUALITY if document.lossy else _LOSSLESS)
        primaries, transfer = page.metadata.cicp or (
            coding.cicp if coding and not encoding.strip else _SRGB
        )
        is_lossy_colour = quality < _LOSSLESS and page.colour == "rgb"
        coded = imagecodecs.avif_encode(
            contiguous(samples[None]),
            quality,
            speed=_SPEED,
            bitspersample=bits,
            pixelformat=(coding.sampling if coding else "444") if is_lossy_colour else None,
            primaries=primaries,
            transfer=transfer,
            matrix=(coding and coding.plain_matrix) or _BT601 if is_lossy_colour else None,
            numthreads=1,
        )
        container = read_container(bytes(coded))
        _add_metadata(container, page, source)
        if source and not encoding.strip:
            self.warnings += loss_warnings(source, container)
        return write_container(container)


PLUGIN = AvifPlugin


def _coding(container: Container) -> Coding:
    """The container's colour codes overrule those of the coded picture."""
    picture = first = container.items[container.primary]
    for number in [number for kind, number in picture.references if kind == b"dimg"][:1]:
        first = container.items[number]
    if first.kind != b"av01":
        raise ImageError("AVIF whose main picture is derived in this way is not supported")
    coding = read_coding(first.content())
    if codes := picture.find(b"colr", b"nclx"):
        primaries, transfer, matrix = struct.unpack_from(">3H", codes, 4)
        return coding._replace(cicp=(primaries, transfer), matrix=matrix)
    return coding


def _read_metadata(container: Container, coding: Coding) -> Metadata:
    picture, block, xmp = container.items[container.primary], None, None
    for item in container.items.values():
        if (b"cdsc", container.primary) in item.references or not item.references:
            if item.kind == b"Exif":
                block = exif.from_box(item.content())
            elif XMP_TYPE in item.label:
                xmp = item.content()
    turns, mirror = picture.find(b"irot"), picture.find(b"imir")
    orientation = _ORIENTATIONS[turns[0] & 3 if turns else 0, mirror[0] & 1 if mirror else None]
    profile = picture.find(b"colr", b"prof") or picture.find(b"colr", b"rICC")
    return Metadata(
        profile[4:] if profile else None,
        exif.with_orientation(block, orientation),
        xmp,
        orientation=orientation,
        private=(*features_of(container), *["the crop"] * bool(picture.find(b"clap"))),
        cicp=notable_cicp(*coding.cicp),
    )


def _add_metadata(container: Container, page: Page, source: Container | None) -> None:
    metadata, items = page.metadata, container.items
    added = [Box(b"colr", b"prof" + metadata.icc)] if metadata.icc else []
    if source:
        old = source.items[source.primary]
        # A crop is in the stored pixels' terms, so it is void once --strip has turned them.
        is_turned = _read_metadata(source, page.native[1]).orientation != metadata.orientation
        kept = [box for kind in _KEPT for box in old.properties if box.kind == kind]
        added += [box for box in kept if not (is_turned and box.kind == b"clap")]
    turns, mirror = next(key for key, code in _ORIENTATIONS.items() if code == metadata.orientation)
    added += [Box(b"irot", bytes([turns]))] if turns else []
    added += [] if mirror is None else [Box(b"imir", bytes([mirror]))]
    for number, item in items.items():
        shared = [box for box in added if box.kind in (b"clap", b"irot", b"imir")]
        item.properties += added if number == container.primary else shared
    for kind, label, content in (
        (b"Exif", b"Exif\0", metadata.exif and exif.as_box(metadata.exif)),
        (b"mime", b"XMP\0" + XMP_TYPE + b"\0", metadata.xmp),
    ):
        if content:
            about = [(b"cdsc", container.primary)]
            items[max(items) + 1] = Item(kind, label, [memoryview(content)], references=about)
