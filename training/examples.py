"""One seed, one example: the survey of a made-up picture, and the truth about its noise."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from benchmarks.data import Image
from denoisecli.image.colour import OPPONENT
from denoisecli.image.resample import halve
from denoisecli.kernels.noise import transform_blocks
from denoisecli.noise.estimate.survey import (
    BANDS,
    BLOCK,
    CELL,
    OVERHANG,
    RING_EDGES,
    SCALES,
    STEP,
    TINY,
    Survey,
    survey,
)
from training import instruments
from training.detectors import detector_shot, film_shot
from training.fabrics import bare_shot, fabric, sand_shot
from training.grit import grit_shot
from training.instruments import Shot
from training.lookalikes import busy_photograph, foliage, lookalike_shot
from training.scenes import between, blur, line_art, printed, scene, smooth_field, surface
from training.skies import deep_shot, night_shot

CELLS = 7
SIDE = CELLS * CELL + OVERHANG
COMPRESSION_ERRORS = (3.5 / 255, 1.5 / 255)
"""JPEG's own error counts as noise up to this RMS, in a noisy picture and in a clean one. What is
beyond it is mostly lost texture."""
FINEST_LEFT = (0.3, 0.8)
"""Noise at the finest frequencies over its mean: as in camera JPEGs, and as in white noise. A
quantiser that lets such noise through is too fine to count as compression."""
INSTRUMENTS = {
    None: 0.25,
    instruments.camera: 0.31,
    instruments.grain: 0.13,
    instruments.white: 0.16,
    instruments.photons: 0.09,
    instruments.magnitudes: 0.06,
}


class Example(NamedTuple):
    survey: Survey
    variance: Image
    """(row, column, channel): of the noise."""
    spectra: Image
    """(scale, channel, 64): its variance at each frequency, over that of a pixel."""
    shares: Image
    """(scale, channel, 64): the share of the picture's energy at each frequency that is noise."""
    traits: Image
    channels: Image
    """1 for each channel that is there."""


def _any_shot(random: Generator, least_side: int) -> tuple[Shot, bool]:
    """The picture, and whether a camera took it."""
    instrument = random.choice(list(INSTRUMENTS), p=list(INSTRUMENTS.values()))
    zoom = random.choice([2, 2, 1.5, 3]) if instrument and random.random() < 0.1 else 1
    side = 2 * round(least_side / zoom / 2 + 0.5)
    grey = random.random() < {instruments.camera: 0.08, instruments.photons: 0.85}.get(
        instrument, 0.4
    )
    grey |= instrument is instruments.magnitudes
    image = scene(random, side, instrument is None, grey)
    if grey and instrument is not instruments.camera:
        image = image[..., 1:2].copy()
    shot = instrument(random, image) if instrument else Shot(*[_sharpened(random, image)] * 2)
    if grey:
        shot = shot.both(lambda picture: picture.mean(-1, keepdims=True))
    if instrument and random.random() < (0.08 if shot.bent else 0.25):
        shot = instruments.uneven(random, shot)
    if instrument and random.random() < 0.04:
        shot = instruments.defective(random, shot)
    if zoom > 1:
        how = cv2.INTER_NEAREST if zoom != 1.5 and random.random() < 0.4 else random.integers(1, 3)
        shot = shot._replace(independent=False).both(
            lambda picture: np.atleast_3d(cv2.resize(picture, None, None, zoom, zoom, int(how)))
        )
    return shot, instrument is instruments.camera


def _converted_shot(random: Generator, side: int) -> tuple[Shot, bool]:
    """As from a raw converter."""
    kind = random.choice(3, p=(0.55, 0.2, 0.25))
    image = (
        (busy_photograph, fabric)[kind - 1](random, side) if kind else scene(random, side, False)
    )
    sharp, grey = random.random(2) < (0.2, 0.05)
    shot = instruments.camera(random, image.clip(0, 1).astype(np.float32), sharp, converted=True)
    return shot.both(lambda picture: picture.mean(-1, keepdims=True)) if grey else shot, True


def _clean_shot(random: Generator, side: int) -> tuple[Shot, bool]:
    """Detail down to the pixels, with no noise on it."""
    kind = random.choice([busy_photograph, foliage, surface], p=(0.7, 0.1, 0.2))
    image = kind(random, side).clip(0, 1).astype(np.float32)
    image = _sharpened(random, _sharpened(random, image))
    grey = kind is not surface and random.random() < 0.25
    return Shot(*[image[..., 1:2].copy() if grey else image] * 2), False


def _drawing_shot(random: Generator, side: int) -> tuple[Shot, bool]:
    """A JPEG of a drawing, which has no texture to lose: all of its error is ringing."""
    image = (line_art if random.random() < 0.7 else printed)(random, side)
    image = image[..., 1:2].copy() if random.random() < 0.4 else image
    return Shot(instruments.through_jpeg(random, image, 25), image, compressed=True), False


KINDS = {
    "ordinary": _any_shot,
    "lookalike": lookalike_shot,
    "converted": _converted_shot,
    "sand": sand_shot,
    "bare": bare_shot,
    "detector": detector_shot,
    "film": film_shot,
    "drawing": _drawing_shot,
    "clean": _clean_shot,
    "deep": deep_shot,
    "night": night_shot,
    "grit": grit_shot,
}
"""A kind's place here is part of its seeds, so new ones go last."""


