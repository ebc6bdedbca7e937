"""Fitting a document to the format and depth asked for: refuse, or warn, but never lose quietly."""

from importlib.util import find_spec

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats import codec, exif
from denoisecli.formats.catalogue import BY_EXTENSION, Format
from denoisecli.formats.depth import (
    Scale,
    finite_range,
    has_scale,
    mostly_outside,
    rescale,
    type_scale,
)
from denoisecli.formats.document import Document, Metadata, Page, plain_page
from denoisecli.formats.encoding import DEPTHS, Encoding, find_conflict
from denoisecli.image.scene import Pixels

_METADATA_NAMES = {
    "icc": "ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "iptc": "IPTC",
    "resolution": "resolution",
    "text": "text",
    "cicp": "colour space",
}
_RAW = (BY_EXTENSION["dng"], BY_EXTENSION["raw"])
_UNDEVELOPED = "written undeveloped; to develop it: pip install 'denoisecli[raw]'"
_COLOUR_NAMES = {"rgb": "colour", "cmyk": "CMYK"}
_COLOUR_SAMPLES = {"grey": 1, "rgb": 3, "cmyk": 4}


class Conversion:
    """Made before filtering, so that what cannot be written is refused before it costs time."""

    def __init__(self, source: Document, encoding: Encoding) -> None:
        self.encoding, origin = encoding, BY_EXTENSION[source.extension]
        self.extension = encoding.format or origin.becomes or source.extension
        if self.extension == "pnm" and source.extension in ("pbm", "pgm", "ppm"):
            self.extension = source.extension
        is_zipped_alike = self.extension.endswith(".gz") == source.extension.endswith(".gz")
        if BY_EXTENSION[self.extension] == origin and is_zipped_alike:
            self.extension = source.extension
        if self.extension == "pbm" and encoding.depth:
            self.extension = "pgm"
        self.target = BY_EXTENSION[self.extension]
        self.same_format = self.target == origin or (self.target in _RAW and origin in _RAW)
        # Formats for numbers rather than for pictures get a raw file's samples as they are.
        self._wants_developing = origin in _RAW and (
            "icc" in self.target.metadata or self.extension in ("ppm", "j2k")
        )
        self._develops = self._wants_developing and find_spec("rawpy") is not None
        if self._develops:
            shape = (*source.pages[0].samples.shape[:2], 3)
            source = source._replace(pages=[plain_page(np.broadcast_to(np.uint16(0), shape))])
            if not encoding.depth and (
                "uint16" not in self.target.types or self.extension == "avif"
            ):
                self.encoding = encoding._replace(depth="8")
        self._source_pages, self._source_extension = source.pages, source.extension
        self._check(source)

    @property
    def changes_nothing(self) -> bool:
        """The source's own bytes would do, if its pixels stay as they are."""
        encoding = self.encoding
        asks = encoding.quality or encoding.depth or encoding.strip
        return self.extension == self._source_extension and not asks

    def gains_precision(self, page: Page) -> bool:
        """The output can hold values between the source's, so filtering should not round."""
        if page.samples.dtype.kind == "f" or page.reduced or self._develops:
            return False
        if page.samples.dtype.itemsize > 2:
            return bool(self.encoding.depth) and self.target.name == "FITS"
        kind = self._sample_type(page)
        if "float32" in (kind, DEPTHS.get(self.encoding.depth or "")):
            return True
        if self.encoding.keep_scale:
            return False
        return kind is not None and has_scale(page) and type_scale(kind).white > page.white

    def apply(self, document: Document) -> Document:
        """`document` is the source with new samples, which may be floats in the source's units."""
        warnings: list[str] = []
        if self._develops:
            document = _developed(document)
        elif self._wants_developing:
            warnings.append(_UNDEVELOPED)
        pages = self._change_depth(document.pages, warnings)
        if self.encoding.strip:
            pages = list(map(_stripped, pages))
        document = document._replace(pages=pages, extension=self.extension)
        if not self.same_format:
            document = self._change_format(document, warnings)
        return document._replace(warnings=(*document.warnings, *warnings))

    def _check(self, source: Document) -> None:
        if conflict := find_conflict(self.encoding, self.target):
            raise ImageError(conflict)
        pages = [page for page in source.pages if not page.reduced]
        if not self.same_format:
            origin = BY_EXTENSION[source.extension]
            if self.target.own_only or not origin.converts:
                raise ImageError(f"{origin.name} cannot be converted to {self.target.name}")
            if len(pages) > 1 and not (
                self.target.pages or (source.animation and self.target.animates)
            ):
                name = self.target.name
                raise ImageError(
                    f"{name} holds one image, and this file has {len(pages)}; write TIFF"
                )
            for page in pages:
                _check_page(page, self.target)
                self._sample_type(page)
            if origin.name in ("AVIF", "JPEG XL"):
                _check_hdr(pages[0].metadata, self.target, self.encoding)
            source = source._replace(pages=[page._replace(native=None) for page in pages])
        codec.check(source._replace(extension=self.extension), self.encoding)

    def _sample_type(self, page: Page) -> str | None:
        """What the page must be rescaled to, if anything."""
        name, target = page.samples.dtype.name, self.target
        if self.encoding.depth:
            if self.same_format and target.name in ("NIfTI", "FITS"):
                # These hold physical values, which their plugins keep at any depth.
                return None
            kind = DEPTHS[self.encoding.depth]
            return None if kind == name and page.maximum is None else kind
        if self.same_format:
            return None
        if name in target.types:
            bilevel = target.bilevel and page.maximum == page.samples.shape[-1] == 1
            fits = page.maximum in (None, *(2**bits - 1 for bits in target.depths))
            return None if fits or target.any_maximum or bilevel else name
        if "float32" in target.types and np.can_cast(name, np.float32):
            return "float32"
        depths = [f"--depth {depth}" for depth, kind in DEPTHS.items() if kind in target.types]
        raise ImageError(
            f"{target.name} cannot hold {name} samples; give {' or '.join(depths)} to convert them"
        )

    def _change_depth(self, pages: list[Page], warnings: list[str]) -> list[Page]:
        changed, clipped = [], 0
        stretch = self._find_stretch(pages, warnings)
        for source, page in zip(self._source_pages, pages, strict=True):
            kind = None if source.reduced and not self.same_format else self._sample_type(source)
            if kind is not None and not (self.same_format and source.colour == "mask"):
                page, count = _rescale_page(page, source, kind, stretch)
                clipped += count
            changed.append(page)
        if clipped:
            warnings.append(
                f"{clipped:,} samples were clipped to fit --depth {self.encoding.depth}"
            )
        return changed

    def _find_stretch(self, pages: list[Page], warnings: list[str]) -> Scale | None:
        """The range to spread over the new depth, where it is not the source type's own."""
        if self.encoding.keep_scale:
            return type_scale(DEPTHS[str(self.encoding.depth)])
        first = self._source_pages[0]
        kind = self._sample_type(first) if self.encoding.depth in ("8", "16") else None
        if kind is None or any(
            p.samples.dtype.name in ("uint8", "uint16") for p in self._source_pages
        ):
            return None
        if not mostly_outside(pages, _old_scale(first, kind)):
            return None
        stretch = finite_range(pages)
        warnings.append(
            f"values from {stretch.black:g} to {stretch.white:g} were scaled to fill "
            f"--depth {self.encoding.depth}"
        )
        return stretch

    def _change_format(self, document: Document, warnings: list[str]) -> Document:
        lost: list[str] = []
        kept = [number for number, page in enumerate(document.pages) if not page.reduced]
        if len(kept) < len(document.pages):
            lost.append("previews and masks")
            document = _only_pages(document, kept)
        pages = [_fit_page(page, self.target, lost) for page in document.pages]
        if document.animation and not self.target.animates:
            lost.append("the frames' timing")
        if lost:
            warnings.append(f"not kept in {self.target.name}: {', '.join(dict.fromkeys(lost))}")
        return document._replace(pages=pages, native=None)


