"""Which TIFF tags describe the stored bytes, and metadata to and from the others."""

import re

from denoisecli.formats import exif
from denoisecli.formats.directory import (
    ASCII,
    BYTE,
    EXIF,
    GPS,
    SUB_IMAGES,
    UNDEFINED,
    Directory,
    Tag,
    Tags,
)
from denoisecli.formats.document import Metadata, Page, as_comments, decode_text

SUBFILE_TYPE, WIDTH, HEIGHT, BITS, PHOTOMETRIC, DESCRIPTION = 254, 256, 257, 258, 262, 270
STRIP_OFFSETS, SAMPLES, STRIP_SIZES, COLOUR_MAP = 273, 277, 279, 320
TILE_OFFSETS, TILE_SIZES, EXTRA_SAMPLES, NO_DATA = 324, 325, 338, 42113
METAMORPH_PLANES, SIGNATURE = 33629, 52545

STRUCTURE = frozenset(
    (
        *(WIDTH, HEIGHT, BITS, 259, PHOTOMETRIC, 266, STRIP_OFFSETS, SAMPLES, 278, STRIP_SIZES),
        *(284, 288, 289, 292, 293, 317, COLOUR_MAP, 322, 323, TILE_OFFSETS, TILE_SIZES),
        *(SUB_IMAGES, EXTRA_SAMPLES, 339, 347, *range(512, 522), 32997, 32998, 50674),
    )
)
"""Sizes, offsets, sample layout and codec parameters: these are written afresh."""
YCBCR = frozenset(range(529, 533))

_XMP, _IPTC, _ICC, _HISTORY, _LAYERS = 700, 33723, 34675, 37395, 37724
_COMPRESSION, _RAW_PHOTOMETRICS = 259, (32803, 34892)
_RAW_CODECS = (262, 32767, 32769, 32770, 32772, 34713, 65535)
_ONE_BY_DEFAULT = (266, 284, 317, 339)
_SAMPLE_RANGE = (280, 281, 301, 340, 341)
_METAMORPH = (33628, METAMORPH_PLANES, 33630, 33631)
_TEXT = {
    269: "Title",
    DESCRIPTION: "Description",
    305: "Software",
    315: "Author",
    33432: "Copyright",
}
_CAMERA = (271, 272, 306, EXIF, GPS)
_ALSO_IN_EXIF = (exif.ORIENTATION, 305, 315, 33432)
_PRIVATE = {
    **dict.fromkeys((33550, 33922, 34264, 34735), "geo tags"),
    42112: "GDAL metadata",
    NO_DATA: "the no-data value",
    _LAYERS: "Photoshop layers",
    50839: "ImageJ labels and colour tables",
}


def holds_raw_samples(directory: Directory) -> bool:
    is_mosaic = directory.number(PHOTOMETRIC) in _RAW_PHOTOMETRICS
    return is_mosaic or directory.number(_COMPRESSION) in _RAW_CODECS


def text_tag(text: str) -> Tag:
    return Tag(ASCII, text.replace("\0", " ").encode() + b"\0")


def with_note(tags: Tags, note: str) -> Tags:
    """In ImageHistory, since ImageJ, OME and others parse the description."""
    if not note:
        return tags
    earlier = [decode_text(tags[_HISTORY].value)] if _HISTORY in tags else []
    return tags | {_HISTORY: text_tag("\n".join([*earlier, note]))}


def read_metadata(directory: Directory, order: str) -> Metadata:
    tags, orientation = directory.tags, exif.orientation_of(directory)
    resolution = exif.resolution_of(directory)
    camera = {code: tags[code] for code in _CAMERA if code in tags}
    block = None
    if camera or orientation != 1:
        camera |= {code: tags[code] for code in _ALSO_IN_EXIF if code in tags}
        block = exif.build(camera | exif.display_tags(orientation, resolution), order)
    text = {key: decode_text(tags[code].value) for code, key in _TEXT.items() if code in tags}
    private = [name for code, name in _PRIVATE.items() if code in tags]
    if (note := exif.maker_note(directory)) and not exif.can_pin(note):
        private.append("the place of the maker note, on which its offsets may depend")
    return Metadata(
        icc=directory.raw(_ICC),
        exif=block,
        xmp=directory.raw(_XMP),
        iptc=directory.raw(_IPTC),
        resolution=resolution,
        text={key: value for key, value in text.items() if value and not _is_writer_note(value)},
        orientation=orientation,
        private=tuple(private),
    )


