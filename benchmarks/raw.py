"""Denoising a raw mosaic before it is developed, against developing it first."""

import io

import numpy as np
import tifffile

from benchmarks.commands import through_command
from benchmarks.data import Image, folder, psnr
from benchmarks.tools import table

TITLE = "Raw files"

_BLACK, _WHITE = 1024, 16383
_XYZ_TO_CAMERA = np.array([[6722, -635, -963], [-4287, 12460, 2028], [-908, 2162, 5668]])
"""In ten-thousandths: a Canon EOS 5D Mark III in daylight, as LibRaw lists it."""
_SRGB_TO_XYZ = np.array(
    [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
)
_TO_CAMERA = _XYZ_TO_CAMERA @ _SRGB_TO_XYZ / (_XYZ_TO_CAMERA @ _SRGB_TO_XYZ).sum(1).max()
_FULL_SCALES = (4000, 1000, 250)
"""Electrons at white: a full-frame sensor at about ISO 1600, 6400 and 25600."""
_READ_NOISE = 2.5
"""Electrons."""


def _mosaic(picture: Image) -> Image:
    """The share of white that each site of an RGGB sensor receives."""
    values = picture / 255
    linear = np.where(values < 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)
    sites = np.tile([[0, 1], [1, 2]], np.array(picture.shape[:2]) // 2)
    return np.take_along_axis(linear @ _TO_CAMERA.T, sites[..., None], -1)[..., 0]


def _dng(mosaic: Image) -> bytes:
    """With no NoiseProfile, as from most cameras: the noise has to be measured."""
    neutral = np.rint(10_000 * _TO_CAMERA.sum(1))
    tags = [
        (50706, "B", 4, (1, 4, 0, 0)),
        (50708, "s", 0, "Made up"),
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50714, "H", 1, _BLACK),
        (50717, "H", 1, _WHITE),
        (50721, "2i", 9, [part for x in _XYZ_TO_CAMERA.flat for part in (int(x), 10_000)]),
        (50728, "2I", 3, [part for x in neutral for part in (int(x), 10_000)]),
        (50778, "H", 1, 21),
    ]
    samples = np.rint(_BLACK + (_WHITE - _BLACK) * mosaic).clip(0, _WHITE).astype(np.uint16)
    tifffile.imwrite(
        file := io.BytesIO(), samples, photometric="cfa", extratags=tags, metadata=None
    )
    return file.getvalue()


def _developed(file: bytes, *options: str) -> bytes:
    return through_command(file, "--format", "tif", *options)


def _pixels(file: bytes) -> Image:
    return tifffile.imread(io.BytesIO(file)) / 257


def measure() -> str:
    mosaics, rows = list(map(_mosaic, folder("kodak"))), []
    truths = [_pixels(_developed(_dng(mosaic), "--sigma", "0")) for mosaic in mosaics]
    for electrons in _FULL_SCALES:
        scores = []
        for seed, (mosaic, truth) in enumerate(zip(mosaics, truths, strict=True)):
            random = np.random.default_rng(seed)
            noisy = _dng(random.normal(random.poisson(electrons * mosaic), _READ_NOISE) / electrons)
            plain = _developed(noisy, "--sigma", "0")
            results = (plain, through_command(plain), _developed(noisy))
            scores.append([psnr(_pixels(result), truth) for result in results])
        gains = np.diff(scores)[:, 1]
        rows.append([electrons, *(f"{x:.1f}" for x in np.mean(scores, 0)), f"{gains.min():+.1f}"])
    header = ["Electrons at white", "Noisy", "Developed, then denoised", "Denoised, then developed"]
    return (
        f"The {len(mosaics)} pictures of `kodak/` become the Bayer mosaics of a made-up camera, "
        f"with photon noise and a read noise of {_READ_NOISE} electrons. Figures are the mean PSNR "
        "in dB against the developed mosaic without noise. `auto` has no options, and the pictures "
        "have 16 bits.\n\n" + table([*header, "Least gain of that order"], rows)
    )