def _developed(document: Document) -> Document:
    from denoisecli.formats.raw.developing import develop

    dng, _ = codec.encode(document._replace(extension="dng"), Encoding())
    return document._replace(pages=[develop(dng, document.pages[0].metadata)])


def _stripped(page: Page) -> Page:
    """An HDR picture keeps its colour codes, since it cannot be shown without them."""
    kept = Metadata(cicp=page.metadata.cicp if page.metadata.is_hdr else None)
    return _upright(page)._replace(metadata=kept)


def _check_hdr(metadata: Metadata, target: Format, encoding: Encoding) -> None:
    keeps_profile = metadata.icc and "icc" in target.metadata and not encoding.strip
    if metadata.is_hdr and "cicp" not in target.metadata and not keeps_profile:
        raise ImageError(f"{target.name} cannot say that it is HDR; write PNG, JPEG XL or AVIF")


def _check_page(page: Page, target: Format) -> None:
    height, width, count = page.samples.shape
    if max(height, width) > target.longest_side:
        raise ImageError(f"{target.name} cannot hold more than {target.longest_side} pixels a side")
    bands = count - (page.alpha is not None)
    colour = "grey" if page.colour == "mask" else page.colour
    colour = colour if _COLOUR_SAMPLES.get(colour, bands) == bands else "bands"
    if colour not in target.colours and not (colour == "grey" and "rgb" in target.colours):
        what = f"{bands} bands" if colour == "bands" else _COLOUR_NAMES.get(colour, colour)
        advice = (
            "PPM" if target.module == BY_EXTENSION["ppm"].module and colour == "rgb" else "TIFF"
        )
        raise ImageError(f"{target.name} cannot hold {what}; write {advice}")


