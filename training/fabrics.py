"""Cloth and sand: even texture, whose energy is easily taken for grain."""

import cv2
import numpy as np
from numpy.random import Generator

from benchmarks.data import Image
from training import instruments, scenes
from training.instruments import Shot
from training.scenes import between, blur, normal, smooth_field


def _unit(relief: Image) -> Image:
    return (relief - relief.mean()) / (relief.std() + 1e-9)


def _phases(random: Generator, side: int, period: float, angle: float) -> Image:
    """In radians, across threads that are neither quite straight nor evenly spaced."""
    rows, columns = np.indices((side, side, 1), np.float32)[:2]
    phases = (rows * float(np.sin(angle)) + columns * float(np.cos(angle))) * (2 * np.pi / period)
    phases += between(random, 0.2, 4) * smooth_field(random, side, random.integers(2, 8))
    return phases + between(random, 0.05, 1.2) * smooth_field(random, side, round(side / period))


def weave(random: Generator, side: int, period: float) -> Image:
    """Ribs, plain weave, twill and knitting: the harmonics of two sets of threads."""
    angle = random.uniform(0, np.pi) * (random.random() < 0.7)
    warp = _phases(random, side, period, angle)
    weft = _phases(random, side, period * between(random, 0.6, 1.7), angle + random.uniform(1, 2))
    relief = _unit(
        sum(
            between(random, 0.05, 1) * np.sin(phases + random.uniform(0, 2 * np.pi))
            for phases in (warp, weft, warp + weft, warp - weft)
        )
    )
    # Threads catch the light, each in its own measure.
    relief = _unit(np.exp(random.uniform(0.01, 0.8) * relief))
    return relief * np.exp(
        random.uniform(0, 0.5) * smooth_field(random, side, round(side / period))
    )


def pile(random: Generator, side: int, period: float) -> Image:
    """Carpet, fur, bark and pores: no lattice, but a size of their own."""
    stretch, width = between(random, 1, 6) if random.random() < 0.5 else 1, period / 7
    seeds = normal(random, 3 * side // 2, 3 * side // 2)
    relief = blur(seeds ** random.choice([1, 3]).item(), width * stretch, width)
    relief -= random.uniform(0.5, 1) * blur(relief, 2 * width)
    turn = cv2.getRotationMatrix2D((0.75 * side,) * 2, random.uniform(0, 180), 1)
    turn[:, 2] -= side / 4
    relief = _unit(cv2.warpAffine(relief, turn, (side, side), flags=cv2.INTER_CUBIC))[..., None]
    return _unit(np.exp(random.uniform(0.01, 0.5) * relief.clip(-4, 4)))


def fabric(random: Generator, side: int) -> Image:
    """Plain, printed, or with a figure in another weave."""
    period, contrast = between(random, 3, 18), between(random, 0.03, 0.45)

    def piece() -> Image:
        kind = weave if random.random() < 0.7 else pile
        relief = kind(random, side, period * between(random, 0.7, 1.4))
        relief += between(random, 0.05, 0.6) * _unit(
            blur(normal(random, side, side, 1), period / 6)
        )
        tint = 1 + between(random, 0.02, 0.6) * normal(random, 3)
        ground = (
            scenes.photograph(random, side) if random.random() < 0.3 else scenes.any_colour(random)
        )
        return (0.75 * ground**0.7 + 0.12) * (
            1 + contrast * between(random, 0.5, 1.5) * tint * relief
        )

    image = piece()
    for _ in range(random.integers(3)):
        figure = smooth_field(random, side, random.integers(3, 14)) > random.uniform(-0.3, 0.8)
        image = np.where(figure, piece(), image)
    return image * (1 + between(random, 0.01, 0.2) * smooth_field(random, side, 3))


def sand_shot(random: Generator, side: int) -> tuple[Shot, bool]:
    """Grains of a pixel or two through a fine lens. Only their lack of colour gives them away."""
    relief = _unit(blur(normal(random, side, side, 1), between(random, 0.3, 0.8)))
    relief += random.uniform(0, 0.6) * _unit(blur(normal(random, side, side, 1), 1.5))
    relief *= np.exp(
        between(random, 0.05, 0.5) * smooth_field(random, side, random.integers(3, 30))
    )
    contrast = between(random, 0.06, 0.3)
    scene = (_ground(random, side) * (1 + contrast * relief)).clip(0, 1).astype(np.float32)
    converted, tint = random.random() < 0.3, min(1, random.uniform(0, 2))
    return instruments.camera(random, scene, True, converted, tint), True


def bare_shot(random: Generator, side: int) -> tuple[Shot, bool]:
    """The same ground under noise of little colour, which would otherwise pass for sand."""
    sharp, tint = random.random() < 0.3, random.random() ** 2
    return instruments.camera(random, _ground(random, side), sharp, tint=tint), True


def _ground(random: Generator, side: int) -> Image:
    ground = (scenes.photograph if random.random() < 0.5 else scenes.shapes)(random, side)
    return 0.7 * blur(ground, between(random, 0.5, 8)) + 0.15
