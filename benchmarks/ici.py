"""The experiments of Katkovnik, Egiazarian and Astola, and impulse noise."""

from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from benchmarks.data import Image, add_noise, folder, mse, psnr, standard
from benchmarks.paper_images import montage
from benchmarks.tools import table
from denoisecli import denoise

TITLE = "ici"

PUBLISHED_BY_GAMMA = {1.5: 0.0806, 2.0: 0.0605, 2.5: 0.0706, 3.0: 0.0811, 3.5: 0.0954, 4.0: 0.1102}


def add_impulses(clean: Image, share: float) -> Image:
    """Salt and pepper, on a scale of 0 to 255."""
    draws = np.random.default_rng(0).random(clean.shape)
    noisy = clean.copy()
    noisy[draws < share] = 255
    noisy[draws < share / 2] = 0
    return noisy


def best_fixed_median(noisy: Image, clean: Image) -> float:
    return max(psnr(ndimage.median_filter(noisy, side, axes=(0, 1)), clean) for side in (3, 5, 7))


def cameraman() -> str:
    clean = standard("Cameraman") / 255
    noisy = add_noise(clean, 0.25)

    def error(**options: Any) -> str:
        return f"{mse(denoise(noisy, 'ici', **{'preset': 'paper', **options}), clean) ** 0.5:.4f}"

    def row(figure: str, published: float, **options: Any) -> list[object]:
        flags = " ".join(f"--{name} {value}" for name, value in options.items())
        return [
            figure,
            f"`{flags}`",
            published,
            error(size_filter="none", **options),
            error(**options),
        ]

    rows = [row("5c", 0.1027, filter="lpa", gamma=2.5), row("5d", 0.0706, filter="dct")]
    rows += [row("(37)", rmse, gamma=gamma) for gamma, rmse in PUBLISHED_BY_GAMMA.items()]
    rows.append(["", "`--preset default`", "", "", error(preset="default")])
    clean = np.pad(np.ones((32, 32)), 16)
    noisy = add_noise(clean, 0.22)
    rows.insert(0, row("3, a square", 0.1174, filter="lpa", gamma=4))
    return table(["Figure", "Options", "Paper", "`--size-filter none`", "Ours"], rows)


def sliding_dct(noisy: Image, sigma: float, side: int) -> tuple[Image, Image]:
    """One fixed window, keeping only its centre; and averaging all that overlap, unweighted."""
    blocks = sliding_window_view(np.pad(noisy, side - 1, "symmetric"), (side, side))
    spectra = fft.dctn(blocks, axes=(2, 3), norm="ortho")
    kept = np.abs(spectra) > 2.7 * sigma
    kept[..., 0, 0] = True
    blocks = fft.idctn(spectra * kept, axes=(2, 3), norm="ortho")
    height, width = noisy.shape
    estimates = [
        blocks[side - 1 - y :, side - 1 - x :, y, x][:height, :width]
        for y, x in np.ndindex(side, side)
    ]
    return estimates[side**2 // 2], np.mean(estimates, axis=0)


def dct_selector() -> str:
    clean, sides = montage(), (3, 5, 7, 9, 13)
    noisy = add_noise(clean, 0.1)
    run = partial(denoise, noisy, "ici", preset="paper", sigma=0.1)
    centres, averages = zip(*(sliding_dct(noisy, 0.1, side) for side in sides), strict=True)
    weighted = np.array([run(sizes=(side,)) for side in sides])
    local = ndimage.uniform_filter((weighted - clean) ** 2, (1, 9, 9))
    results = {
        "Adaptive: `--selector dct --gamma 2`": (0.0281, [run(selector="dct", gamma=2)]),
        "The same with `--gamma 1`": ("", [run(selector="dct", gamma=1)]),
        "Best fixed size, keeping each window's centre": (0.0372, centres),
        "Best fixed size, averaging all windows alike": ("", averages),
        "Best fixed size, weighting them as we do: `--sizes N`": ("", weighted),
        "The best of those at each 9x9 place, chosen with the truth": (
            "",
            np.take_along_axis(weighted, local.argmin(0)[None], 0),
        ),
    }
    rows = [
        (name, published, f"{min(mse(result, clean) for result in tried) ** 0.5:.4f}")
        for name, (published, tried) in results.items()
    ]
    return table(["DCT window", "Paper, on its montage", "Ours, on ours"], rows)


def impulses() -> str:
    images, rows = folder("set12"), []
    for share in (0.01, 0.1, 0.3):
        pairs = [(add_impulses(clean, share).astype(np.uint8), clean) for clean in images]
        fixed = np.array([best_fixed_median(noisy, clean) for noisy, clean in pairs])
        ours = np.array(
            [psnr(denoise(noisy, "ici", filter="median"), clean) for noisy, clean in pairs]
        )
        figures = (fixed.mean(), ours.mean(), np.min(ours - fixed))
        rows.append((f"{share:.0%}", *(f"{figure:.2f}" for figure in figures)))
    return table(
        ["Pixels hit", "Best fixed median", "`--filter median`", "Least gain on an image"], rows
    )


def polynomials() -> str:
    y, x = np.mgrid[:200, :400] / 400
    terms = [0.5 + 0 * x, 0.3 * x - 0.4 * y, 0.2 * x * x - 0.5 * x * y + 0.4 * y * y]
    rows = []
    for order, image in enumerate(np.cumsum(terms, axis=0)):
        result = denoise(image, "ici", sigma=1, filter="lpa", order=order)
        rows.append((order, f"{np.abs(result - image).max():.0e}"))
    return table(["Order and degree", "Largest change"], rows)


def measure() -> str:
    return "\n\n".join(
        [
            "RMSE of `--preset paper` on a square with noise of sigma 0.22, and on Cameraman, "
            "scaled from 0 to 1, with 0.25. Gamma is cross-validated unless it is given.",
            cameraman(),
            "RMSE in the third experiment. Our montage has steps, a ramp, text and two "
            "photographs, with noise of sigma 0.1, so only the ratios compare.",
            dct_selector(),
            "Mean PSNR on Set12 with salt and pepper, and no sigma given.",
            impulses(),
            "`--filter lpa` on a polynomial with values below 1, borders included.",
            polynomials(),
        ]
    )
