"""Basu and Sengupta's experiment on photon counts."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.data import Image, add_noise, mean_psnr, mse, phantom, psnr, standard
from benchmarks.tools import table
from denoisecli import denoise
from denoisecli.image.scene import Scene
from denoisecli.methods.catalogue import load_method
from denoisecli.runtime.workers import Workers

TITLE = "ssh"

PUBLISHED = {10: 0.1773, 20: 0.1164, 50: 0.0834, 100: 0.0712}

PUBLISHED_VARIANCES = (0.0936, 0.0452, 0.0179, 0.0090)
DRAWS = 10
"""The paper has 100, but over so many pixels ten give the same digits."""

VARIANTS: dict[str, dict[str, Any]] = {
    "The noisy image": {"sigma": 0},
    "`--preset paper`": {"noise": "poisson", "preset": "paper"},
    "Default": {"noise": "poisson"},
}


def lena_counts(mean: float) -> tuple[Image, Image]:
    """The expected counts, and a draw of them."""
    clean = standard("Lena")
    clean *= mean / clean.mean()
    return clean, np.random.default_rng(0).poisson(clean).astype(np.float64)


def lena() -> str:
    def moments(mean: float, options: dict[str, Any]) -> tuple[float, float]:
        clean, random = lena_counts(mean)[0], np.random.default_rng(0)
        draws = (random.poisson(clean).astype(np.float32) for _ in range(DRAWS))
        results = np.array([denoise(counts, "ssh", **options) for counts in draws])
        return mse(results, clean) / mean**2, results.var(0, ddof=1).mean() / mean**2

    def cells(errors: Iterable[float], variances: Iterable[float]) -> list[str]:
        pairs = zip(errors, variances, strict=True)
        return [f"{error:.4f}, {variance:.4f}, {error / variance:.1f}" for error, variance in pairs]

    rows = [["Paper, Tables 1 to 3", *cells(PUBLISHED.values(), PUBLISHED_VARIANCES)]]
    for name, options in VARIANTS.items():
        rows.append([name, *cells(*np.transpose([moments(mean, options) for mean in PUBLISHED]))])
    return table(["m =", *PUBLISHED], rows)


def edge_stage() -> str:
    drawing, (clean, counts) = 200 * phantom(), lena_counts(100)
    variants: dict[str, dict[str, Any]] = {
        "Default: steps": {},
        "`--template crease`": {"template": "crease"},
        "`--alpha 0`: no edge stage": {"alpha": 0},
    }
    rows = []
    for name, options in variants.items():
        run = partial(denoise, method="ssh", **options)
        scores = [mean_psnr("set12", sigma, partial(run, sigma=sigma)) for sigma in (10, 25, 50)]
        scores.append(psnr(run(add_noise(drawing, 25), sigma=25), drawing))
        scale = 255 / clean.max()
        scores.append(psnr(scale * run(counts, noise="poisson"), scale * clean))
        rows.append([name, *(f"{score:.2f}" for score in scores)])
    return table(["", "Set12, sigma 10", "25", "50", "Phantom, 25", "Lena, m = 100"], rows)


def has_edges(counts: Image) -> bool:
    planes = counts[None].astype(np.float32)
    scene = Scene(counts.shape, 1, lambda box: planes[:, *box].copy(), counts=True)
    method = load_method("ssh")
    ready = method.prepare(scene, method.settings("default", {"detail": False}), Workers(1))
    tiles = (ready.read(scene, box, wants_maps=True) for box in ready.grid(scene.shape))
    return any(ready.run(tile).maps["edge_layer"].any() for tile in tiles)


def flat_images() -> str:
    random, means = np.random.default_rng(0), (1, 10, 100, 10000)
    found = [sum(has_edges(random.poisson(mean, (256, 256))) for _ in range(20)) for mean in means]
    return table(["m =", *means], [["Images with any edge, of 20", *found]])


def measure() -> str:
    return "\n\n".join(
        [
            "Lena as Poisson counts with a mean of m a pixel, under `--noise poisson`. Each "
            "cell has the error, the variance within the sample, and their ratio. The first two "
            f"are over m², our reading of the paper's unit, from {DRAWS} draws.",
            lena(),
            "PSNR with each template, and with none.",
            edge_stage(),
            "Flat 256x256 Poisson images, which should have no edges.",
            flat_images(),
        ]
    )