def _old_scale(source: Page, kind: str) -> Scale:
    keeps_values = not has_scale(source) or (source.missing is not None and kind == "float32")
    return type_scale(kind) if keeps_values else Scale(0, source.white)


def _rescale_page(page: Page, source: Page, kind: str, stretch: Scale | None) -> tuple[Page, int]:
    old, new = stretch or _old_scale(source, kind), type_scale(kind)
    samples, clipped = rescale(page.samples, old, new, kind)
    if page.alpha is not None and old != Scale(0, source.white):
        alpha = page.samples[..., page.alpha]
        samples[..., page.alpha] = rescale(alpha, Scale(0, source.white), new, kind)[0]
    gain, missing = (new.white - new.black) / (old.white - old.black), page.missing
    if missing is not None:
        absent = np.isnan(page.samples) if np.isnan(missing) else page.samples == missing
        missing, misfits = _keep_apart(samples, absent, np.array([[missing]]), old, new)
        clipped -= misfits
    rescaled = (gain, new.black - gain * old.black)
    page = page._replace(samples=samples, maximum=None, missing=missing, rescaled=rescaled)
    return page._replace(unchanged=False), clipped


def _keep_apart(
    samples: Pixels, absent: Pixels, missing: Pixels, old: Scale, new: Scale
) -> tuple[float, int]:
    """In place, so that no valid sample has the new no-data value. Gives that value, and how many
    samples were counted as clipped only because they had the old one."""
    code, misfits = rescale(missing, old, new, samples.dtype.name)
    value = code.item()
    if samples.dtype.kind != "f":
        samples[(samples == value) & ~absent] = value + (1 if value < new.white else -1)
    return float(value), misfits * int(np.count_nonzero(absent))


def _only_pages(document: Document, kept: list[int]) -> Document:
    stack = document.find_stack()
    renumbered = {old: new for new, old in enumerate(kept)}
    volumes = [[renumbered[old] for old in volume] for volume in stack.volumes]
    pages = [document.pages[number] for number in kept]
    return document._replace(pages=pages, stack=lambda: stack._replace(volumes=volumes, clips=None))


def _fit_page(page: Page, target: Format, lost: list[str]) -> Page:
    page = _fit_alpha(page, target, lost)
    if page.colour == "mask":
        page = page._replace(colour="grey")
    held = set(target.metadata)
    if page.colour == "grey" and "grey" not in target.colours:
        order = [0, 0, 0] if page.alpha is None else [0, 0, 0, 1]
        alpha = None if page.alpha is None else 3
        page = page._replace(samples=page.samples[..., order], colour="rgb", alpha=alpha)
        held.discard("icc")
    if page.metadata.icc and "icc" in held and "cicp" not in held:
        # The profile says the same.
        page = page._replace(metadata=page.metadata._replace(cicp=None))
    if "exif" not in held:
        page = _upright(page)
    dropped = [
        name for name in _METADATA_NAMES if getattr(page.metadata, name) and name not in held
    ]
    lost += [*(_METADATA_NAMES[name] for name in dropped), *page.metadata.private]
    blank = {name: Metadata._field_defaults[name] for name in dropped}
    return page._replace(metadata=page.metadata._replace(**blank), native=None)


def _fit_alpha(page: Page, target: Format, lost: list[str]) -> Page:
    """Straight alpha as the last sample, or none."""
    if page.alpha is None:
        return page
    if page.premultiplied:
        return _fit_alpha(_straighten(page), target, lost)
    if target.alpha and page.alpha == page.samples.shape[-1] - 1:
        return page
    colour, alpha = np.delete(page.samples, page.alpha, -1), page.samples[..., page.alpha]
    if target.alpha:
        return page._replace(samples=np.dstack([colour, alpha]), alpha=colour.shape[-1])
    if (alpha != page.white).any():
        lost.append("transparency")
    return page._replace(samples=colour, alpha=None)


def _straighten(page: Page) -> Page:
    alpha = page.samples[..., page.alpha]
    with np.errstate(all="ignore"):
        values = page.samples * np.where(alpha > 0, page.white / alpha, 1)[..., None]
    if page.samples.dtype.kind != "f":
        values = np.rint(values).clip(0, page.white)
    samples = values.astype(page.samples.dtype)
    samples[..., page.alpha] = alpha
    return page._replace(samples=samples, premultiplied=False)


def _upright(page: Page) -> Page:
    metadata = page.metadata
    if metadata.orientation == 1:
        return page
    if metadata.resolution and metadata.orientation >= 5:
        metadata = metadata._replace(resolution=metadata.resolution[::-1])
    samples = exif.upright(page.samples, metadata.orientation)
    return page._replace(
        samples=samples, unchanged=False, metadata=metadata._replace(orientation=1)
    )
