"""The sweep's cases: each seed gives a clean picture and a noise from one wide family.

Nothing here is shared with `training/`, and no picture here is trained on. Odd seeds draw on
pictures of their own, and are mostly kept out of tuning.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from benchmarks.cameras import camera_shot, eight_bit, through_jpeg
from benchmarks.data import DATA, Image, read

SIDE = 192
PICTURES = (
    "set12/*.png", "kodak/*.png", "clean/bsd_*.png", "clean/ihc.png", "clean/hubble*",
    "camera_jpeg/?[159]_mean.png", "confocal/*_clean.tif", "microscopy/widefield*_clean.tif",
)  # fmt: skip
AVERAGES = ("confocal/", "microscopy/")
"""These truths are means of noisy frames, and at times have more noise left than a case adds."""
Notes = dict[str, float | str]
"""What was drawn, to label the case."""


class Case(NamedTuple):
    seed: int
    noisy: Image
    clean: Image
    """In the units of `noisy`."""
    notes: Notes

    @property
    def label(self) -> str:
        words = (x if isinstance(x, str) else f"{name} {x:.2g}" for name, x in self.notes.items())
        return ", ".join(words)


@functools.cache
def _names() -> list[str]:
    (DATA / "set12").stat()  # Unlike glob, this fails if the sets are missing.
    return [str(path.relative_to(DATA)) for kind in PICTURES for path in sorted(DATA.glob(kind))]


_read = functools.cache(read)


def _between(random: Generator, least: float, most: float) -> float:
    """Evenly in the logarithm."""
    return float(least * (most / least) ** random.random())


def _smooth(random: Generator, width: float) -> Image:
    """A random surface from 0 to 1."""
    waves = ndimage.fourier_gaussian(
        np.fft.rfft2(random.normal(size=(2 * SIDE,) * 2)), width, 2 * SIDE
    )
    surface = np.fft.irfft2(waves)[:SIDE, :SIDE]
    return (surface - surface.min()) / np.ptp(surface)


def _drawn(random: Generator, notes: Notes) -> Image:
    """Stars over a nebula, or flat shapes."""
    if random.random() < 0.5:
        notes["picture"] = "shapes"
        return 30 + 45 * np.floor(5 * _smooth(random, _between(random, 8, 30)))
    notes["picture"] = "stars"
    count, width = round(_between(random, 10, 300)), random.uniform(0.9, 2.5)
    peaks = np.zeros((SIDE, SIDE))
    peaks[*random.integers(SIDE, size=(2, count))] = (8 / random.random(count)).clip(0, 180)
    stars = ndimage.gaussian_filter(peaks, width) * 2 * np.pi * width**2
    return 20 + 40 * random.random() * _smooth(random, 20) + stars


def _picture(random: Generator, notes: Notes, names: Sequence[str], colour: bool) -> Image:
    """From 0 to 255; sharp or soft, and at times dark or flat."""
    if not names or random.random() < 0.12:
        picture = _drawn(random, notes)
    else:
        notes["picture"] = name = names[random.integers(len(names))]
        picture = _read(name)
        if min(picture.shape[:2]) >= 2 * SIDE and random.random() < 0.4:
            height, width = (length // 2 * 2 for length in picture.shape[:2])
            picture = sum(picture[y:height:2, x:width:2] for y in (0, 1) for x in (0, 1)) / 4
        top, left = (random.integers(length - SIDE + 1) for length in picture.shape[:2])
        picture = picture[top : top + SIDE, left : left + SIDE]
    if picture.ndim == 3 and not colour:
        picture = picture.mean(-1)
    if random.random() < 0.45:
        notes["soft"] = random.uniform(0.5, 2.5)
        picture = ndimage.gaussian_filter(picture, notes["soft"], axes=(0, 1))
    if random.random() < 0.4:
        notes["contrast"] = contrast = random.uniform(0.3, 1)
        picture = contrast * picture + (1 - contrast) * random.choice([0, 128])
    return picture.clip(0, 255)


def _blurred(random: Generator, notes: Notes, noise: Image, chance: float) -> Image:
    """At the same level, but correlated: often faintly, and not alike down and across."""
    if random.random() > chance:
        return noise
    notes["grain"] = width = _between(random, 0.33, 1.6)
    widths = width * np.exp(random.normal(0, 0.15, 2))
    grain = ndimage.gaussian_filter(noise, widths, axes=(0, 1))
    grain *= noise.std() / grain.std()
    if random.random() < 0.25:
        notes["fine share"] = share = random.uniform(0, 0.6)
        grain = share * noise + (1 - share) * grain
    return grain


def _additive(random: Generator, notes: Notes, clean: Image) -> tuple[Image, Image]:
    """Any level by brightness, position and frequency, with any tails."""
    noise = random.normal(size=clean.shape)
    if random.random() < 0.15:
        # The logarithm of speckle has a long dark tail.
        notes["log looks"] = looks = _between(random, 1, 10)
        noise = np.log(random.gamma(looks, size=clean.shape))
        noise = (noise - noise.mean()) / noise.std()
    elif random.random() < 0.15:
        notes["pixel spread"] = spread = random.uniform(0.1, 0.4)
        noise *= np.exp(random.normal(-(spread**2), spread, clean.shape))
    if clean.ndim == 3 and random.random() < 0.5:
        notes["shared"] = share = random.uniform(0, 0.9)
        noise = (1 - share) ** 0.5 * noise + share**0.5 * random.normal(size=(SIDE, SIDE, 1))
    noise = _blurred(random, notes, noise, 0.6)
    if random.random() < 0.35:
        notes["power"] = power = random.uniform(-0.3, 0.8)
        noise *= ((clean + 20) / (clean.mean() + 20)) ** power
    if random.random() < 0.25:
        notes["uneven"] = ratio = _between(random, 1.2, 3)
        field = ratio ** (_smooth(random, 60) - 0.5)
        noise *= field if clean.ndim == 2 else field[..., None]
    notes["sigma"] = sigma = _between(random, 4, 45)
    return clean + sigma * noise, clean


def _photons(random: Generator, notes: Notes, clean: Image) -> tuple[Image, Image]:
    notes["photons"] = photons = _between(random, 1.5, 300)
    gain, clean = (clean.mean() + 3) / photons, clean + 3
    notes["read noise"] = read_noise = random.choice([0, 1]) * random.uniform(0.3, 3)
    notes["pixel spread"] = spread = random.choice([0, 1]) * random.uniform(0, 0.4)
    levels = read_noise * np.exp(random.normal(0, spread, clean.shape))
    noise = gain * (random.poisson(clean / gain) + random.normal(0, levels)) - clean
    return clean + _blurred(random, notes, noise, 0.25), clean


def _speckle(random: Generator, notes: Notes, clean: Image) -> tuple[Image, Image]:
    notes["looks"] = looks = _between(random, 1, 30)
    notes["of"], power = (("intensity", 1.0), ("amplitude", 0.5))[random.integers(2)]
    factors = random.gamma(looks, 1 / looks, clean.shape) ** power
    return (clean + 3) * factors, clean + 3


def _magnitude(random: Generator, notes: Notes, clean: Image) -> tuple[Image, Image]:
    """An oval of the picture with nothing around it, as from an MRI scanner's coils."""
    rows, columns = np.indices(clean.shape) / (SIDE / 2) - 1
    clean = (40 + clean) * (np.hypot(rows, 1.2 * columns) < random.uniform(0.7, 1))
    notes["coils"] = coils = random.choice([1, 1, 4])
    notes["sigma"] = sigma = _between(random, 4, 20)
    parts = random.normal(0, sigma, (2 * coils, *clean.shape))
    parts[0] += clean
    return np.linalg.norm(parts, axis=0), clean


