"""Content that is itself grainy, as sand, tissue and stains are, under noise of any other kind."""

import numpy as np
from numpy.random import Generator

from benchmarks.data import Image
from training import scenes
from training.instruments import Shot
from training.scenes import between, blur, normal


def _relief(random: Generator, side: int) -> Image:
    """Of unit variance: grains, which may be lit from one side, with coarser lumps among them."""
    heights = blur(normal(random, side, side, 1), between(random, 0.35, 1.3))
    if random.random() < 0.5:
        heights -= random.uniform(0.3, 1) * np.roll(heights, random.choice([-1, 1], 2), (0, 1))
    lumps = blur(normal(random, side, side, 1), between(random, 1.2, 3))
    relief = heights / heights.std() + random.uniform(0, 0.6) * lumps / lumps.std()
    relief += random.uniform(-0.12, 0.12) * relief**2
    return (relief - relief.mean()) / relief.std()


def grit_shot(random: Generator, side: int) -> tuple[Shot, bool]:
    """Smooth objects, or the noise's own colour, show that the grain is not noise."""
    grey = random.random() < 0.45
    ground = scenes.photograph(random, side)
    ground = 0.75 * blur(ground, between(random, 0.3, 3)) + 0.1
    field = scenes.smooth_field(random, side, random.integers(4, 16))
    smooth = field > np.quantile(field, random.uniform(0.7, 0.95 if grey else 1))
    cover = blur(smooth.astype(np.float32), 0.6)
    objects = blur(scenes.photograph(random, side), between(random, 0.4, 1.5))
    contrast = between(random, 0.03, 0.22)
    gritty = ground * (1 + contrast * _relief(random, side))
    scene = (gritty + cover * (objects - gritty)).clip(0, 1).astype(np.float32)
    scene = scene[..., 1:2].copy() if grey else scene
    noise, independent = normal(random, *scene.shape), random.random() < 0.6
    if not independent:
        noise = blur(noise, between(random, 0.35, 1.2))
    noise *= between(random, 0.25, 1.5) * contrast * float(ground.mean()) / noise.std()
    if random.random() < 0.3:
        noise *= np.sqrt((scene + 0.02) / (scene.mean() + 0.02))
    return Shot(scene + noise, scene, independent), False
