"""Pictures in which content and noise are easily confused, and which chance alone seldom makes."""

import cv2
import numpy as np
from numpy.random import Generator

from benchmarks.data import Image
from training import instruments, scenes
from training.instruments import Shot
from training.scenes import between, blur, normal, smooth_field


def busy_photograph(random: Generator, side: int) -> Image:
    """Of several crops, the one whose quieter parts have the most detail."""

    def detail(crop: Image) -> float:
        grey = crop[..., 1].copy()
        return float(np.quantile(cv2.blur(np.abs(grey - blur(grey, 1)), (8, 8))[::8, ::8], 0.3))

    native, count = random.random() < 0.5, round(between(random, 1, 12))
    return max((scenes.photograph(random, side, native, 1.4) for _ in range(count)), key=detail)


def foliage(random: Generator, side: int) -> Image:
    """Leaves, twigs and pebbles of a few pixels, in light and shade, that leave no flat part."""
    fine, size = 2 * side, between(random, 1.5, 8)
    shade = np.zeros((fine, fine, 3), np.float32)
    count = min(round(0.6 * (fine / size) ** 2), 6000)
    starts = random.integers(fine, size=(count, 2))
    lengths = size * (1 + random.pareto(2.5, (count, 1))) * between(random, 0.3, 2)
    ends = (starts + lengths * random.normal(random.normal(0, 0.5, 2), 1, (count, 2))).astype(int)
    widths = np.ceil(size * random.random(count)).astype(int)
    lights = normal(random, count, 1) + between(random, 0.03, 0.4) * normal(random, count, 3)
    for stroke in zip(*(x.tolist() for x in (starts, ends, lights, widths)), strict=True):
        cv2.line(shade, *stroke)
    shade = cv2.resize(shade, (side, side), interpolation=cv2.INTER_AREA)
    shade += between(random, 0.1, 0.8) * blur(normal(random, side, side, 1), 0.4)
    shade += random.random() * smooth_field(random, side, random.integers(4, 40))
    ground = 0.6 * scenes.photograph(random, side) + 0.1
    return ground * np.exp(between(random, 0.08, 0.6) * shade)


def waves(random: Generator, side: int) -> Image:
    """Fringes, gratings and test charts."""
    rows, columns = np.indices((side, side, 1), np.float32)[:2]
    image = np.full((side, side, 3), random.uniform(0.3, 0.7), np.float32)
    for _ in range(random.integers(1, 4)):
        down, across = (between(random, 0.03, 1.5) * random.normal(size=2)).tolist()
        wave = np.sin(down * rows + across * columns)
        wave = np.sign(wave) if random.random() < 0.25 else wave
        tint = 1 + between(random, 0.01, 1) * normal(random, 3)
        image += between(random, 0.03, 0.25) * wave * tint
    return image


def blotches(random: Generator, scene: Image) -> Shot:
    """Coarse colour noise over white noise."""
    shot = instruments.white(random, scene)
    field = blur(normal(random, *scene.shape), between(random, 1.5, 6))
    field -= field.mean(-1, keepdims=True)
    level = between(random, 0.3, 1.5) * (shot.noisy - scene).std()
    return Shot(shot.noisy + level * field / field.std(), scene)


def lookalike_shot(random: Generator, side: int) -> tuple[Shot, bool]:
    """The picture, and whether a camera took it."""
    kinds = (busy_photograph, foliage, scenes.surface, scenes.printed, waves)
    kind = kinds[random.choice(len(kinds), p=(0.65, 0.18, 0.03, 0.07, 0.07))]
    scene = kind(random, side).clip(0, 1).astype(np.float32)
    if random.random() < (0.2 if kind in (scenes.printed, waves) else 0.6):
        shot = instruments.camera(random, scene, sharp=True)
        grey = random.random() < 0.08
        return shot.both(lambda x: x.mean(-1, keepdims=True)) if grey else shot, True
    if random.random() < 0.15:
        return blotches(random, scene), False
    grey = kind is not scenes.surface and random.random() < 0.5
    scene = scene[..., 1:2].copy() if grey else scene
    choices = (instruments.white, instruments.photons, instruments.grain, lambda _, x: Shot(x, x))
    return choices[random.choice(len(choices), p=(0.55, 0.15, 0.15, 0.15))](random, scene), False
