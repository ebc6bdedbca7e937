"""Ways from a Bayer mosaic to colour. Each leaves its own spectrum in the noise."""

from collections.abc import Callable

import cv2
import numpy as np
from numpy.random import Generator

from benchmarks.data import Image

Demosaicer = Callable[[Image, Image], Image]
"""From a mosaic with red at its first pixel, and the gains of the white balance."""
TENT = np.outer([1, 2, 1], [1, 2, 1]) / 4
TAPS = np.array([[2, 0, 2]]) / 4, np.array([[-1, 2, 2, 2, -1]]) / 4
"""For green between two greens: their mean, and the same bent as the pixel's own colour is."""


def in_camera(random: Generator) -> Demosaicer:
    """Bilinear in each colour, in differences from green, or also along edges."""
    method = random.choice(3, p=(0.15, 0.3, 0.55))

    def demosaic(mosaic: Image, gains: Image) -> Image:
        balanced = mosaic * (_sites(mosaic) @ gains)
        return _around_green(balanced, _green(balanced, method == 2, method == 2), method > 0)

    return demosaic


def in_converter(random: Generator) -> Demosaicer:
    """The sharper methods of raw converters, which let noise into the finest colour.

    The white balance may come first or last, and medians may clean the colour afterwards.
    """
    method, balanced_first = random.choice(3, p=(0.55, 0.25, 0.2)), random.random() < 0.65
    strength = 1 if random.random() < 0.5 else random.uniform(0.5, 1.3)
    medians, along_edges = random.integers(1, 4) * (random.random() < 0.15), random.random() < 0.7

    def demosaic(mosaic: Image, gains: Image) -> Image:
        mosaic = mosaic * (_sites(mosaic) @ gains) if balanced_first else mosaic
        if method == 0:
            colour = _gradient_corrected(mosaic, strength)
        else:
            colour = _around_green(mosaic, _green(mosaic, True, along_edges), True)
        if method == 2:
            colour = _refined(mosaic, colour)
        for _ in range(medians):
            green = colour[..., 1:2]
            colour = green + cv2.medianBlur(colour - green, 3)
        return colour if balanced_first else colour * gains

    return demosaic


def _sites(mosaic: Image) -> Image:
    """(row, column, colour): 1 where the pixel measures that colour."""
    return np.tile(np.eye(3, dtype="f4")[[[0, 1], [1, 2]]], (len(mosaic) // 2,) * 2 + (1,))


def _green(mosaic: Image, bent: bool, along_edges: bool) -> Image:
    taps = TAPS[int(bent)]
    across, down = (cv2.filter2D(mosaic, -1, each) for each in (taps, taps.T))
    between_greens = (across + down) / 2
    if along_edges:
        slope = np.array([[1, 0, -1]])
        rough_across, rough_down = (
            cv2.blur(np.abs(cv2.filter2D(np.abs(guess - mosaic), -1, each)), (3, 3))
            for guess, each in ((across, slope), (down, slope.T))
        )
        between_greens = np.where(rough_across < rough_down, across, down)
    return np.where(_sites(mosaic)[..., 1] > 0, mosaic, between_greens)


def _around_green(mosaic: Image, green: Image, guided: bool) -> Image:
    guide = green * np.float32(guided)
    red, _, blue = cv2.split(_sites(mosaic))
    red, blue = (cv2.filter2D((mosaic - guide) * site, -1, TENT) + guide for site in (red, blue))
    return cv2.merge([red, green, blue])


def _refined(mosaic: Image, colour: Image) -> Image:
    """Each pixel takes its finest detail, in every colour, from the one that it measured."""
    smooth = cv2.filter2D(colour, -1, TENT / 4)
    return smooth + (mosaic - (smooth * _sites(mosaic)).sum(-1))[..., None]


def _gradient_corrected(mosaic: Image, strength: float) -> Image:
    """After Malvar, He and Cutler, "High-quality linear interpolation for demosaicing of
    Bayer-patterned color images": bilinear, plus a share of the measured colour's curvature."""
    sites = _sites(mosaic)
    plain = _around_green(mosaic, _green(mosaic, False, False), False)
    second = np.array([[-1, 0, 2, 0, -1]]) / 8
    across, down = (cv2.filter2D(mosaic, -1, taps) for taps in (second, second.T))
    diagonal = cv2.filter2D(mosaic, -1, np.array([[-1, 0, -1], [0, 4, 0], [-1, 0, -1]]) / 8)
    red, green, blue = cv2.split(sites)
    red_rows = (np.arange(len(mosaic)) % 2 == 0)[:, None]
    in_row, in_column = diagonal + across - down / 2, diagonal + down - across / 2
    changes = [
        green * np.where(red_rows, in_row, in_column) + blue * 1.5 * (across + down),
        (red + blue) * (across + down),
        green * np.where(red_rows, in_column, in_row) + red * 1.5 * (across + down),
    ]
    return plain + np.float32(strength) * cv2.merge(changes)
