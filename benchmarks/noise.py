"""Real and made-up noise, with no options given."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import imageio.v3 as iio
import numpy as np

from benchmarks import cameras, field_cases, ugly_cases
from benchmarks.data import DATA, Image, add_noise, folder, mean_psnr, phantom, psnr, standard
from benchmarks.real_sets import SETS, TRAINING_PICTURES, pairs, speckled_files
from benchmarks.tools import table
from denoisecli import denoise
from denoisecli.image.picture import Picture
from denoisecli.noise.estimate.measure import measure as measure_noise
from denoisecli.runtime.workers import Workers

TITLE = "Noise models"
METHODS = ("aws", "owf", "nlm", "ici")


def _denoised(image: Image, method: str = "auto", **options: Any) -> Image:
    return denoise(image, method, channel_axis=-1 if image.ndim == 3 else None, **options)


def _split(values: list[float], second: list[bool], sign: str = "") -> list[str]:
    """The mean of all, and of the second half."""
    return [f"{np.mean(part):{sign}.2f}" for part in (values, np.compress(second, values))]


def _real() -> str:
    rows, others, over, held = [], [], [], []
    for name in SETS:
        chosen = list(pairs(name))
        flags = [pair.second_half for pair in chosen]
        before = np.array([psnr(pair.noisy, pair.clean) for pair in chosen])
        after = np.array([psnr(_denoised(pair.noisy), pair.clean) for pair in chosen])
        margins = after - [pair.best_blur() for pair in chosen]
        over, held = [*over, *margins], [*held, *flags]
        scores = (*_split(before, flags), *_split(after, flags), *_split(margins, flags, "+"))
        fast = np.mean([psnr(_denoised(pair.noisy, preset="fast"), pair.clean) for pair in chosen])
        last = (f"{margins.min():+.2f}", f"{fast - after.mean():+.2f}")
        rows.append([f"`{name}`, {len(chosen)} pairs", *scores, *last])
        if name in ("phone", "camera", "confocal"):
            each = (
                [psnr(_denoised(p.noisy, method), p.clean) for p in chosen] for method in METHODS
            )
            others.append([f"`{name}`", *(f"{np.mean(scores - before):+.2f}" for scores in each)])
    rows.append(["All", *[""] * 4, *_split(over, held, "+"), f"{min(over):+.2f}", ""])
    header = ["Set", "Noisy", "Half", "`auto`", "Half", "Over the best blur", "Half"]
    gains = table(["Gain over the noisy files", *(f"`{x}`" for x in METHODS)], others)
    return table([*header, "Worst pair", "`fast` over the default"], rows) + "\n\n" + gains


def _clean() -> str:
    groups: dict[str, list[tuple[float, str]]] = {"Trained on": [], "Not trained on": []}
    for path in sorted([*DATA.glob("clean/*"), *DATA.glob("kodak/*")]):
        image = iio.imread(path)
        result = _denoised(image)
        score = np.inf if np.array_equal(result, image) else psnr(result, image)
        group = "Trained on" if path.name in TRAINING_PICTURES else "Not trained on"
        groups[group].append((score, path.name))
    rows = [
        [
            name,
            len(scores),
            sum(score == np.inf for score, _ in scores),
            "{:.1f}, `{}`".format(*min(scores)),
        ]
        for name, scores in groups.items()
    ]
    return table(["Pictures", "How many", "Unchanged", "Worst PSNR"], rows)


def _white() -> str:
    losses = [
        mean_psnr("set12", sigma, _denoised)
        - mean_psnr("set12", sigma, partial(_denoised, method="bm3d", sigma=sigma))
        for sigma in (15, 25, 50)
    ]
    return table(
        ["Sigma", "15", "25", "50"],
        [["`auto` less `bm3d` told sigma", *(f"{x:+.2f}" for x in losses)]],
    )


def _field_cases() -> str:
    pictures = [standard(name) for name in ("Cameraman", "House", "Peppers")]
    ratios = {
        "Level from 6 at the corners to 30: over `bm3d` told the level": field_cases.varying_level,
        "Beside a quiet area: over the picture alone": partial(
            field_cases.quiet_area, framed=False
        ),
        "Framed by one": partial(field_cases.quiet_area, framed=True),
        "Pixels repeated: over `bm3d` told sigma before enlarging": partial(
            field_cases.enlarged, order=0
        ),
        "Enlarged by linear interpolation": partial(field_cases.enlarged, order=1),
        "Grain 2.5 pixels wide: over `bm3d` told its spectrum": field_cases.coarse_grain,
    }
    kept, sky = field_cases.stars(_denoised)
    rows = [
        ["Faint stars: the share of their peak that is kept", kept],
        ["The share of the sky's noise that is left", sky],
        [
            "Small red dots: the share of their colour that is kept",
            field_cases.coloured_dots(_denoised),
        ],
        [
            "Clipped areas: the largest error of a mean, in grey levels",
            field_cases.clipped_means(_denoised),
        ],
        *([name, max(case(_denoised, x) for x in pictures)] for name, case in ratios.items()),
    ]
    return table(["Case", "`auto`"], [[name, f"{value:.2f}"] for name, value in rows])


def _ugly_cases() -> str:
    pictures = [standard(name) for name in ("Cameraman", "Peppers", "Lena", "Boat")]
    dark = [ugly_cases.specks_in(_denoised(x), sigma, -1) for _, x, sigma in speckled_files()]
    grain, stains = (
        np.array([case(_denoised, picture) for picture in pictures])
        for case in (ugly_cases.faint_grain, ugly_cases.stains)
    )
    salted = [ugly_cases.salt_and_pepper(_denoised, picture) for picture in folder("set12")]
    rows = [
        ["Dark specks in a megapixel of `unpaired/cells_*` and `bursts/m13`", f"{max(dark):.0f}"],
        *(
            [
                f"Specks on a smooth ground: {x.lower()}",
                f"{ugly_cases.long_tails(_denoised, x):.0f}",
            ]
            for x in ugly_cases.LONG_TAILS
        ),
        ["Faint grain on a soft picture: dB over the best blur", f"{grain[:, 0].min():+.2f}"],
        ["The RMS of its finest error, in sigma", f"{grain[:, 1].max():.3f}"],
        ["Three unrelated stains as RGB: dB under each alone", f"{stains[:, 0].max():.2f}"],
        [
            "5% salt and pepper on Set12: dB over `ici --filter median`",
            f"{np.mean(salted):+.2f} on average; {min(salted):+.2f} at worst",
        ],
    ]
    return table(["Case", "`auto`"], rows)


def _dense_texture() -> str:
    paths = sorted([*DATA.glob("kodak/*"), *DATA.glob("clean/bsd_*")])
    scenes, rows = [field_cases.busiest_part(iio.imread(path)) for path in paths], []
    for lens in (0, 0.7):
        for photons in (250, 2000):
            gains = [field_cases.gain_on_texture(_denoised, x, lens, photons) for x in scenes]
            rows.append([lens, photons, f"{np.mean(gains):+.2f}", f"{min(gains):+.2f}"])
    return table(["Lens blur in pixels", "Photons at white", "Mean gain", "Least"], rows)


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
        rows.append([name, measure_noise(picture, Workers(1)).noise.model, *scores])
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
        "Mean PSNR in dB on real noise, with no options. No real noisy picture is trained on. "
        "Constants were chosen on every second scene, and the other half is also given apart, but "
        "its scores were seen while choosing between designs, so it is no independent test. The "
        "best blur is a Gaussian whose width is chosen for each pair with the truth.",
        _real(),
        "Each picture of `clean/` and `kodak/` under `auto`, against itself. All their scores "
        "were seen while the estimator was designed.",
        _clean(),
        "On Set12 with white noise, measuring and checking should cost nothing. In dB:",
        _white(),
        "The cases of `benchmarks/field_cases.py`. From the fifth on, each is a ratio of RMS "
        "errors, and the worst of Cameraman, House and Peppers.",
        _field_cases(),
        "The cases of `benchmarks/ugly_cases.py`, each at its worst. A speck lies more than the "
        "input's sigma from the median of its 5x5 surroundings.",
        _ugly_cases(),
        "Dense texture under a Bayer camera's noise: the gain in dB on the busiest 256x256 pixels "
        "of each picture of `kodak/` and `clean/bsd_*`, none of which was trained on.",
        _dense_texture(),
        "PSNR of `auto` on made-up noise of other kinds.",
        _made_up(),
        "The bias in the darkest region of the phantom under Rician noise of sigma 20.",
        _rician(),
    )
    return "\n\n".join(parts)
