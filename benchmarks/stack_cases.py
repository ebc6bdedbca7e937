"""Video, volumes and series whose truth is known. The tests use these too."""

import nibabel
import numpy as np
from scipy import ndimage

from benchmarks.cameras import rician_noise
from benchmarks.data import DATA, Image, add_noise, mse, read

CLIPS = ("walk", "calendar", "two_people")
VIDEO_SIGMA = 20
NOISES = {"Gaussian": add_noise, "Rician": rician_noise}


def clip(name: str) -> Image:
    """In grey."""
    frames = read(f"video/{name}.tif")
    return frames @ [0.299, 0.587, 0.114] if frames.ndim == 4 else frames


def still_clip() -> Image:
    return np.array([clip("two_people")[0]] * 16)


def flicker(frames: Image) -> float:
    return float(np.abs(np.diff(frames, axis=0)).mean())


def _scan(name: str) -> Image:
    return np.asarray(nibabel.load(DATA / "volumes" / name).dataobj, np.float64)


def brain() -> Image:
    whole = _scan("colin27_t1.nii.gz")
    return whole[:64, 40:104, 70:134] * (255 / whole.max())


def brain_psnr(result: Image, clean: Image) -> float:
    return float(10 * np.log10(255**2 / mse(result[clean > 10], clean[clean > 10])))


def gradients() -> tuple[Image, Image]:
    """The b-value and direction of each measurement."""
    values, directions = (np.loadtxt(DATA / f"volumes/dwi_b2000.{x}") for x in ("bval", "bvec"))
    return values, directions.T


def diffusion() -> tuple[Image, float]:
    """The rank-7 approximation of a real series, and the sigma of the noise to add."""
    series = _scan("dwi_b2000.nii.gz")[25:57, 20:52, 4:20]
    left, strengths, right = np.linalg.svd(series.reshape(-1, series.shape[-1]), False)
    clean = ((left[:, :7] * strengths[:7]) @ right[:7]).reshape(series.shape).clip(0)
    return clean, 0.2 * float(_weighted(clean).mean())


def diffusion_psnr(result: Image, clean: Image) -> float:
    """The peak is that of the weighted measurements."""
    return float(10 * np.log10(_weighted(clean).max() ** 2 / mse(result, clean)))


def _weighted(series: Image) -> Image:
    return series[..., gradients()[0] > 50]


def bead_changes(before: Image, after: Image) -> tuple[Image, Image]:
    """For each bead in each frame: how far its centre moved, and its light over what it was."""
    shifts, gains = [], []
    for old, new in zip(1.0 * before, 1.0 * after, strict=True):
        ground, soft = np.median(old), ndimage.gaussian_filter(old, 1)
        labels, count = ndimage.label(soft > (ground + soft.max()) / 2)
        beads, grown = range(1, count + 1), ndimage.grey_dilation(labels, 3)
        centres = [ndimage.center_of_mass(x - ground, grown, beads) for x in (old, new)]
        lights = [ndimage.sum_labels(x - ground, grown, beads) for x in (old, new)]
        shifts += np.hypot(*np.subtract(*centres).reshape(-1, 2).T).tolist()
        gains += (lights[1] / lights[0]).tolist()
    return np.array(shifts), np.array(gains)
