"""Basu and Sengupta's experiment on photon counts."""

from typing import Any

import numpy as np

from benchmarks.data import Image, mse, standard
from benchmarks.tools import table
from denoisecli import denoise
from denoisecli.image.scene import Scene
from denoisecli.methods.catalogue import load_method
from denoisecli.runtime.workers import Workers

TITLE = "ssh"

PUBLISHED = {10: 0.1773, 20: 0.1164, 50: 0.0834, 100: 0.0712}

VARIANTS: dict[str, dict[str, Any]] = {
    "`--preset paper`": {"preset": "paper"},
    "`--preset paper --residual`": {"preset": "paper", "residual": True},
    "Default": {},
}


def lena_counts(mean: float) -> tuple[Image, Image]:
    """The expected counts, and a draw of them."""
    clean = standard("Lena")
    clean *= mean / clean.mean()
    return clean, np.random.default_rng(0).poisson(clean).astype(np.float64)


def lena() -> str:
    pairs = [lena_counts(mean) for mean in PUBLISHED]

    def errors(**options: Any) -> list[str]:
        return [
            f"{mse(denoise(counts, 'ssh', **options), clean) / clean.mean() ** 2:.4f}"
            for clean, counts in pairs
        ]

    rows = [
        ["Paper, Table 1", *PUBLISHED.values()],
        ["The noisy image", *errors(sigma=0)],
        *([name, *errors(noise="poisson", **options)] for name, options in VARIANTS.items()),
    ]
    return table(["m =", *PUBLISHED], rows)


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
            "Lena as Poisson counts with a mean of m a pixel, under `--noise poisson`. The error "
            "is MSE / m², our reading of the paper's unit.",
            lena(),
            "Flat 256x256 Poisson images, which should have no edges.",
            flat_images(),
        ]
    )
