"""A raw colour mosaic in a grey file is taken as four planes of half the size."""

from typing import NamedTuple

import numpy as np

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels

SQUARES = (8, 32)
"""The sides, in pixels, over which each site's mean is taken: for small things, or strong noise."""
SAMPLED = 384
"""Pixels along each side, in evenly spread squares: enough to show any colour that is there."""
FEWEST_SQUARES = 32
"""With fewer, chance alone could give the pattern."""
CONTRAST = 2.0
"""Red and blue must each differ from the greens this many times more than those do between
themselves, in a way that the other does not explain. In grey pictures the ratio is about 1."""
STRENGTH = 0.5
"""Times a square's side, over chance: about a pixel's noise. Demosaicing leaves fainter traces."""
TYPICAL = 0.75
"""The quantile that stands for a difference's size. Hot pixels and thin lines stay above it."""


class Mosaic(NamedTuple):
    picture: Picture
    """A channel for each site of the 2x2 pattern, in the order in which they are stored."""
    shape: tuple[int, ...]

    def restore(self, values: Pixels) -> Pixels:
        """Samples go back to their sites. A map has one value for all four."""
        sites = np.broadcast_to(np.atleast_3d(values), (*values.shape[:2], 4))
        spread = sites.reshape(*values.shape[:2], 2, 2).swapaxes(1, 2)
        whole = spread.reshape(2 * len(values), -1)[: self.shape[0], : self.shape[1]]
        return whole[..., None] if values.ndim == 3 else whole


def find_mosaic(picture: Picture) -> Mosaic | None:
    if len(picture.shape) != 2 or picture.channels != 1:
        return None
    signs = (_is_bayer(_site_means(picture.pixels[..., 0], side), side) for side in SQUARES)
    if min(picture.shape) < 2 or not (picture.raw or any(signs)):
        return None
    visible = None if picture.visible is None else np.asarray(_sites(picture.visible).all(-1))
    packed = picture._replace(pixels=_sites(picture.pixels[..., 0]), visible=visible, mosaic=True)
    return Mosaic(packed, picture.shape)


def _sites(plane: Pixels) -> Pixels:
    """An odd side gets one more line, mirrored so that it has the right colours."""
    if any(length % 2 for length in plane.shape):
        plane = np.pad(plane, [(0, length % 2) for length in plane.shape], "reflect")
    return plane.reshape(len(plane) // 2, 2, -1, 2).swapaxes(1, 2).reshape(len(plane) // 2, -1, 4)


def _is_bayer(means: Pixels, square: int) -> bool:
    """Two sites on a diagonal agree, and the other two stray from them, each in its own way.

    A regular texture has one pattern, stronger or weaker from place to place, so fails the last.
    """
    if len(means) < FEWEST_SQUARES:
        return False
    for greens, others in (([1, 2], [0, 3]), ([0, 3], [1, 2])):
        colours = means[:, others] - means[:, greens].mean(1, keepdims=True)
        directions = colours / (np.hypot(*colours.T)[:, None] + np.finfo(float).tiny)
        _, axes = np.linalg.eigh(directions.T @ directions)
        unexplained, main = np.quantile(np.abs(colours @ axes), TYPICAL, axis=0)
        chance = np.quantile(np.abs(np.diff(means[:, greens])), TYPICAL)
        if unexplained > CONTRAST * chance > 0 and main > STRENGTH * square * chance:
            return True
    return False


def _site_means(plane: Pixels, square: int) -> Pixels:
    """(square, site). Each site's samples are weighted about one centre, so slopes cancel."""
    side = square + 1
    if min(plane.shape) < side:
        return np.empty((0, 4))
    steps = (max(square // 2, length // (SAMPLED // square) // 2 * 2) for length in plane.shape)
    windows = np.lib.stride_tricks.sliding_window_view(plane, (side, side))
    squares = windows[tuple(slice(None, None, step) for step in steps)].astype(np.float64)
    # A triangle lets little of the picture's own detail into the differences.
    weights = np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1)) - 0.5
    along = np.array([weights * (np.arange(side) % 2 == parity) for parity in range(2)])
    along /= along.sum(1, keepdims=True)
    with np.errstate(all="ignore"):
        means = np.einsum("...ix,jx->...ij", np.einsum("...yx,iy->...ix", squares, along), along)
    means = means.reshape(-1, 4)
    varied = np.isfinite(means).all(1) & (squares != squares[..., :1, :1]).any((-2, -1)).ravel()
    return np.asarray(means[varied] / (np.abs(means[varied]).max(initial=0) or 1))
