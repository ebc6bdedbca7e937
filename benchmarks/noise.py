"""Real and made-up noise, with no options given."""

from collections.abc import Iterator
from typing import Any

import imageio.v3 as iio
import numpy as np

from benchmarks import cameras
from benchmarks.data import DATA, Image, add_noise, folder, phantom, psnr, standard
from benchmarks.tools import table
from denoisecli import denoise
from denoisecli.image.picture import Picture
from denoisecli.noise.measure import measure as measure_noise

TITLE = "Noise models"
METHODS = ("aws", "owf", "nlm", "ici")

Pairs = list[tuple[Image, Image]]


def _denoised(image: Image, method: str = "auto", **options: Any) -> Image:
    return denoise(image, method, channel_axis=-1 if image.ndim == 3 else None, **options)


def _score(pairs: Pairs, method: str | None, **options: Any) -> float:
    """The mean PSNR, of the noisy images themselves if there is no method."""
    results = (_denoised(noisy, method, **options) if method else noisy for noisy, _ in pairs)
    return float(
        np.mean([psnr(result, pair[1]) for result, pair in zip(results, pairs, strict=True)])
    )


def _real_pairs(name: str, noisy: str, clean: str) -> Pairs:
    return [
        (iio.imread(path), iio.imread(path.with_name(path.name.replace(noisy, clean))))
        for path in sorted(DATA.glob(f"{name}/*{noisy}*"))
    ]


def _real() -> str:
    rows = []
    for name, pairs, target, gain in (
        ("Camera", _real_pairs("camera", "_real", "_mean"), 38.2, 1.2),
        ("Confocal", _real_pairs("confocal", "_noisy", "_clean"), 33.2, 3),
    ):
        gains = [f"{_score(pairs, method) - _score(pairs, None):+.2f}" for method in METHODS]
        scores = (f"{_score(pairs, None):.2f}", f"{_score(pairs, 'auto'):.2f}")
        rows.append([f"{name}, {len(pairs)} images", *scores, target, *gains, f"+{gain}"])
    return table(["Set", "Noisy", "`auto`", "Target", *(f"`{x}`" for x in METHODS), "Target"], rows)


def _harm() -> str:
    clean = [(cameras.eight_bit(image), image) for image in folder("kodak")]
    rows = [["Clean Kodak against itself", f"{_score(clean, 'auto'):.2f}", "at least 40"]]
    for sigma in (15, 25, 50):
        pairs = [(add_noise(image, sigma, i), image) for i, image in enumerate(folder("set12"))]
        loss = _score(pairs, "bm3d", sigma=sigma) - _score(pairs, "auto")
        name = f"Set12 at sigma {sigma}: loss to `bm3d` told the true sigma"
        rows.append([name, f"{loss:.2f}", "at most 0.15"])
    return table(["`auto` on", "dB", "Target"], rows)


def _made_up_cases() -> Iterator[tuple[str, Image, Image]]:
    lena, hats = standard("Lena"), folder("kodak")[2]
    yield "Photons, 30 at white", cameras.photon_noise(lena, 255 / 30), lena
    blurred = lena + cameras.blurred_noise(lena.shape, 10, 1)
    yield "Sigma 10, blurred by 1 pixel", blurred, lena
    yield "The same as a JPEG of quality 85", cameras.through_jpeg(blurred, 85), lena
    shot, truth = cameras.camera_shot(hats, 300)
    yield "A Bayer camera, 300 photons at white", shot, truth
    yield "The same as a JPEG of quality 90", cameras.through_jpeg(shot, 90), truth
    blotches = cameras.blurred_noise(hats.shape, 4, 4, seed=1)
    blotches -= blotches.mean(-1, keepdims=True)
    yield "Sigma 5 with colour blotches", add_noise(hats, 5) + blotches, hats


def _made_up() -> str:
    rows = []
    for name, noisy, clean in _made_up_cases():
        picture = Picture(np.atleast_3d(noisy), rgb=noisy.ndim == 3)
        results = (noisy, _denoised(noisy, noise="white"), _denoised(noisy))
        scores = [f"{psnr(result, clean):.2f}" for result in results]
        rows.append([name, measure_noise(picture).noise.model, *scores])
    return table(["Noise", "Model chosen", "Noisy", "`--noise white`", "`--noise auto`"], rows)


def _rician() -> str:
    rows = []
    for dark in (0, 10, 20):
        clean = 200 * phantom() + dark
        noisy = cameras.rician_noise(clean, 20)
        results = (_denoised(noisy, noise=kind) for kind in ("white", "rician", "auto"))
        rows.append([dark, *(f"{(x - clean)[clean == dark].mean():+.2f}" for x in results)])
    return table(["True value", "`--noise white`", "`--noise rician`", "`--noise auto`"], rows)


def measure() -> str:
    parts = (
        "Mean PSNR in dB on real noise, with no options. Single methods are given as the gain over "
        "the noisy files.",
        _real(),
        "Where there is no noise, or only white noise, measuring it should cost nothing.",
        _harm(),
        "PSNR of `auto` on made-up noise of other kinds.",
        _made_up(),
        "The bias in the darkest region of the phantom under Rician noise of sigma 20. The target "
        "is half that of `--noise white`.",
        _rician(),
    )
    return "\n\n".join(parts)
