"""What radars, scanners, photon counters and bare sensors do to a picture. The tests use these too.

Each case takes a function like `denoise`, and returns its figures. Pictures are from 0 to 255.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, special

from benchmarks.cameras import blurred_noise
from benchmarks.data import Image, add_noise, mse
from denoisecli import denoise

Denoiser = Callable[..., Image]
TWELVE_BITS, SENSOR_NOISE = 16, 60
"""A sensor's values are a picture's times the first, with noise of the second."""


def _share(result: Image, noisy: Image, clean: Image) -> float:
    """Of the RMS error, that is left."""
    return (mse(result, clean) / mse(noisy, clean)) ** 0.5


def sixteen_bit(image: Image) -> Image:
    return np.rint(image).clip(0, 65535).astype(np.uint16)


def speckled(picture: Image, looks: int, power: int, blur: float = 0) -> tuple[Image, Image]:
    """Noisy and clean, over three decades of intensity. A `power` of 2 gives amplitudes."""
    clean = 10 ** (3 * (picture - picture.min()) / np.ptp(picture))
    if blur:
        factor = np.mean(blurred_noise((*clean.shape, 2 * looks), 1, blur) ** 2, axis=-1)
    else:
        factor = np.random.default_rng(looks).gamma(looks, 1 / looks, clean.shape)
    return (clean * factor) ** (1 / power), clean ** (1 / power)


def speckle(denoiser: Denoiser, picture: Image, looks: int, power: int) -> tuple[float, float]:
    """The log error over that of bm3d told it, and the largest bias of a quadrant's mean."""
    noisy, clean = speckled(picture, looks, power)
    spread = special.polygamma(1, looks) ** 0.5 / power
    logarithms = np.log(noisy) - (special.digamma(looks) - np.log(looks)) / power
    told, result = denoise(logarithms, "bm3d", sigma=spread), denoiser(noisy)
    height, width = (length // 2 for length in clean.shape)
    means = [
        image[: 2 * height, : 2 * width].reshape(2, height, 2, width).mean((1, 3))
        for image in (result, clean)
    ]
    return _share(np.log(result), told, np.log(clean)), float(abs(means[0] / means[1] - 1).max())


def bayer(picture: Image, top: int = 0, left: int = 0) -> Image:
    """With red at this site, and the gains of a sensor before white balance."""
    rows, columns = np.indices(picture.shape[:2])
    colours = (rows + top) % 2 + (columns + left) % 2
    return np.choose(colours, np.moveaxis(picture * [0.6, 1, 0.75], -1, 0))


def mosaic(denoiser: Denoiser, picture: Image, top: int = 0, left: int = 0) -> tuple[float, float]:
    """The share of the error that is left, and the largest shift of a colour's mean, in sigma."""
    clean = 512 + TWELVE_BITS * bayer(picture, top, left)
    noisy = sixteen_bit(add_noise(clean, SENSOR_NOISE))
    result = denoiser(noisy)
    shifts = [(result - clean)[row::2, column::2].mean() for row, column in np.ndindex(2, 2)]
    return _share(result, noisy, clean), float(np.abs(shifts).max() / SENSOR_NOISE)


def mosaic_told(picture: Image) -> float:
    """The share that bm3d leaves, told sigma and given each site's plane."""

    def by_site(noisy: Image) -> Image:
        result = np.empty_like(noisy)
        for row, column in np.ndindex(2, 2):
            site = np.s_[row::2, column::2]
            result[site] = denoise(noisy[site], "bm3d", sigma=SENSOR_NOISE)
        return result

    return mosaic(by_site, picture)[0]


def stripes_told(picture: Image, direction: str) -> float:
    """The share that bm3d leaves, told sigma and the offsets."""
    noisy, clean = striped(picture, direction)
    return _share(denoise(add_noise(clean, SENSOR_NOISE), "bm3d", sigma=SENSOR_NOISE), noisy, clean)


def striped(picture: Image, direction: str) -> tuple[Image, Image]:
    clean = 512 + TWELVE_BITS * picture
    offsets = np.zeros_like(clean[:, :1] if direction == "rows" else clean[:1])
    noisy = add_noise(clean, SENSOR_NOISE) + add_noise(offsets, SENSOR_NOISE, seed=1)
    return sixteen_bit(noisy), clean


def stripes(denoiser: Denoiser, picture: Image, direction: str) -> tuple[float, float]:
    """The shares that are left: of the error, and of the steps from one line's mean to the next."""
    noisy, clean = striped(picture, direction)
    result = denoiser(noisy, stripes=direction)
    steps = [np.diff((x - clean).mean(int(direction == "rows"))).std() for x in (result, noisy)]
    return _share(result, noisy, clean), float(steps[0] / steps[1])


def disc(shape: tuple[int, ...], radius: float = 0.8) -> Image:
    return sum(np.square(x) for x in np.ix_(*(np.linspace(-1, 1, n) for n in shape))) < radius**2


def magnitudes(clean: Image, sigma: float | Image, coils: int = 1, blur: float = 0) -> Image:
    """The root of the sum of squares over the coils."""
    parts = sigma * np.moveaxis(blurred_noise((*clean.shape, 2 * coils), 1, blur), -1, 0)
    parts[0] += clean
    return np.sqrt(np.sum(parts**2, axis=0))


def head(picture: Image) -> Image:
    return disc(picture.shape) * (60 + 0.7 * picture)


def floor_left(denoiser: Denoiser, picture: Image, coils: int, blur: float, uneven: bool) -> float:
    """The share of the background's mean that is left. Uneven noise doubles towards the middle."""
    rows, columns = np.ix_(*(np.linspace(-1, 1, length) for length in picture.shape))
    sigma = 8 * (1 + uneven * np.exp(-1.5 * (rows**2 + columns**2)))
    noisy, outside = magnitudes(head(picture), sigma, coils, blur), ~disc(picture.shape, 0.85)
    return float(denoiser(noisy)[outside].mean() / noisy[outside].mean())


def padded(denoiser: Denoiser, noisy: Image, clean: Image, value: float) -> tuple[bool, float]:
    """Whether all outside a circle, and nothing else, keeps this value; and the bias of the rim."""
    inside = disc(noisy.shape)
    source = np.where(inside, noisy, value).astype(noisy.dtype)
    result = denoiser(source)
    rim = inside & ~ndimage.binary_erosion(inside, iterations=2)
    return bool(np.array_equal(result == value, ~inside)), float((result - clean)[rim].mean())


def light_kept(denoiser: Denoiser, means: Image) -> float:
    counts = np.random.default_rng(0).poisson(means).astype(np.uint16)
    return float(denoiser(counts).sum() / counts.sum())


def _grid(side: int, apart: int, seed: int) -> tuple[Image, Image]:
    corners = apart // 2 + apart * np.indices((side // apart,) * 2).reshape(2, -1)
    rows, columns = corners + np.random.default_rng(seed).integers(-4, 5, corners.shape)
    return rows, columns


def spot_light(denoiser: Denoiser, photons: float, seed: int = 0) -> float:
    """The share that spots keep within 4.5 pixels, on a background of 2 photons."""
    points = np.zeros((256, 256))
    points[_grid(256, 32, seed)] = photons
    counts = np.random.default_rng(seed).poisson(2 + ndimage.gaussian_filter(points, 1.5))
    result, distance = (
        denoiser(counts.astype(np.uint16)),
        ndimage.distance_transform_edt(points == 0),
    )
    near, far = distance <= 4.5, distance > 8
    return float(np.sum(result[near] - result[far].mean()) / np.sum(counts[near] - 2))


def hot_sky(width: float, seed: int = 0) -> tuple[Image, Image, tuple[Image, Image]]:
    """Noisy and clean with a sigma of 10, and where the hot pixels are: anywhere but on a star."""
    random, stars = np.random.default_rng(seed), np.zeros((256, 256))
    stars[_grid(256, 25, seed)] = np.geomspace(100, 10000, 100) * 2 * np.pi * width**2
    clean = 1000 + ndimage.gaussian_filter(stars, width)
    free = np.argwhere(ndimage.maximum_filter(clean, 3) < 1100)
    rows, columns = random.choice(free, 100, replace=False).T
    noisy = add_noise(clean, 10, seed)
    noisy[rows, columns] += np.geomspace(250, 5000, 100)
    return sixteen_bit(noisy), clean, (rows, columns)


def pepper(denoiser: Denoiser, width: float, seed: int = 0) -> tuple[float, float]:
    """The share of black specks, 15 sigma deep, that go; and that of the stars' peaks kept."""
    clean = hot_sky(width, seed)[1]
    specks = (np.random.default_rng(seed).random(clean.shape) < 0.005) & (clean < 1050)
    noisy = sixteen_bit(add_noise(clean, 10, seed + 1) - 150 * specks)
    result, stars = denoiser(noisy, hot_pixels=True), _grid(256, 25, seed)
    kept = (result[stars] - 1000) / (clean[stars] - 1000)
    return float(np.mean((clean - result)[specks] < 30)), float(kept.mean())


def hot_pixels(denoiser: Denoiser, width: float, seed: int = 0) -> tuple[float, float]:
    """The largest error at a hot pixel in sigma, and the mean share of stars' peaks kept."""
    noisy, clean, hot = hot_sky(width, seed)
    result, stars = denoiser(noisy, hot_pixels=True), _grid(256, 25, seed)
    kept = (result[stars] - 1000) / (clean[stars] - 1000)
    return float(np.abs(result - clean)[hot].max() / 10), float(kept.mean())
