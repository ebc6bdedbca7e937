"""TIFF's pages: tifffile decodes the samples, and we keep every tag as it is."""

import json
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from denoisecli.errors import ImageError
from denoisecli.formats import exif
from denoisecli.formats.directory import SUB_IMAGES, Directory, Reader
from denoisecli.formats.document import (
    LOST_SIGNATURE,
    DamageError,
    Data,
    Document,
    Page,
    PixelBudget,
    as_file,
)
from denoisecli.formats.samples import expand_palette
from denoisecli.formats.tiff import tags
from denoisecli.formats.tiff.coding import Coding, read_coding
from denoisecli.formats.tiff.samples import becomes_rgb, decode_samples, interleave
from denoisecli.formats.tiff.stack import find_stack
from denoisecli.image.scene import Pixels

_COLOURS = {
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.PALETTE: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.MASK: "mask",
    PHOTOMETRIC.SEPARATED: "cmyk",
    PHOTOMETRIC.YCBCR: "YCbCr",
    PHOTOMETRIC.CIELAB: "Lab",
    PHOTOMETRIC.ICCLAB: "Lab",
    PHOTOMETRIC.ITULAB: "Lab",
}
_REFUSED_TAGS = {
    34412: "Zeiss LSM",
    65420: "Hamamatsu NDPI",
}
_TILE_WIDTH, _TILE_HEIGHT, _IMAGE_DEPTH = 322, 323, 32997
_PREVIEW_OR_MASK = 0b101
_MICRO_MANAGER = (54773648).to_bytes(4, "little")


class Stored(NamedTuple):
    directory: Directory
    parent: int | None
    """The page that this one is a sub-image of."""
    coding: Coding
    photometric: int
    """Of the decoded samples."""
    sample_type: str
    white: float
    """These two are as first read, and show whether the depth has changed since."""
    indices: Pixels | None = None
    """If a palette was expanded."""


def read_tiff(data: Data, budget: PixelBudget) -> Document:
    reader = Reader(data)
    found = list(walk(reader.chain(), None, []))
    if not found:
        raise DamageError("it has no pages")
    for directory, _ in found:
        _refuse_unsupported(directory)
    budget.spend(sum(cost_of(directory) for directory, _ in found))
    file = tifffile.TiffFile(as_file(data), _multifile=False, is_scanimage=False, is_mmstack=False)
    pages = []
    for number, (directory, parent) in enumerate(found):
        file.filehandle.seek(directory.offset)
        source = tifffile.TiffPage(file, number)
        if source.dtype is not None and (missing := _no_data(directory, source.dtype)) is not None:
            source.nodata = missing  # For tiles that are absent. tifffile misreads some values.
        planes = _packed_planes(source, directory, data, budget) if len(found) == 1 else []
        for index, samples in enumerate(planes or [decode_samples(source, data)]):
            own = _without_description(directory) if index else directory
            pages.append(_page(samples, source, _stored(source, own, parent, data)))
    if all(page.reduced for page in pages):
        pages = [_on_its_own(page) for page in pages]
    return Document(
        pages,
        "tif",
        stack=lambda: find_stack(file, pages),
        lossy=all(page.native.coding.quality for page in pages),
        native=reader.layout,
        warnings=_losses(data, [directory for directory, _ in found]),
    )


def _losses(data: Data, directories: list[Directory]) -> tuple[str, ...]:
    losses = {
        "Micro-Manager's summary, index and display settings are not kept; each page's own "
        "metadata is": data[8:12] == _MICRO_MANAGER,
        LOST_SIGNATURE: any(tags.SIGNATURE in directory.tags for directory in directories),
        "the maker notes of its later pages have moved, so their offsets may not hold": any(
            map(exif.maker_note, directories[1:])
        ),
    }
    return tuple(filter(losses.get, losses))


def _on_its_own(page: Page) -> Page:
    """A preview or mask with no image beside it is the image."""
    return page._replace(reduced=False, colour="grey" if page.colour == "mask" else page.colour)


