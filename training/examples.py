"""One seed, one example: the survey of a made-up picture, and the truth about its noise."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from benchmarks.data import Image
from denoisecli.image.colour import OPPONENT
from denoisecli.image.resample import halve
from denoisecli.kernels.noise import transform_blocks
from denoisecli.noise.estimate.survey import BLOCK, CELL, OVERHANG, SCALES, STEP, Survey, survey
from training import instruments
from training.fabrics import bare_shot, fabric, sand_shot
from training.instruments import Shot
from training.lookalikes import busy_photograph, lookalike_shot
from training.scenes import between, blur, scene

CELLS = 7
SIDE = CELLS * CELL + OVERHANG
COMPRESSION_ERROR = 3.5 / 255
"""JPEG's own error counts as noise up to this RMS. What is beyond it is mostly lost texture."""
INSTRUMENTS = {
    None: 0.22,
    instruments.camera: 0.3,
    instruments.grain: 0.19,
    instruments.white: 0.13,
    instruments.photons: 0.1,
    instruments.magnitudes: 0.06,
}


class Example(NamedTuple):
    survey: Survey
    variance: Image
    """(row, column, channel): of the noise."""
    spectra: Image
    """(scale, channel, 64): its variance at each frequency, over that of a pixel."""
    traits: Image
    channels: Image
    """1 for each channel that is there."""


def _any_shot(random: Generator, least_side: int) -> tuple[Shot, bool]:
    """The picture, and whether a camera took it."""
    instrument = random.choice(list(INSTRUMENTS), p=list(INSTRUMENTS.values()))
    zoom = random.choice([2, 2, 1.5, 3]) if instrument and random.random() < 0.1 else 1
    side = 2 * round(least_side / zoom / 2 + 0.5)
    image = scene(random, side, noiseless=instrument is None)
    grey = random.random() < {instruments.camera: 0.08, instruments.photons: 0.85}.get(
        instrument, 0.4
    )
    grey |= instrument is instruments.magnitudes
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


KINDS = {
    "ordinary": _any_shot,
    "lookalike": lookalike_shot,
    "converted": _converted_shot,
    "sand": sand_shot,
    "bare": bare_shot,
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
    if random.random() < (0.5 if from_camera else 0.35 if noiseless else 0.12):
        most = np.hypot((shot.noisy.clip(0, 1) - shot.clean).std(), COMPRESSION_ERROR)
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


def make_example(seed: int, kind: str = "ordinary") -> Example | None:
    """None if there is too little in the picture to measure."""
    shot, quantum = shoot(np.random.default_rng([seed, list(KINDS).index(kind)]), kind)
    stored = np.moveaxis(shot.noisy, -1, 0).copy()
    at_limits = np.array([(stored == limit).any(0) for limit in (stored.min(), stored.max())])
    surveyed = survey(_planes(shot.noisy), at_limits, quantum)
    if surveyed.varied.sum() < 2:
        return None
    noise, channels = _planes(shot.noisy - shot.clean), len(stored)
    variance, spectra = np.zeros((CELLS, CELLS, 3), "f4"), np.zeros((SCALES, 3, BLOCK**2), "f4")
    for scale in range(SCALES):
        noise = halve(noise, range(1, 3)) if scale else noise
        energies = _energies(noise)
        spectra[scale, :channels] = energies.mean((1, 2))
        if not scale:
            blocks = energies[..., 1:].mean(-1).reshape(channels, CELLS, -1, CELLS, CELL // STEP)
            by_cell = blocks.mean((2, 4)) / np.maximum(surveyed.varied, 1 / 16)
            variance[..., :channels] = np.moveaxis(by_cell, 0, -1)
    spectra /= spectra[0, :, 1:].mean(-1, keepdims=True) + 1e-20
    traits = np.array(
        [not variance.any(), shot.independent, shot.bent, shot.compressed], np.float32
    )
    surveyed = surveyed._replace(features=surveyed.features.astype(np.float16))
    return Example(surveyed, variance, spectra, traits, (np.arange(3) < channels).astype("f4"))
