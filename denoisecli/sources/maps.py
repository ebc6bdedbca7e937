"""The removed noise and a method's maps, as 8-bit images that any viewer opens."""

import numpy as np

from denoisecli.formats import Encoding, codec, exif
from denoisecli.formats.depth import Scale, rescale, type_scale
from denoisecli.formats.document import Document, Metadata, plain_page
from denoisecli.image.scene import Pixels
from denoisecli.methods.catalogue import METHOD_NAMES, load_method
from denoisecli.pipeline.finish.finisher import MAPS
from denoisecli.sources.parts import Part

REMOVED, FRAMES = "removed", "frames"
_SAMPLE_SIZE = 1 << 18
_OUTLIERS = 0.1
"""The percentage of values, at each end, that may be clipped."""
_LONG_TAIL = 10
"""With its top this far above its median, a map is nearly black on a linear scale."""


def map_suffixes(method: str) -> set[str]:
    """Every key that `render_maps` might give under this method."""
    methods = METHOD_NAMES if method == "auto" else (method,)
    names = [*MAPS, *(name for each in methods for name in load_method(each).maps)]
    return {f".{name}.{extension}" for name in (REMOVED, *names) for extension in ("png", "tif")}


def removed_noise(before: Pixels, after: Pixels, rgb: bool) -> Pixels:
    """With the channel last. Bands that are not colours are averaged."""
    with np.errstate(all="ignore"):
        removed: Pixels = np.subtract(before, after, dtype=np.result_type(before, np.float32))
        return removed if rgb else removed.mean(axis=-1, keepdims=True)


def render_maps(
    document: Document, parts: list[Part], maps: list[dict[str, Pixels]]
) -> dict[str, bytes]:
    """One file for each name: a PNG, or a TIFF with a page for each of the document's.

    `maps` has each part's maps, with the channel last.
    """
    files = {}
    for name in dict.fromkeys(name for found in maps for name in found):
        planes = []
        for part, found in zip(parts, maps, strict=True):
            for index, number in enumerate(part.pages):
                page = document.pages[number]
                blank = np.broadcast_to(np.float32("nan"), (*page.samples.shape[:2], 1))
                values = part.split(found[name])[index] if name in found else blank
                planes.append((number, exif.upright(values, page.metadata.orientation)))
        planes.sort(key=lambda numbered: numbered[0])
        extension = "png" if len(planes) == 1 else "tif"
        files[f".{name}.{extension}"] = _render(name, [values for _, values in planes], extension)
    return files


def _render(name: str, planes: list[Pixels], extension: str) -> bytes:
    """On one scale for all pages, which the file's description states."""
    scale, logarithmic = _choose_scale(_sample(planes), centred=name == REMOVED)
    legend = f"{name}: black is {scale.black:.6g}, white is {scale.white:.6g}"
    metadata = Metadata(text={"Description": legend + ", logarithmic" * logarithmic})
    shown = Scale(*np.log(scale)) if logarithmic else scale
    pages = []
    for values in planes:
        if name == REMOVED:
            values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
        elif logarithmic:
            values = np.log(np.maximum(values, scale.black))
        levels, _ = rescale(values, shown, type_scale("uint8"), "uint8")
        pages.append(plain_page(levels, metadata=metadata))
    return codec.encode(Document(pages, extension), Encoding())[0]


def _sample(planes: list[Pixels]) -> Pixels:
    """Without zeros, or the few lines of an edge map would be taken for outliers."""
    step = max(1, int((sum(plane.size for plane in planes) / _SAMPLE_SIZE) ** 0.5))
    values = np.concatenate([plane[::step, ::step].ravel() for plane in planes]).astype(float)
    sample: Pixels = values[np.isfinite(values) & (values != 0)]
    return sample


def _choose_scale(values: Pixels, centred: bool) -> tuple[Scale, bool]:
    """A range that a few extreme values do not flatten, and whether to show it logarithmically."""
    if not values.size:
        return Scale(-1 if centred else 0, 1), False
    low, median, high = np.percentile(values, [_OUTLIERS, 50, 100 - _OUTLIERS]).tolist()
    if centred:
        return Scale(-max(-low, high), max(-low, high)), False
    if low > 0 and high > _LONG_TAIL * median:
        return Scale(low, high), True
    return Scale(min(low, 0), max(high, 0)), False
