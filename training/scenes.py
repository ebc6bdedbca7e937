"""Clean scenes: crops of the pictures that may be trained on, and drawn ones.

Each is (row, column, 3), in float32 from 0 to 1. The ranges of the random settings are meant to be
wider than real pictures', not to match any.
"""

import functools
import math
from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image as Pillow
from PIL import ImageDraw, ImageFont

from benchmarks.data import DATA, Image
from benchmarks.real_sets import TRAINING_PICTURES


def between(random: Generator, low: float, high: float) -> float:
    """Evenly spread in its logarithm."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def blur(image: Image, across: float, down: float | None = None) -> Image:
    return cv2.GaussianBlur(image, (0, 0), across, sigmaY=down or across).reshape(image.shape)


@functools.cache
def _normals() -> Image:
    return np.random.default_rng(0).standard_normal(2**24, np.float32)


def normal(random: Generator, *shape: int) -> Image:
    """Cut from one long run, since drawing them anew took an eighth of an example's time."""
    count = math.prod(shape)
    start = random.integers(len(_normals()) - count)
    return _normals()[start : start + count].reshape(shape).copy()


def smooth_field(random: Generator, side: int, cells: int, channels: int = 1) -> Image:
    coarse = normal(random, cells, cells, channels)
    return cv2.resize(coarse, (side, side), interpolation=cv2.INTER_CUBIC).reshape(side, side, -1)


@functools.cache
def _pictures() -> list[Image]:
    """Those that were never reduced count thrice, since their detail is the finest."""

    def read(paths: Iterable[Path]) -> list[Image]:
        return [np.array(Pillow.open(path).convert("RGB")) for path in sorted(paths)]

    whole = [*DATA.glob("kodak_more/*.png"), *(DATA / "clean" / n for n in TRAINING_PICTURES)]
    return 3 * read(whole) + read(DATA.glob("scenes/*.webp"))


def photograph(random: Generator, side: int, native: bool = False, most_zoom: float = 5) -> Image:
    """Reducing a picture hides its own grain; enlarging it is as soft as a modern sensor's."""
    picture = _pictures()[random.integers(len(_pictures()))]
    zoom = 1 if native else between(random, 0.45, most_zoom)
    taken = min(round(side / zoom), *picture.shape[:2])
    top, left = (random.integers(length - taken + 1) for length in picture.shape[:2])
    crop = picture[top : top + taken, left : left + taken].astype(np.float32) / 255
    if zoom > 1.5:
        crop = blur(crop, random.uniform(0.4, 0.8))
    crop = cv2.resize(crop, (side, side), interpolation=cv2.INTER_AREA if taken > side else 2)
    crop = np.rot90(crop, random.integers(4))
    if random.random() < 0.5:
        crop = crop[..., random.permutation(3)] * random.uniform(0.6, 1, 3).astype(np.float32)
    return np.ascontiguousarray(crop.clip(0, 1))


def any_colour(random: Generator) -> Image:
    tint = random.uniform(-1, 1, 3) * between(random, 0.03, 0.6)
    return (random.uniform(0.03, 0.95) * (1 + tint)).clip(0, 1).astype(np.float32)


def shapes(random: Generator, side: int) -> Image:
    """From a few flat regions to dead leaves."""
    image = np.empty((side, side, 3), np.float32)
    image[:] = any_colour(random)
    count = round(between(random, 1, 400))
    for _ in range(count):
        size = round(between(random, 0.1, 1) * side / count**0.4) + 1
        place, colour = random.integers(side, size=2), any_colour(random).tolist()
        if random.random() < 0.5:
            cv2.circle(image, place.tolist(), size, colour, -1)
        else:
            corners = place + random.integers(-2 * size, 2 * size, (4, 2))
            cv2.fillConvexPoly(image, corners.astype(np.int32), colour)
    if random.random() < 0.6:
        image *= 1 + between(random, 0.01, 0.2) * smooth_field(random, side, random.integers(2, 9))
    return blur(image, between(random, 0.4, 3)) if random.random() < 0.7 else image


def specimens(random: Generator, side: int) -> Image:
    """Stars, spots, filaments and clouds on a dark ground."""
    image = np.zeros((side, side, 3), np.float32)
    count = round(between(random, 5, 1000))
    places = random.integers(side, size=(2, count))
    light = random.pareto(random.uniform(1, 3), (count, 1)) + between(random, 0.2, 20)
    image[*places] = light * random.uniform(0.5, 1, (count, 3))
    for _ in range(round(between(random, 1, 60)) * (random.random() < 0.5)):
        path = random.integers(side, size=2) + np.cumsum(random.normal(0, 25, (6, 2)), axis=0)
        cv2.polylines(image, [path.astype(np.int32)], False, (any_colour(random) / 2).tolist())
    image = blur(image, between(random, 0.5, 4))
    image *= between(random, 0.1, 1.5) / np.quantile(image[::2, ::2], 0.9995).clip(1e-3)
    if random.random() < 0.6:
        cloud = smooth_field(random, side, random.integers(3, 14)).clip(0)
        image = image * (0.3 + cloud) + cloud * any_colour(random) * random.uniform(0, 0.3)
    return image + between(random, 0.003, 0.2)


def stars(random: Generator, side: int) -> Image:
    """Separate points of light, or of colour, on an even ground."""
    count, width = round(between(random, 5, 200)), between(random, 0.5, 2.5)
    points = np.zeros((side, side, 3), np.float32)
    light = random.lognormal(0, random.uniform(0.1, 1), (count, 1)) * between(random, 0.05, 0.5)
    tints = 1 + between(random, 0.01, 1) * random.normal(size=(count, 3))
    points[*random.integers(side, size=(2, count))] = light * tints * 2 * np.pi * width**2
    if random.random() < 0.3:
        size = np.ones((round(2 * width) + 1,) * 2)
        points = cv2.filter2D(points, -1, size / size.size)
        width = 0.4
    return blur(points, width) + any_colour(random) * between(random, 0.1, 1)


