"""Noise of no particular instrument: its tails, spectrum and level are each drawn from a range."""

import cv2
import numpy as np
from numpy.random import Generator

from benchmarks.data import Image
from training import instruments, scenes
from training.instruments import Shot
from training.scenes import between, blur, normal, smooth_field


def _samples(random: Generator, shape: tuple[int, ...]) -> Image:
    """Independent, and Gaussian, skewed either way, or long in both tails."""
    noise, kind = normal(random, *shape), random.random()
    if kind < 0.3:
        bend = random.uniform(0.05, 0.45) * random.choice([-1.0, 1.0]).item()
        return (np.exp(bend * noise) - float(np.exp(bend**2 / 2))) / bend
    if kind < 0.45:
        return noise * np.exp(random.uniform(0.1, 0.5) * normal(random, *shape))
    return noise


def _leaked(random: Generator, noise: Image) -> Image:
    """Each sample takes a little from its neighbours, or is sharpened against them."""
    sharpened = noise.shape[2] == 1 and random.random() < 0.12
    leak = between(random, 0.03, 0.5) * (-0.5 if sharpened else 1)
    other = leak * (1 if random.random() < 0.4 else random.random() ** 2)
    taps = (np.array([x, 1, x]) for x in random.permutation([leak, other]))
    return cv2.sepFilter2D(noise, -1, *taps).reshape(noise.shape)


def _reconstructed(random: Generator, noise: Image) -> Image:
    """As from projections or Fourier samples: a ramp, a cut-off, and at times a missing wedge."""
    down, across = np.fft.fftfreq(len(noise))[:, None], np.fft.rfftfreq(len(noise))
    # In a slice that holds the axis of rotation, the ramp runs one way only.
    both_ways, apodised = random.random(2) < (0.55, 0.5)
    radius = np.hypot(down * between(random, 0.7, 1.4) * both_ways, across)
    gain = (radius + between(random, 0.002, 0.1)) ** random.uniform(0, 1.6)
    radius = np.hypot(down, across) if apodised else radius
    gain /= 1 + (radius / between(random, 0.1, 1)) ** between(random, 2, 16)
    if both_ways and random.random() < 0.5:
        wedge = np.abs(down) > np.abs(across) * between(random, 0.8, 4)
        gain *= np.where(wedge, random.random() ** 4, 1)
    shaped = np.fft.irfft2(np.fft.rfft2(noise, axes=(0, 1)) * gain[..., None], axes=(0, 1))
    return shaped.astype(np.float32).swapaxes(0, random.integers(2))


def _by_brightness(random: Generator, scene: Image) -> Image:
    if random.random() < 0.5:
        level = np.sqrt(scene - scene.min() + between(random, 0.002, 0.1))
    else:
        level = (scene + between(random, 0.02, 0.3)) ** random.uniform(-0.4, 1)
    return level / level.mean()


def _stained(random: Generator, side: int) -> Image:
    """Bright, fine structure on a dark ground, as under fluorescence."""
    if random.random() < 0.5:
        return scenes.specimens(random, side).clip(0, 1)
    picture = scenes.photograph(random, side)
    picture = (picture - np.quantile(picture[::4, ::4], random.uniform(0, 0.7))).clip(0)
    return ((picture / (picture.max() + 0.01)) ** random.uniform(1, 2.5)).astype(np.float32)


def detector_shot(random: Generator, side: int) -> tuple[Shot, bool]:
    """Often of a soft, faint scene, where the least error in the spectrum leaves ripples."""
    side += side % 2
    grey, stained = random.random(2) < (0.75, 0.3)
    scene = _stained(random, side) if stained else scenes.scene(random, side, False, grey)
    scene = scene[..., 1:2].copy() if grey else scene
    if random.random() < 0.5:
        scene = blur(scene, between(random, 0.5, 3))
    if not stained and random.random() < 0.5:
        contrast = between(random, 0.1, 1)
        scene = contrast * scene + (1 - contrast) * random.uniform(0, 0.7)
    noise, kind, independent = _samples(random, scene.shape), random.random(), True
    if scene.shape[2] > 1 and random.random() < 0.5:
        noise += between(random, 0.3, 2.5) * normal(random, side, side, 1)
        independent = False
        if random.random() < 0.2:
            noise = np.repeat(noise[..., :1], 3, -1)  # As when colour alone was cleaned already.
    if kind < 0.33:
        noise, independent = _leaked(random, noise), False
    elif kind < 0.45 and grey:
        noise, independent = _reconstructed(random, noise), False
    elif kind < 0.74:
        wide = blur(noise, *between(random, 0.5, 2) * np.exp(random.normal(0, 0.2, 2)))
        fine = between(random, 0.1, 3) * (random.random() < 0.5)
        noise, independent = wide / wide.std() + fine * noise, False
    noise *= between(random, 3, 60) / 255 / noise.std()
    if stained or random.random() < 0.45:
        noise *= _by_brightness(random, scene)
    shot = Shot(scene + noise, scene, independent)
    shot = instruments.uneven(random, shot) if random.random() < 0.22 else shot
    return shot, not stained and random.random() < 0.15


def film_shot(random: Generator, side: int) -> tuple[Shot, bool]:
    """A scan of film or of a print: clumps of several sizes, most of all in the middle tones."""
    scene = scenes.photograph(random, side, most_zoom=2.5)
    scene = scene[..., 1:2].copy() if random.random() < 0.65 else scene
    grain = _samples(random, (side, side, 1))
    if scene.shape[2] > 1:
        grain = grain + between(random, 0.5, 2) * normal(random, *scene.shape)
    grain = blur(grain, between(random, 0.3, 1))
    grain /= grain.std()
    for size in (2, 4, 8):
        grain += between(random, 0.05, 1) / size * smooth_field(random, side, side // size)
    grain *= np.exp(between(random, 0.02, 0.3) * smooth_field(random, side, random.integers(3, 30)))
    if random.random() < 0.2:
        # What is left of a printer's screen.
        places = np.indices((side, side, 1), np.float32)[:2]
        for down, across in random.uniform(-2.5, 2.5, (2, 2)).tolist():
            grain += random.uniform(0, 1.2) * np.sin(down * places[0] + across * places[1])
    level = (4 * scene * (1 - scene) + 0.05) ** random.uniform(0, 1)
    noise = between(random, 3, 22) / 255 * level * grain / grain.std()
    sharpening, contrast = (
        between(random, 0.1, 2) * (random.random() < 0.4),
        between(random, 1, 1.6),
    )

    def scanned(picture: Image) -> Image:
        picture = picture + sharpening * (picture - blur(picture, 1))
        return (contrast * (picture - 0.5) + 0.5).clip(0, 1)

    return Shot(scene + noise, scene).both(scanned), random.random() < 0.5
