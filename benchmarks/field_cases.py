"""Content that can pass for noise, and noise that can pass for content. The tests use these too.

Each case takes a function that denoises an array with no options, and returns its figure.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.fft import dctn

from benchmarks.cameras import blurred_noise, camera_shot, eight_bit
from benchmarks.data import Image, add_noise, mse, psnr
from denoisecli import denoise
from denoisecli.image.scene import Scene
from denoisecli.methods.catalogue import load_method
from denoisecli.runtime.workers import Workers

Denoiser = Callable[[Image], Image]
SIDE = 256


def grain(shape: tuple[int, ...], sigma: float, blur: float, seed: int = 0) -> Image:
    """In colour, the channels share four fifths of its variance."""
    own = blurred_noise(shape, sigma, blur, seed)
    if len(shape) == 2:
        return own
    return 0.2**0.5 * own + 0.8**0.5 * blurred_noise((*shape[:2], 1), sigma, blur, seed + 1)


def _places(seed: int) -> tuple[Image, Image]:
    """A hundred, well apart."""
    corners = 12 + 24 * np.indices((10, 10)).reshape(2, -1)
    rows, columns = corners + np.random.default_rng(seed).integers(12, size=corners.shape)
    return rows, columns


def star_field(width: float = 1.2, seed: int = 0) -> tuple[Image, Image]:
    """Noisy and clean. The stars peak 6 to 10 sigma up."""
    stars = np.zeros((SIDE, SIDE))
    stars[_places(seed)] = np.linspace(24, 40, 100) * 2 * np.pi * width**2
    clean = ndimage.gaussian_filter(stars, width)[..., None] + np.array([18, 20, 26])
    return eight_bit(clean + grain(clean.shape, 4, 0.8, seed)), clean


def stars(denoiser: Denoiser, width: float = 1.2, seed: int = 0) -> tuple[float, float]:
    """The share of their peak that the stars keep, and of its noise that the sky does."""
    noisy, clean = star_field(width, seed)
    result, sky = denoiser(noisy) - clean[0, 0], (clean - clean[0, 0]).max(-1) < 0.01
    kept = result[_places(seed)].mean() / (clean - clean[0, 0])[_places(seed)].mean()
    return float(kept), float(result[sky].std() / 4)


def coloured_dots(denoiser: Denoiser, seed: int = 0) -> float:
    """The share of their colour that red dots, 4 pixels wide, keep on green."""
    dots = np.zeros((SIDE, SIDE), bool)
    dots[_places(seed)] = True
    dots = ndimage.binary_dilation(dots, np.hypot(*np.mgrid[-1.5:2, -1.5:2]) < 2)
    green, red = np.array([90, 125, 80]), np.array([135, 85, 75])
    clean = np.where(dots[..., None], red, green)
    result = denoiser(eight_bit(clean + grain(clean.shape, 7, 0.9, seed)))
    return float((result[dots].mean(0) - green) @ (red - green) / np.sum((red - green) ** 2))


def _ratio(result: Image, rival: Image, clean: Image) -> float:
    return (mse(result, clean) / mse(rival, clean)) ** 0.5


def varying_level(denoiser: Denoiser, clean: Image) -> float:
    """The error over that of bm3d told the level, which rises from 6 at the corners to 30."""
    rows, columns = (np.linspace(-1, 1, length) for length in clean.shape)
    sigma = 30 - 12 * (rows[:, None] ** 2 + columns**2)
    noisy = clean + sigma * np.random.default_rng(0).normal(size=clean.shape)
    levels = np.geomspace(6, 30, 6)
    shares = (np.interp(sigma, levels, unit) for unit in np.eye(len(levels)))
    runs = (denoise(noisy, "bm3d", sigma=level) for level in levels)
    return _ratio(denoiser(noisy), sum(map(np.multiply, shares, runs)), clean)


def quiet_area(denoiser: Denoiser, clean: Image, framed: bool) -> float:
    """The error of a noisy picture beside, or within, a nearly clean area, over its error alone."""
    noisy, (height, width) = add_noise(clean, 15), clean.shape
    top, left = (75, 75) if framed else (0, 0)
    shape = (height + 2 * top, width + (2 * left or width))
    canvas = add_noise(np.broadcast_to(np.linspace(90, 160, shape[1]), shape), 0.7, seed=1)
    inside = np.s_[top : top + height, left : left + width]
    canvas[inside] = noisy
    return _ratio(denoiser(canvas)[inside], denoiser(noisy), clean)


def enlarged(denoiser: Denoiser, clean: Image, order: int) -> float:
    """The error on a picture enlarged twice, over that of bm3d told sigma before enlarging."""

    def twice(image: Image) -> Image:
        return ndimage.zoom(image, 2, order=order, grid_mode=True, mode="reflect")

    noisy = add_noise(clean, 15)
    return _ratio(denoiser(twice(noisy)), twice(denoise(noisy, "bm3d", sigma=15)), twice(clean))


def coarse_grain(denoiser: Denoiser, clean: Image) -> float:
    """The error on a softened picture, over that of bm3d told the grain's spectrum."""
    clean, noise = ndimage.gaussian_filter(clean, 2), grain(clean.shape, 10, 2.5)
    noisy = clean + noise
    blocks = np.lib.stride_tricks.sliding_window_view(noise / 10, (8, 8))[::5, ::5]
    spectrum = np.mean(dctn(blocks, axes=(2, 3), norm="ortho") ** 2, axis=(0, 1))
    planes, method = (noisy[None] / 10).astype(np.float32), load_method("bm3d")
    scene = Scene(noisy.shape, 1, lambda box: planes[:, *box].copy(), None, spectrum[None])
    ready = method.prepare(scene, method.settings(), Workers(1))
    told = ready.run(ready.read(scene, tuple(slice(0, length) for length in noisy.shape)))
    return _ratio(denoiser(noisy), 10 * told.planes[0], clean)


def clipped_means(denoiser: Denoiser, channels: tuple[int, ...] = ()) -> float:
    """The largest error in the means of areas at 0, 5, 250 and 255."""
    values = np.array([[0, 5], [250, 255]])
    clean = np.multiply.outer(np.kron(values, np.ones((SIDE // 2,) * 2)), np.ones(channels))
    result = denoiser(eight_bit(add_noise(clean, 15))).reshape(2, SIDE // 2, 2, SIDE // 2, -1)
    return float(np.abs(result[:, 8:-8, :, 8:-8].mean((1, 3, 4)) - values).max())


def busiest_part(image: Image, side: int = SIDE) -> Image:
    """The crop whose quieter places have the most detail."""
    grey = image.mean(-1)
    detail = ndimage.uniform_filter(np.abs(grey - ndimage.gaussian_filter(grey, 1)), 8)
    rows, columns = (range(0, length - side + 1, 32) for length in grey.shape)
    boxes = [np.s_[y : y + side, x : x + side] for y in rows for x in columns]
    return image[max(boxes, key=lambda box: np.quantile(detail[box][::4, ::4], 0.3))]


def gain_on_texture(denoiser: Denoiser, scene: Image, lens: float, photons: float) -> float:
    """In dB, over the noisy picture from a camera whose lens blurs by so many pixels."""
    noisy, clean = camera_shot(ndimage.gaussian_filter(1.0 * scene, lens, axes=(0, 1)), photons)
    return psnr(denoiser(noisy), clean) - psnr(noisy, clean)
