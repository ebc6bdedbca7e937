"""Made-up bursts and star fields, with their truth. The tests use these too."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from benchmarks.data import Image

SHAKE, TURN = 6, 0.6
"""The most by which a frame of a burst is moved, in pixels, and turned, in degrees."""
BORDER = 16
"""Is cut from each side of a photograph, so that every frame is full."""
SKY, READ_NOISE, STAR_WIDTH = 200.0, 5.0, 1.5
"""In electrons, and the standard deviation of a star in pixels."""


class Burst(NamedTuple):
    frames: Image
    clean: Image
    """What the first frame would be without noise."""
    thing: NDArray[np.bool_]
    """Where the moving thing is in the first frame."""
    path: NDArray[np.bool_]
    """Where it is in any frame."""


def moved(image: Image, shift: Image, degrees: float) -> Image:
    if image.ndim == 3:
        return np.stack([moved(x, shift, degrees) for x in np.moveaxis(image, -1, 0)], -1)
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn, middle = np.array([[cosine, sine], [-sine, cosine]]), (np.array(image.shape) - 1) / 2
    offset = middle - turn @ (middle + shift)
    return ndimage.affine_transform(image, turn, offset, order=5, mode="mirror")


def burst(
    photograph: Image, sigma: float = 25, count: int = 8, speed: int = 0, seed: int = 0
) -> Burst:
    """Shaken frames in 8 bits. With a `speed`, a piece of the photograph crosses it."""
    random, frames = np.random.default_rng(seed), []
    side = min(photograph.shape[:2]) // 6
    piece = photograph[-2 * side : -side, 2 * side : 3 * side][::-1]
    places = np.zeros((count, *photograph.shape[:2]), bool)
    inner = (slice(BORDER, -BORDER),) * 2
    for index in range(count):
        scene = photograph.copy()
        if speed:
            top, left = 2 * side + index * speed // 3, side + index * speed
            box = slice(top, top + side), slice(left, left + side)
            scene[box], places[index][box] = piece, True
        if index:
            scene = moved(scene, random.uniform(-SHAKE, SHAKE, 2), random.uniform(-TURN, TURN))
        else:
            clean = scene[inner]
        frames.append(np.rint(random.normal(scene[inner], sigma)).clip(0, 255).astype(np.uint8))
    return Burst(np.array(frames), clean, places[0][inner], places.any(0)[inner])


class Night(NamedTuple):
    frames: Image
    clean: Image
    stars: Image
    """(star, 3): the row, the column and the light of each in the first frame."""
    flaws: NDArray[np.bool_]
    """(frame, row, column): where each frame's trail and cosmic rays fall on the first frame."""


def draw_stars(shape: tuple[int, int], stars: Image, width: float) -> Image:
    rows, columns = (
        np.exp(-0.5 * ((np.arange(length) - at[:, None]) / width) ** 2)
        for length, at in zip(shape, stars.T, strict=False)
    )
    return (rows.T * stars[:, 2] / (2 * np.pi * width**2)) @ columns


def night(
    side: int = 512,
    count: int = 8,
    stars: int = 80,
    seeing: float = 0.0,
    turns: tuple[float, ...] = (0,),
    seed: int = 0,
) -> Night:
    """Dithered exposures in electrons. All have cosmic rays, and the first and fourth a trail.

    The stars' width varies by the share `seeing`, and the frames take their `turns` in rotation.
    """
    random, middle = np.random.default_rng(seed), (side - 1) / 2 * (1 + 1j)
    places = random.uniform(0, side, stars) + 1j * random.uniform(0, side, stars)
    light = 10 ** random.uniform(3, 5.3, stars)
    grid = np.add.outer(np.arange(side), 1j * np.arange(side))
    frames, flaws = [], []
    for index in range(count):
        degrees = turns[index % len(turns)] + random.uniform(-TURN, TURN)
        turn = np.exp(1j * np.radians(degrees)) if index else 1
        shift = complex(*random.uniform(-12, 12, 2)) if index else 0
        here = (places - middle) * turn + middle + shift
        width = STAR_WIDTH * (1 + seeing * random.uniform(-1, 1) * bool(index))
        scene = SKY + draw_stars((side, side), np.array([here.real, here.imag, light]).T, width)
        extra = np.zeros_like(scene)
        if index in (0, 3):
            distance = ((grid - middle) * np.exp(1j * random.uniform(0, np.pi))).real - side / 9
            extra += (300 if index else 120) * np.exp(-0.5 * (distance / width) ** 2)
        for row, column in random.integers(3, side - 3, (side**2 // 6000, 2)):
            length, (down, across) = random.integers(1, 4), random.integers(-1, 2, 2)
            steps = np.arange(length)
            extra[row + down * steps, column + across * steps] += 10 ** random.uniform(2.3, 4)
        frames.append(random.normal(random.poisson(scene + extra), READ_NOISE))
        back = (grid - middle) * turn + middle + shift
        flaws.append(ndimage.map_coordinates(extra, [back.real, back.imag], order=1) > 30)
        if not index:
            clean = scene
    truth = np.array([places.real, places.imag, light]).T
    return Night(np.array(frames, np.float32), clean, truth, np.array(flaws))


def star_errors(result: Image, truth: Night, faintest: float = 3e4) -> tuple[Image, Image]:
    """The relative errors in light and in width, of each bright star that stands alone."""
    places, errors = truth.stars[:, :2], []
    for *place, light in truth.stars:
        alone = np.sort(np.hypot(*(places - place).T))[1] > 16
        if light < faintest or not alone or min(place) < 24 or max(place) > len(result) - 24:
            continue
        box = tuple(slice(round(at) - 8, round(at) + 9) for at in place)
        squares = sum((axis - at) ** 2 for axis, at in zip(np.ogrid[box], place, strict=True))
        measured = []
        for image in (result, truth.clean):
            star, core = (image[box] - SKY) * (squares < 64), squares < 30
            measured.append((star.sum(), np.sqrt((star * squares)[core].sum() / star[core].sum())))
        errors.append(np.divide(*measured) - 1)
    light, width = np.transpose(errors)
    return light, width


def sky_errors(result: Image, truth: Night) -> tuple[float, float, float]:
    """The sky's noise, and the mean and the largest error where flaws fell on it.

    All are in units of the noise that the number of frames allows.
    """
    error = (result - truth.clean) / np.sqrt((SKY + READ_NOISE**2) / len(truth.frames))
    sky = np.pad(truth.clean[24:-24, 24:-24] < SKY + 1, 24)
    flawed = error[sky & truth.flaws.any(0)]
    return float(error[sky].std()), float(flawed.mean()), float(flawed.max())
