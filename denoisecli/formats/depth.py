"""Changing the type of samples."""

from typing import NamedTuple

import numpy as np

from denoisecli.formats.document import Page
from denoisecli.image.scene import Pixels

_SAMPLES_AT_A_TIME = 1 << 18


class Scale(NamedTuple):
    """The values that stand for black and white."""

    black: float
    white: float


def has_scale(page: Page) -> bool:
    """Signed and wide integers are counts or measurements, with no value that means white."""
    return page.samples.dtype.name in ("uint8", "uint16") or page.samples.dtype.kind == "f"


def type_scale(name: str) -> Scale:
    return Scale(0, 1 if name.startswith("float") else int(np.iinfo(name).max))


def finite_range(pages: list[Page]) -> Scale:
    lows, highs = [], []
    for page in pages:
        values = page.samples[_known(page, page.samples)]
        if values.size:
            lows.append(float(values.min()))
            highs.append(float(values.max()))
    low, high = min(lows, default=0), max(highs, default=1)
    return Scale(low, high if high > low else low + max(1, abs(low)))


def mostly_outside(pages: list[Page], scale: Scale) -> bool:
    """The samples are plainly not on this scale."""
    outside = total = 0
    for page in pages:
        # Zero is on every scale, and fills the background of many measurements.
        values = page.samples[_known(page, page.samples) & (page.samples != 0)]
        outside += int(np.count_nonzero((values < scale.black) | (values > scale.white)))
        total += values.size
    return 2 * outside > total


def _known(page: Page, values: Pixels) -> Pixels:
    known: Pixels = np.isfinite(values)
    return known if page.missing is None else known & (values != page.missing)


def rescale(samples: Pixels, old: Scale, new: Scale, kind: str) -> tuple[Pixels, int]:
    """The samples on a new scale and in a new type, and how many did not fit."""
    result, clipped = np.empty(samples.shape, kind), 0
    gain = (new.white - new.black) / (old.white - old.black)
    step = max(1, _SAMPLES_AT_A_TIME // samples[0].size)
    for start in range(0, len(samples), step):
        with np.errstate(all="ignore"):
            values = (samples[start : start + step].astype(float) - old.black) * gain + new.black
            if result.dtype.kind == "f":
                largest = np.finfo(kind).max
                fitted = np.where(np.isfinite(values), values.clip(-largest, largest), values)
                clipped += int(np.count_nonzero(np.isfinite(values) & (fitted != values)))
            else:
                values, limits = np.rint(values), np.iinfo(kind)
                # The largest 64-bit integers round up, out of range, when they become floats.
                fitted = np.nan_to_num(values).clip(
                    limits.min, np.nextafter(limits.max + 1.0, 0) // 1
                )
                clipped += int(np.count_nonzero(fitted != values))
        result[start : start + step] = fitted
    return result, clipped