def _camera(random: Generator, notes: Notes, clean: Image) -> tuple[Image, Image]:
    notes["full well"] = well = _between(random, 40, 1500)
    # No lens draws detail as fine as the pixels.
    light = ndimage.gaussian_filter(clean, 0.7, axes=(0, 1))
    light = light if light.ndim == 3 else light[..., None] * random.uniform(0.6, 1, 3)
    return camera_shot(light, well, int(random.integers(2**31)))


def _impulses(random: Generator, notes: Notes, clean: Image) -> tuple[Image, Image]:
    notes["hit"] = share = _between(random, 0.005, 0.15)
    notes["sigma"] = sigma = random.choice([0, 1]) * _between(random, 2, 15)
    noisy = eight_bit(clean + random.normal(0, sigma, clean.shape))
    hit = random.random(clean.shape) < share
    noisy[hit] = random.choice([0, 255], hit.sum())
    return noisy, clean


class _Kind(NamedTuple):
    make: Callable[[Generator, Notes, Image], tuple[Image, Image]]
    share: float
    """Of all the cases."""
    colour: float
    """The chance that a colour picture stays one."""


KINDS = {
    "additive": _Kind(_additive, 0.56, 0.5),
    "photons": _Kind(_photons, 0.22, 0.15),
    "camera": _Kind(_camera, 0.1, 1),
    "speckle": _Kind(_speckle, 0.06, 0),
    "magnitude": _Kind(_magnitude, 0.03, 0),
    "impulses": _Kind(_impulses, 0.03, 0.5),
}


def _stored(random: Generator, notes: Notes, noisy: Image, clean: Image) -> tuple[Image, Image]:
    kind, chance = notes["kind"], random.random()
    if kind in ("additive", "camera") and chance < 0.2:
        notes["JPEG"] = quality = int(random.integers(75, 98))
        return through_jpeg(noisy, quality), clean
    if noisy.dtype == np.uint8 or (kind == "additive" and chance < 0.6):
        notes["type"] = "8 bits"
        return eight_bit(noisy), clean
    if chance < 0.8 and kind in ("additive", "photons"):
        notes["type"], gain = "16 bits", _between(random, 2, 16)
        offset = 100 - gain * min(noisy.min(), 0)
        return np.rint(gain * noisy + offset).clip(0, 65535).astype(
            np.uint16
        ), gain * clean + offset
    return noisy.astype(np.float32), clean


def make_case(seed: int, drawn: bool = False) -> Case:
    """With `drawn`, the picture is one that needs no public data."""
    random = np.random.default_rng([seed, SIDE])
    name = str(random.choice(list(KINDS), p=[kind.share for kind in KINDS.values()]))
    notes: Notes = {"kind": name}
    names = [] if drawn else _names()[seed % 2 :: 2]
    clean = _picture(random, notes, names, random.random() < KINDS[name].colour)
    noisy, clean = _stored(random, notes, *KINDS[name].make(random, notes, clean))
    return Case(seed, noisy, clean, notes)
