"""TIFF: every page and sub-image, coded as it was, under the tags that it had.

All samples come first and all directories last, since ImageJ expects a stack's planes end to end.
"""

import io

from tifffile import EXTRASAMPLE, PHOTOMETRIC

from denoisecli.errors import ImageError
from denoisecli.formats import exif
from denoisecli.formats.directory import (
    HEADER_BYTES,
    IFD,
    LONG,
    LONG8,
    SHORT,
    SUB_IMAGES,
    Directory,
    Layout,
    Tag,
    Tags,
    Writer,
    make_tag,
)
from denoisecli.formats.document import Data, Document, Page, PixelBudget
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.plugin import Plugin
from denoisecli.formats.samples import palette_warning
from denoisecli.formats.tiff import tags
from denoisecli.formats.tiff.calibration import for_new_values
from denoisecli.formats.tiff.coding import Coded, Coding, choose_coding, compress
from denoisecli.formats.tiff.reading import Stored, read_tiff, recode
from denoisecli.formats.tiff.stack import imagej_tags

_CLASSIC_LIMIT = 2**32 - 2**27
"""Leaves room for the directories."""
_PHOTOMETRICS = {"rgb": PHOTOMETRIC.RGB, "cmyk": PHOTOMETRIC.SEPARATED}
_COLOUR_SAMPLES = {"rgb": 3, "cmyk": 4}


class TiffPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        return read_tiff(data, budget)

    def check(self, document: Document, encoding: Encoding) -> None:
        sources: list[Stored] = [page.native for page in document.pages if page.native]
        if encoding.quality and not any(source.coding.quality for source in sources):
            raise ImageError("--quality has no effect on TIFF, unless it was JPEG- or WebP-coded")
        if encoding.depth and any(page.colour in ("Lab", "YCbCr") for page in document.pages):
            raise ImageError("--depth cannot convert Lab or YCbCr samples")

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        first = document.pages[0]
        layout: Layout = document.native or exif.layout_of(first.metadata.exif)
        tagged = first.native.directory if first.native else exif.parse(first.metadata.exif)
        note = None if encoding.strip else exif.maker_note(tagged)
        file = io.BytesIO(bytes(HEADER_BYTES))
        written = []
        for page in document.pages:
            coded = self._code_page(page, layout, encoding)
            offsets = [append_segment(file, segment, note) for segment in coded.segments]
            written.append((coded.tags, coded.offsets_code, offsets))
        layout = layout._replace(big=layout.big or file.tell() > _CLASSIC_LIMIT)
        kind = LONG8 if layout.big else LONG
        page_tags = [found | {code: make_tag(kind, offsets)} for found, code, offsets in written]
        if document.native is None and document.stack and not encoding.strip:
            page_tags[0] |= imagej_tags(document.stack())
        page_tags[0] = tags.with_note(page_tags[0], document.note)
        writer = Writer(file, layout)
        if note:
            writer.pin(note)
        writer.write_chain(_as_tree(document.pages, page_tags))
        return file.getvalue()

    def _code_page(self, page: Page, layout: Layout, encoding: Encoding) -> Coded:
        stored: Stored | None = page.native
        if stored is None:
            coded = compress(page, Coding(), layout)
            return coded._replace(
                tags=tags.new_tags(page.metadata) | coded.tags | _colour_tags(page)
            )
        kept = tags.kept_tags(stored.directory, encoding.strip, self.warnings)
        same_samples = (page.samples.dtype.name, page.white) == (stored.sample_type, stored.white)
        if not same_samples:
            kept = tags.for_new_type(kept, page)
        if not page.unchanged:
            kept = for_new_values(kept, page, self.warnings)
        page, keeps_colour = self._as_stored(page, stored, same_samples)
        if stored.indices is not None and not keeps_colour:
            kept, same_samples = tags.without_palette(kept), False
        coding = choose_coding(stored.coding, page, same_samples, self.warnings)
        if coding.quality and encoding.quality:
            coding = coding._replace(quality=encoding.quality)
        coded = compress(page, coding, layout)
        colour = _source_colour_tags(stored) if keeps_colour else _colour_tags(page)
        if coding.subsampling:
            del colour[tags.PHOTOMETRIC]
        elif page.colour != "YCbCr":
            kept = {code: tag for code, tag in kept.items() if code not in tags.YCBCR}
        structure = {code: tag for code, tag in coded.tags.items() if code != tags.EXTRA_SAMPLES}
        stated = tags.stated_defaults(stored.directory) if same_samples else {}
        return coded._replace(tags=kept | stated | structure | colour)

    def _as_stored(self, page: Page, stored: Stored, same_samples: bool) -> tuple[Page, bool]:
        """The samples to write, and whether the source's colour tags still describe them."""
        if stored.indices is not None and page.unchanged:
            bits = int(stored.directory.number(tags.BITS, 1))
            maximum = None if bits % 8 == 0 else 2**bits - 1
            return Page(stored.indices, maximum=maximum), True
        if stored.indices is not None or (
            stored.photometric == PHOTOMETRIC.PALETTE and not same_samples
        ):
            self.warnings.append(palette_warning(page))
            return page, False
        if not stored.sample_type.startswith("uint"):
            return page, True
        if stored.photometric == PHOTOMETRIC.MINISWHITE and page.samples.dtype.kind == "f":
            return page, False
        return recode(page, stored.photometric), True


PLUGIN = TiffPlugin


def append_segment(file: io.BytesIO, segment: memoryview, pinned: Tag | None) -> int:
    """Write at the end, or just past the place that is kept for a value, and say where."""
    start = file.seek(0, io.SEEK_END)
    if pinned and pinned.offset - len(segment) < start < pinned.offset + len(pinned.value):
        start = file.seek((pinned.offset + len(pinned.value) + 15) // 16 * 16)
    file.write(segment)
    return start


def _source_colour_tags(stored: Stored) -> Tags:
    source = stored.directory.tags
    kept = {code: source[code] for code in (tags.EXTRA_SAMPLES, tags.COLOUR_MAP) if code in source}
    return kept | {tags.PHOTOMETRIC: make_tag(SHORT, [stored.photometric])}


def _colour_tags(page: Page) -> Tags:
    alpha = EXTRASAMPLE.ASSOCALPHA if page.premultiplied else EXTRASAMPLE.UNASSALPHA
    extras = range(_COLOUR_SAMPLES.get(page.colour, 1), page.samples.shape[-1])
    return {
        tags.PHOTOMETRIC: make_tag(SHORT, [_PHOTOMETRICS.get(page.colour, PHOTOMETRIC.MINISBLACK)]),
        tags.EXTRA_SAMPLES: make_tag(SHORT, [alpha if at == page.alpha else 0 for at in extras]),
    }


def _as_tree(pages: list[Page], page_tags: list[Tags]) -> list[Directory]:
    """The top-level directories, with each sub-image under its parent."""
    children: dict[int | None, list[Directory]] = {}
    for page, found in zip(pages, page_tags, strict=True):
        children.setdefault(page.native and page.native.parent, []).append(Directory(found))
    for parent, directories in children.items():
        if parent is not None:
            page_tags[parent][SUB_IMAGES] = Tag(IFD, children=tuple(directories))
    return children[None]
