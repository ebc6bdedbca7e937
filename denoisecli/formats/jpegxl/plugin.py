"""JPEG XL, still or animated. The codestream holds the colour encoding, and boxes all the rest."""

import contextlib

import imagecodecs

from denoisecli.formats import exif
from denoisecli.formats.boxes import Box, name_of, pack_boxes, read_boxes
from denoisecli.formats.document import (
    LOST_SIGNATURE,
    Animation,
    Data,
    Document,
    Metadata,
    Page,
    PixelBudget,
    notable_cicp,
    plain_page,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.jpegxl import library
from denoisecli.formats.jpegxl.library import Colour, Image, Info
from denoisecli.formats.plugin import Plugin

DEFAULT_QUALITY = 95
"""For a lossy source, whose file does not record its own. At 90, fine colour is lost."""
_BARE = b"\xff\x0a"
_START = [Box(b"JXL ", b"\r\n\x87\n"), Box(b"ftyp", b"jxl \0\0\0\0jxl ")]
_FROM_JPEG, _SIGNATURE, _GAIN_MAP = b"jbrd", b"jumb", b"jhgm"
_OF_THE_CODESTREAM = (b"JXL ", b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp", _FROM_JPEG)
_LONGEST_BOX = 1 << 25
_SRGB, _LINEAR = (1, 13), (1, 8)
_PRIMARIES = {1: (1, 1), 2: (1, 1), 9: (9, 1), 11: (11, 11), 12: (11, 1)}
"""libjxl's primaries and white point for each code of H.273."""
_TRANSFERS = {1: 1, 6: 1, 14: 1, 15: 1, 8: 8, 13: 13, 2: 13, 16: 16, 17: 17, 18: 18}
_RELATIVE_INTENT = 1


class JpegXlPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        image = library.decode(data, budget)
        listed = [] if data[:2] == _BARE else list(read_boxes(data))
        boxes = [box for box in listed if box.kind not in _OF_THE_CODESTREAM]
        info, metadata = image.info, _read_metadata(image, boxes)
        is_float = image.frames[0].dtype.kind == "f"
        pages = [
            plain_page(
                frame,
                premultiplied=bool(info.alpha_premultiplied),
                maximum=library.sample_type(info)[1],
                unbounded=is_float and bool(image.colour and image.colour.transfer == _LINEAR[1]),
                metadata=metadata,
            )
            for frame in image.frames
        ]
        delays = [1000 * ticks * info.seconds / max(info.ticks, 1) for ticks in image.durations]
        return Document(
            pages,
            "jxl",
            lossy=not info.uses_original_profile or _FROM_JPEG in dict(listed),
            native=(image._replace(frames=[]), boxes),
            animation=Animation(delays, info.plays) if len(pages) > 1 else None,
        )

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        page = document.pages[0]
        image, boxes = document.native or (_new_image(document), _metadata_boxes(page.metadata))
        if encoding.strip or not document.native:
            image = image._replace(colour=self._colour(page), profile=page.metadata.icc)
        image = image._replace(
            info=_info(page, image.info), frames=[x.samples for x in document.pages]
        )
        quality = encoding.quality or (DEFAULT_QUALITY if document.lossy else None)
        coded = library.encode(image, None if quality == 100 else quality)
        kept = [box for box in boxes if _kind(box) != _SIGNATURE and not encoding.strip]
        if not encoding.strip and len(kept) < len(boxes):
            self.warnings.append(LOST_SIGNATURE)
        if _GAIN_MAP in map(_kind, kept):
            self.warnings.append("its gain map is copied unfiltered")
        if not kept:
            return coded
        own = [*_START, Box(b"jxlc", coded)] if coded.startswith(_BARE) else [*read_boxes(coded)]
        start = next(at for at, box in enumerate(own) if box.kind in (b"jxlc", b"jxlp"))
        return pack_boxes([*own[:start], *kept, *own[start:]])

    def _colour(self, page: Page) -> Colour | None:
        """None if the page's profile says it better."""
        if page.metadata.icc and not page.metadata.is_hdr:
            return None
        primaries, transfer = page.metadata.cicp or (_LINEAR if page.unbounded else _SRGB)
        if primaries not in _PRIMARIES or transfer not in _TRANSFERS:
            self.warnings.append("not kept in JPEG XL: colour space")
        colour = Colour(page.colour == "grey", intent=_RELATIVE_INTENT)
        colour.primaries, colour.white_point = _PRIMARIES.get(primaries, _PRIMARIES[1])
        colour.transfer = _TRANSFERS.get(transfer, _SRGB[1])
        return colour


PLUGIN = JpegXlPlugin


def _kind(box: Box) -> bytes:
    """Any box may lie compressed within another."""
    return box.body[:4] if box.kind == b"brob" else box.kind


def _read_metadata(image: Image, boxes: list[Box]) -> Metadata:
    blocks, private = {}, []
    for box in boxes:
        if (kind := _kind(box)) in (b"Exif", b"xml ") and kind not in blocks:
            with contextlib.suppress(imagecodecs.BrotliError):
                is_packed = box.kind != kind
                body = (
                    imagecodecs.brotli_decode(box.body[4:], out=_LONGEST_BOX)
                    if is_packed
                    else box.body
                )
                blocks[kind] = bytes(body)
                continue
        private.append("the gain map" if kind == _GAIN_MAP else f"its {name_of(kind)} box")
    codes, profile = None, image.profile
    if colour := image.colour:
        own = _PRIMARIES[1] if colour.space else (colour.primaries, colour.white_point)
        primaries = next((code for code, pair in _PRIMARIES.items() if pair == own), None)
        if primaries and colour.transfer in _TRANSFERS:
            codes = notable_cicp(primaries, colour.transfer)
            # libjxl makes up a profile for any picture, and plain sRGB needs none.
            profile = None if (primaries, colour.transfer) == _SRGB else profile
    orientation = image.info.orientation
    block = exif.with_orientation(exif.from_box(blocks.get(b"Exif", b"")), orientation)
    xmp = blocks.get(b"xml ")
    return Metadata(profile, block, xmp, orientation=orientation, private=(*private,), cicp=codes)


def _metadata_boxes(metadata: Metadata) -> list[Box]:
    bodies = {b"Exif": metadata.exif and exif.as_box(metadata.exif), b"xml ": metadata.xmp}
    return [Box(kind, body) for kind, body in bodies.items() if body]


def _new_image(document: Document) -> Image:
    info, durations = library.new_info(), [0]
    if document.animation:
        info.have_animation, info.ticks, info.seconds = True, 1000, 1
        info.plays = document.animation.plays
        # A frame of no duration would be merged with the next.
        durations = [max(round(delay), 1) for delay in document.animation.delays]
    return Image(info, None, None, [], durations)


def _info(page: Page, source: Info) -> Info:
    """The source's, such as its peak brightness and its clock, for the page's present samples."""
    info, samples = Info.from_buffer_copy(source), page.samples
    info.height, info.width = samples.shape[:2]
    info.colour_channels = 3 if page.colour == "rgb" else 1
    info.extra_channels = bool(page.alpha)
    is_same_type = library.sample_type(source) == (samples.dtype.name, page.maximum)
    if not is_same_type or info.extra_channels != source.extra_channels:
        info.bits, info.exponent_bits = int(page.white).bit_length(), 0
        if samples.dtype.kind == "f":
            info.bits, info.exponent_bits = (16, 5) if samples.itemsize == 2 else (32, 8)
        info.alpha_bits = info.bits * info.extra_channels
        info.alpha_exponent_bits = info.exponent_bits * info.extra_channels
    if info.orientation != page.metadata.orientation:
        info.orientation = page.metadata.orientation
        info.intrinsic_width = info.intrinsic_height = 0
    info.have_preview = info.have_timecodes = False
    return info