def deep_field(random: Generator, side: int) -> Image:
    """Ever more and fainter sources, down to where they merge into a grainy sky."""
    image = np.zeros((side, side, 3), np.float32)
    for width in (random.uniform(0.4, 0.8), random.uniform(1, 2), random.uniform(2, 5)):
        count = round(side**2 * between(random, 0.03, 0.15) / (2 * width) ** 3) + 1
        layer = np.zeros_like(image)
        light = random.pareto(random.uniform(0.8, 1.5), (count, 1)) * width**2
        layer[*random.integers(side, size=(2, count))] = light * random.lognormal(
            0, 0.3, (count, 3)
        )
        image += blur(layer, width)
    sky = normal(random, side, side, 1) + between(random, 0.3, 1.5) * normal(random, side, side, 3)
    sky = blur(sky, random.uniform(0.3, 0.6))
    image = image * between(random, 4, 15) + sky / sky.std() + random.uniform(2, 6)
    return image * between(random, 0.005, 0.025)


def surface(random: Generator, side: int) -> Image:
    """Sand, stone, paper and cloth: fine, even texture, lit so that all channels vary together."""
    width, slope = between(random, 0.3, 1.3), random.uniform(0.1, 0.8)
    stretch = between(random, 1, 5) if random.random() < 0.3 else 1
    relief = blur(normal(random, side, side, 1), width * stretch, width)
    relief /= relief.std()
    for octave in range(1, 5):
        relief += slope**octave * smooth_field(random, side, max(2, int(side / width / 2**octave)))
    if random.random() < 0.3:
        rows, columns = np.indices((side, side, 1), np.float32)[:2]
        waves = (
            np.sin(a * rows + b * columns + relief / 4) for a, b in random.normal(0, 1, (2, 2))
        )
        relief = relief * random.random() + between(random, 1, 5) * sum(waves).astype(np.float32)
    relief /= relief.std()
    relief += random.uniform(-0.2, 0.2) * relief**2
    if random.random() < 0.5:
        grains = random.random(relief.shape, np.float32) < between(random, 0.002, 0.1)
        grains = blur(grains * random.standard_exponential(relief.shape, np.float32), width)
        relief += random.uniform(-1.5, 1) * grains / (grains.std() + 1e-9)
    relief *= np.exp(
        between(random, 0.03, 0.4) * smooth_field(random, side, random.integers(3, 40))
    )
    image = any_colour(random) * (1 + between(random, 0.02, 0.3) * relief)
    if random.random() < 0.5:
        # Texture belongs to one thing, and ends at its edge. Grain does not.
        covered = smooth_field(random, side, random.integers(3, 10)) > random.uniform(0, 1.5)
        image = np.where(covered, random.choice([shapes, photograph])(random, side), image)
    return image


def printed(random: Generator, side: int) -> Image:
    """Text, dither and halftones."""
    if random.random() < 0.4:
        source = Pillow.fromarray((255 * photograph(random, side)).astype(np.uint8))
        page = source.convert("1" if random.random() < 0.6 else "P").convert("RGB")
    else:
        page = Pillow.new("RGB", (side, side), tuple(random.integers(170, 256, 3).tolist()))
        size, ink = int(random.integers(8, 30)), tuple(random.integers(0, 120, 3).tolist())
        for top in range(0, side, round(size * random.uniform(1.05, 1.6))):
            ImageDraw.Draw(page).text(
                (0, top), _letters(random, 2 * side // size), ink, _font(size)
            )
    image = np.array(page, np.float32) / 255
    return blur(image, random.uniform(0.3, 1)) if random.random() < 0.5 else image


def line_art(random: Generator, side: int) -> Image:
    """Strokes and a few words on a plain ground."""
    page = Pillow.new("RGB", (2 * side,) * 2, tuple(np.int64(255 * any_colour(random) ** 0.3)))
    pen, ink = ImageDraw.Draw(page), tuple(np.int64(255 * any_colour(random) ** 3))
    for _ in range(round(between(random, 3, 40))):
        points = random.integers(2 * side, size=4).tolist()
        if random.random() < 0.5:
            pen.line(points, ink, int(random.integers(2, 9)))
        else:
            pen.text(points[:2], _letters(random, 12), ink, _font(int(random.integers(20, 60))))
    return np.array(page.reduce(2), np.float32) / 255


def _letters(random: Generator, count: int) -> str:
    return "".join(random.choice(list("etaoinshrdlucmwfgypbTSA   ,."), count))


_font = functools.cache(ImageFont.load_default)


def scene(random: Generator, side: int, noiseless: bool, grey: bool = False) -> Image:
    """Unchanged photographs have some grain, so they mostly serve as pictures to leave alone."""
    kinds = (photograph, shapes, specimens, surface, printed, stars)
    kind = kinds[random.choice(len(kinds), p=(0.53, 0.15, 0.11, 0.08, 0.04, 0.09))]
    if noiseless and random.random() < 0.3:
        kind = surface if random.random() < 0.82 else deep_field
    if grey and kind in (surface, deep_field) and random.random() < 0.8:
        # Without colour nothing tells these from grain, which is by far the commoner.
        kind = photograph
    if kind is photograph:
        image = photograph(random, side, native=random.random() < (0.6 if noiseless else 0.15))
    else:
        image = kind(random, side)
    return image.clip(0, 1).astype(np.float32)
