"""Linear light over more decades than one noise model spans, put on a softer scale."""

from typing import NamedTuple

import numpy as np

from denoisecli.image.blur import blur
from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels

WIDE = 300
"""The ratio of the highlights to the shadows. The general model spans less than this well."""
SAMPLED = 1 << 16
WIDTH = 8
"""Of the blur that finds how much light the noise would cost."""


class Softened(NamedTuple):
    """Straight below the knee, logarithmic above it, and with a slope near 1 at the median."""

    picture: Picture
    source: Pixels
    knee: float
    height: float

    def restore(self, values: Pixels) -> Pixels:
        if values.ndim < self.source.ndim:
            return values
        with np.errstate(all="ignore"):
            removed = np.nan_to_num(
                (self.picture.pixels - values) / self.height, posinf=0, neginf=0
            )
            # The mean of a logarithm is too dark.
            gain = blur(np.moveaxis(np.cosh(removed.clip(-2, 2)), -1, 0).copy(), WIDTH, range(1, 3))
            light = self.knee * np.sinh(values / self.height) * np.moveaxis(gain, 0, -1)
            largest = np.finfo(self.source.dtype).max
            light = light.clip(-largest, largest).astype(self.source.dtype)
        return np.where((values == self.picture.pixels) | np.isnan(values), self.source, light)


def soften(picture: Picture) -> Softened | None:
    values = picture.pixels.ravel()[:: picture.pixels.size // SAMPLED | 1].astype(np.float64)
    if not len(values := np.abs(values[np.isfinite(values) & (values != 0)])):
        return None
    shadows, median, highlights = np.quantile(values, (0.05, 0.5, 0.995))
    if highlights < WIDE * shadows:
        return None
    # Rounded, so that the frames of a video mostly agree.
    knee, height = (float(4 ** np.round(np.log2(x) / 2)) for x in (shadows, median))
    with np.errstate(all="ignore"):
        soft = height * np.arcsinh(picture.pixels.astype(np.float32) / knee)
    return Softened(picture._replace(pixels=soft), picture.pixels, knee, height)