def _is_writer_note(text: str) -> bool:
    """What tifffile adds to every file says nothing about the picture."""
    return text == "tifffile.py" or bool(re.fullmatch(r'\{"shape": \[[\d, ]*\]\}', text))


def new_tags(metadata: Metadata) -> Tags:
    """The tags to write for a page that came from another format."""
    camera = exif.parse(metadata.exif).tags
    tags = {code: tag for code, tag in camera.items() if code not in STRUCTURE | YCBCR}
    tags.pop(SUBFILE_TYPE, None)
    tags |= exif.display_tags(metadata.orientation, metadata.resolution)
    blocks = (
        (_ICC, UNDEFINED, metadata.icc),
        (_XMP, BYTE, metadata.xmp),
        (_IPTC, UNDEFINED, metadata.iptc),
    )
    tags |= {code: Tag(kind, block) for code, kind, block in blocks if block}
    text = dict(metadata.text)
    lines = [decode_text(tags[DESCRIPTION].value).strip()] if DESCRIPTION in tags else []
    lines.append(text.pop("Description", ""))
    tags |= {code: text_tag(text.pop(key)) for code, key in _TEXT.items() if key in text}
    if description := "\n".join(dict.fromkeys(filter(None, lines + as_comments(text)))):
        tags[DESCRIPTION] = text_tag(description)
    return tags


def kept_tags(source: Directory, strip: bool, warnings: list[str]) -> Tags:
    """The tags to write for a page that came from a TIFF file."""
    if strip:
        needed = (SUBFILE_TYPE, NO_DATA, *YCBCR)
        return {code: source.tags[code] for code in needed if code in source.tags}
    if any(code in source.tags for code in _METAMORPH):
        warnings.append("MetaMorph's tags, which point into the old file, are not kept")
    if _LAYERS in source.tags:
        warnings.append(
            "its Photoshop layers are copied unfiltered; only the flat image is denoised"
        )
    return {
        code: tag
        for code, tag in source.tags.items()
        if code not in STRUCTURE and code not in (*_METAMORPH, SIGNATURE)
    }


def stated_defaults(source: Directory) -> Tags:
    """Structural tags that spell out the default, as some readers want, and tifffile omits."""
    found = {code: source.tags[code] for code in _ONE_BY_DEFAULT if code in source.tags}
    return {code: tag for code, tag in found.items() if set(tag.numbers()) == {1}}


def for_new_type(tags: Tags, page: Page) -> Tags:
    """Without, or with corrections to, all that speaks of the old type or range of the samples."""
    tags = {code: tag for code, tag in tags.items() if code not in _SAMPLE_RANGE}
    if page.missing is not None and NO_DATA in tags:
        tags[NO_DATA] = text_tag(f"{page.missing:.17g}")
    if DESCRIPTION in tags:
        text, kind = tags[DESCRIPTION].value, page.samples.dtype
        if text.startswith(b"ImageJ="):
            text = re.sub(rb"(?m)^(min|max)=.*\n", b"", text)
        name = b"float" if kind.kind == "f" else kind.name.encode()
        text = re.sub(
            rb"""(<(?:\w+:)?Pixels\b[^>]*?\s(?:Pixel)?Type=["'])\w+""", rb"\g<1>" + name, text
        )
        text = re.sub(rb"""(\sSignificantBits=["'])\d+""", rb"\g<1>%d" % (8 * kind.itemsize), text)
        tags[DESCRIPTION] = Tag(ASCII, text)
    return tags


def without_palette(tags: Tags) -> Tags:
    """Without what spoke of the indices: their no-data value, their range, the array's shape."""
    stale = {NO_DATA, *_SAMPLE_RANGE}
    if DESCRIPTION in tags and tags[DESCRIPTION].value.startswith(b'{"shape":'):
        stale.add(DESCRIPTION)
    return {code: tag for code, tag in tags.items() if code not in stale}
