"""Night skies: one whose grain is of faint sources, and one whose grain is the camera's."""

import numpy as np
from numpy.random import Generator

from training import instruments, scenes
from training.instruments import Shot
from training.scenes import between, blur, smooth_field


def deep_shot(random: Generator, side: int) -> tuple[Shot, bool]:
    image = scenes.deep_field(random, side).clip(0, 1).astype(np.float32)
    return Shot(image, image), False


def night_shot(random: Generator, side: int) -> tuple[Shot, bool]:
    """A glowing sky with a few stars, behind dark shapes that show less of the noise."""
    sky = 0.6 * scenes.stars(random, side) + 0.12
    covered = smooth_field(random, side, random.integers(3, 25)) > random.uniform(-0.2, 2)
    dark = between(random, 0.02, 0.3) * scenes.photograph(random, side)
    scene = blur(np.where(covered, dark, sky), between(random, 0.4, 1.2)).clip(0, 1)
    if random.random() < 0.4:
        return instruments.camera(random, scene, tint=random.random()), True
    shared = scenes.normal(random, side, side, 1)
    colour = blur(scenes.normal(random, side, side, 3), between(random, 0.3, 2))
    noise = blur(shared, between(random, 0.2, 0.8))
    noise = noise / noise.std() + between(random, 0.25, 1) * colour / colour.std()
    level = between(random, 3, 15) / 255 * (scene / scene.mean() + 0.05) ** random.random()
    return Shot(scene + level * noise, scene), True