def walk(
    directories: Iterable[Directory], parent: int | None, seen: list[int]
) -> Iterator[tuple[Directory, int | None]]:
    for directory in directories:
        seen.append(directory.offset)
        yield directory, parent
        if SUB_IMAGES in directory.tags:
            yield from walk(directory.tags[SUB_IMAGES].children, len(seen) - 1, seen)


def _refuse_unsupported(directory: Directory) -> None:
    names = [name for code, name in _REFUSED_TAGS.items() if code in directory.tags]
    if tags.holds_raw_samples(directory):
        names.append("a page of raw camera samples")
    if directory.number(_IMAGE_DEPTH, 1) > 1:
        names.append("a volume in a single TIFF page")
    if names:
        raise ImageError(f"{names[0]} is not supported; convert it to plain TIFF first")


def cost_of(directory: Directory) -> int:
    """Pixels, as `PixelBudget` counts them. One tile must also fit in memory."""
    width, height, tile_width, tile_height = (
        int(directory.number(code)) for code in (tags.WIDTH, tags.HEIGHT, _TILE_WIDTH, _TILE_HEIGHT)
    )
    samples = int(directory.number(tags.SAMPLES, 1))
    if min(width, height, samples) <= 0:
        raise DamageError("a page has no pixels")
    if tile_width * tile_height > max(4 * width * height, 1 << 24):
        raise DamageError("its tiles are far larger than its pages")
    return width * height * -(-samples // 4)


def _packed_planes(
    source: Any, directory: Directory, data: Data, budget: PixelBudget
) -> list[Pixels]:
    """Large ImageJ stacks, and MetaMorph's, have one directory for planes that lie end to end."""
    count = _declared_planes(source, directory)
    if count < 2:
        return []
    if not source.is_final:
        if source.is_stk:
            raise ImageError("a compressed MetaMorph stack is not supported")
        return []
    start = source.dataoffsets[0]
    end = directory.offset if directory.offset > start else len(data)
    present = (end - start) // source.nbytes
    if present < 2:
        # One page, taken out of a stack along with the stack's description.
        return []
    if present < count:
        raise DamageError("it is cut short")
    budget.spend((count - 1) * cost_of(directory))
    planes = np.frombuffer(
        data, source.parent.byteorder + source.dtype.char, count * source.size, start
    )
    return [interleave(plane) for plane in planes.astype(source.dtype).reshape(-1, *source.shaped)]


def _declared_planes(source: Any, directory: Directory) -> int:
    if tags.METAMORPH_PLANES in directory.tags:
        return len(directory.tags[tags.METAMORPH_PLANES].numbers())
    if source.is_imagej:
        return int(source.parent.imagej_metadata.get("images", 1))
    if '"truncated": true' in (source.shaped_description or ""):
        return int(math.prod(json.loads(source.shaped_description)["shape"]) // source.size)
    return 1


def _without_description(directory: Directory) -> Directory:
    shared = {code: tag for code, tag in directory.tags.items() if code < 32768}
    shared.pop(tags.DESCRIPTION, None)
    return directory._replace(tags=shared)


def _stored(source: Any, directory: Directory, parent: int | None, data: Data) -> Stored:
    photometric = source.photometric
    if tags.PHOTOMETRIC not in directory.tags and source.bitspersample != 1:
        photometric = PHOTOMETRIC.RGB if source.samplesperpixel == 3 else PHOTOMETRIC.MINISBLACK
    if becomes_rgb(source):
        photometric = PHOTOMETRIC.RGB
    if photometric not in _COLOURS:
        raise ImageError(
            f"TIFF colour space {getattr(photometric, 'name', photometric)} is not supported"
        )
    return Stored(directory, parent, read_coding(source, data), photometric, "", 0)


def _page(samples: Pixels, source: Any, stored: Stored) -> Page:
    bits, count = source.bitspersample, samples.shape[-1]
    narrow = samples.dtype.kind == "u" and isinstance(bits, int) and bits < 8 * samples.itemsize
    kinds = source.extrasamples or (
        (EXTRASAMPLE.UNASSALPHA,) if (stored.photometric, count) == (PHOTOMETRIC.RGB, 4) else ()
    )
    extras = dict(enumerate(kinds, count - len(kinds))) if len(kinds) < count else {}
    alpha = next((index for index, kind in extras.items() if kind), None)
    page = Page(
        samples,
        _colour(stored.photometric, count - (alpha is not None)),
        alpha,
        premultiplied=alpha is not None and extras[alpha] == EXTRASAMPLE.ASSOCALPHA,
        maximum=2**bits - 1 if narrow else None,
        missing=_no_data(stored.directory, samples.dtype),
        reduced=_is_reduced(source, stored),
        metadata=tags.read_metadata(stored.directory, source.parent.byteorder),
    )
    if stored.photometric == PHOTOMETRIC.PALETTE:
        page, stored = _with_palette(page, source, stored)
    page = recode(page, stored.photometric)
    return page._replace(
        native=stored._replace(sample_type=page.samples.dtype.name, white=page.white)
    )


def _is_reduced(source: Any, stored: Stored) -> bool:
    is_mask = stored.photometric == PHOTOMETRIC.MASK
    return is_mask or stored.parent is not None or bool(source.subfiletype & _PREVIEW_OR_MASK)


def _colour(photometric: int, bands: int) -> str:
    colour = _COLOURS[PHOTOMETRIC(photometric)]
    if colour in ("rgb", "YCbCr") and bands < 3:
        raise DamageError(f"a colour page has {bands} samples")
    return (
        "bands"
        if colour in ("grey", "cmyk") and bands != {"grey": 1, "cmyk": 4}[colour]
        else colour
    )


def _no_data(directory: Directory, kind: np.dtype[Any]) -> float | None:
    try:
        value = float((directory.raw(tags.NO_DATA) or b"").rstrip(b"\0").replace(b",", b"."))
    except ValueError:
        return None
    if kind.kind != "f":
        fits = math.isfinite(value) and kind.kind in "iu"
        return value if fits and np.iinfo(kind).min <= value <= np.iinfo(kind).max else None
    with np.errstate(over="ignore"):
        # The text is often the type's lowest value, rounded.
        value = float(kind.type(value))
    return None if math.isinf(value) else value


def _with_palette(page: Page, source: Any, stored: Stored) -> tuple[Page, Stored]:
    if source.colormap is None or page.samples.dtype.kind != "u":
        raise DamageError("a page has no palette")
    palette = np.reshape(source.colormap, (3, -1)).T.astype(np.uint16)
    if palette.max() < 256:
        palette = palette.astype(np.uint8)
    elif not (palette % 257).any() or not (palette % 256).any():
        palette = (palette >> 8).astype(np.uint8)
    if source.parent.is_imagej or source.parent.is_ome:
        # A microscope's samples are intensities, and the table only colours them for display.
        private = (*page.metadata.private, "the colour table")
        return page._replace(metadata=page.metadata._replace(private=private)), stored
    samples = expand_palette(page.samples[..., 0], palette, may_be_grey=not page.metadata.icc)
    colour, alpha, white = (
        "rgb" if samples.shape[-1] == 3 else "grey",
        None,
        np.iinfo(samples.dtype).max,
    )
    if page.alpha is not None or page.missing is not None:
        if page.alpha is None:
            opacity = page.samples[..., 0] != page.missing
        else:
            opacity = page.samples[..., page.alpha] / page.white
        alpha = samples.shape[-1]
        samples = np.dstack([samples, np.rint(opacity * white).astype(samples.dtype)])
    expanded = page._replace(
        samples=samples, colour=colour, alpha=alpha, maximum=None, missing=None
    )
    return expanded, stored._replace(indices=page.samples)


def recode(page: Page, photometric: int) -> Page:
    """From stored samples to ones that rise steadily from black, or back again."""
    if page.samples.dtype.kind != "u" or photometric not in (
        PHOTOMETRIC.MINISWHITE,
        PHOTOMETRIC.CIELAB,
    ):
        return page
    samples, white, missing = page.samples.copy(), int(page.white), page.missing
    if photometric == PHOTOMETRIC.CIELAB:
        # a* and b* are signed, in samples that are declared not to be.
        samples[..., 1:3] ^= (white + 1) // 2
    else:
        samples[..., 0] ^= white
        missing = None if missing is None else white - missing
    return page._replace(samples=samples, missing=missing)