def shoot(random: Generator, kind: str) -> tuple[Shot, float]:
    """A picture as it would be stored, and the step between its values."""
    shot, quantum = _stored(random, *KINDS[kind](random, SIDE + BLOCK))
    top, left = random.integers(BLOCK, size=2)
    return shot.both(lambda picture: picture[top : top + SIDE, left : left + SIDE]), quantum


def _sharpened(random: Generator, image: Image) -> Image:
    amount = between(random, 0.2, 1.5) * (random.random() < 0.25)
    return (image + amount * (image - blur(image, 1))).clip(0, 1)


def _stored(random: Generator, shot: Shot, from_camera: bool) -> tuple[Shot, float]:
    noiseless = shot.noisy is shot.clean
    if shot.compressed:
        quantum = 1 / 255
    elif random.random() < (0.5 if from_camera else 0.35 if noiseless else 0.12):
        most = np.hypot((shot.noisy.clip(0, 1) - shot.clean).std(), COMPRESSION_ERRORS[noiseless])
        noisy = instruments.through_jpeg(random, shot.noisy, 55 if noiseless else 65)
        error = noisy - shot.clean
        clean = noisy - np.float32(min(1, most / (error.std() + 1e-9))) * error
        shot, quantum, noiseless = Shot(noisy, clean, False, shot.bent, True), 1 / 255, False
    elif random.random() < (0.85 if noiseless or from_camera else 0.5):
        shot, quantum = shot._replace(noisy=np.rint(255 * shot.noisy.clip(0, 1)) / 255), 1 / 255
    else:
        quantum = 0
    if random.random() < 0.08:
        blank, value = np.s_[:, : random.integers(SIDE * 2 // 3)], random.choice([0, 0.1, 1])
        shot.noisy[blank] = shot.clean[blank] = value
    return shot._replace(clean=shot.noisy) if noiseless else shot, quantum


def _planes(image: Image) -> Image:
    mixed = cv2.transform(np.ascontiguousarray(image), OPPONENT) if image.shape[2] == 3 else image
    return np.ascontiguousarray(np.moveaxis(mixed, -1, 0), np.float32)


def _energies(planes: Image) -> Image:
    """(channel, row, column, 64)."""
    count = (planes.shape[1] - BLOCK) // STEP + 1
    corners = np.ascontiguousarray(STEP * np.indices((count, count)).reshape(2, -1).T)
    return transform_blocks(planes, corners).reshape(len(planes), count, count, -1) ** 2


def _holes(random: Generator, image: Image) -> Image:
    """NaN where data are missing, and 0 elsewhere. A constant ground may be taken for padding."""
    grey, square = image[..., 0].copy(), np.ones((BLOCK, BLOCK), np.uint8)
    hidden = cv2.dilate(np.uint8(cv2.dilate(grey, square) == cv2.erode(grey, square)), square)
    hidden = (hidden > 0) & (random.random() < 0.5)
    if random.random() < 0.03:
        hidden |= smooth_field(random, SIDE, random.integers(3, 9))[..., 0] > random.normal()
    return np.where(hidden, np.float32("nan"), np.float32(0))


def _by_cell(energies: Image) -> Image:
    """(row, column, channel): the mean, without the blocks' own means."""
    blocks = energies[..., 1:].mean(-1).reshape(len(energies), CELLS, -1, CELLS, CELL // STEP)
    return np.moveaxis(blocks.mean((2, 4)), 0, -1)


def make_example(seed: int, kind: str = "ordinary") -> Example | None:
    """None if there is too little in the picture to measure."""
    random = np.random.default_rng([seed, list(KINDS).index(kind)])
    shot, quantum = shoot(random, kind)
    holes = _holes(random, shot.noisy)
    stored = np.moveaxis(shot.noisy, -1, 0).copy()
    at_limits = np.array([(stored == limit).any(0) for limit in (stored.min(), stored.max())])
    surveyed = survey(_planes(shot.noisy) + holes, at_limits, quantum)
    if surveyed.varied.sum() < 2:
        return None
    noise, channels = _planes(shot.noisy - shot.clean), len(stored)
    variance = np.zeros((CELLS, CELLS, 3), "f4")
    spectra = np.zeros((SCALES, 3, BLOCK**2), "f4")
    for scale in range(SCALES):
        noise = halve(noise, range(1, 3)) if scale else noise
        energies = _energies(noise)
        spectra[scale, :channels] = energies.mean((1, 2))
        if not scale:
            varied = np.maximum(surveyed.varied, 1 / 16)[..., None]
            energies = np.nan_to_num(_energies(noise + holes)) if holes.any() else energies
            variance[..., :channels] = _by_cell(energies) / varied
    rings = np.exp(surveyed.bands[surveyed.varied > 0][..., : len(RING_EDGES) - 1].mean(0))
    shares = np.minimum(spectra / (rings @ (BANDS[: rings.shape[-1]] > 0) + TINY), 1)
    spectra /= spectra[0, :, 1:].mean(-1, keepdims=True) + 1e-20
    finest = spectra[0, 0].reshape(BLOCK, BLOCK)[BLOCK // 2 :, BLOCK // 2 :].mean()
    compressed = shot.compressed * np.interp(finest, FINEST_LEFT, (1, 0))
    traits = np.array([not variance.any(), shot.independent, shot.bent, compressed], np.float32)
    surveyed = surveyed._replace(features=surveyed.features.astype(np.float16))
    present = (np.arange(3) < channels).astype("f4")
    return Example(surveyed, variance, spectra, shares, traits, present)
