"""Every method and preset beside OpenCV and scikit-image, and the plot of quality against time."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.data import Image, mean_psnr, megapixel
from benchmarks.tools import DOCS, best_times, table, yardstick
from denoisecli import denoise
from denoisecli.methods.catalogue import METHOD_NAMES
from denoisecli.methods.declaration import PRESETS

TITLE = "Quality against time"
SIGMA, THREADS = 25, 2
PLOT = "images/quality_and_time.png"
# `auto` only repeats bm3d here, and the published pointwise family takes minutes a megapixel.
LEFT_OUT = {("auto", "fast"), ("auto", "best"), ("auto", "paper"), ("pointwise", "paper")}


class Point(NamedTuple):
    name: str
    preset: str
    set12: float
    ratio: float
    blind: float | None = None
    kodak: float | None = None


def _ours(image: Image, method: str, preset: str, sigma: float | None = SIGMA) -> Image:
    axis = -1 if image.ndim == 3 else None
    return denoise(image, method, sigma=sigma, preset=preset, channel_axis=axis, threads=THREADS)


def _opencv(image: Image) -> Image:
    return yardstick(np.rint(image).clip(0, 255).astype(np.uint8), THREADS)


def _scikit_image(image: Image) -> Image:
    from skimage.restoration import denoise_nl_means

    return denoise_nl_means(image.astype(np.float32), 5, 6, 0.7 * SIGMA, sigma=SIGMA)


def _point(name: str, preset: str, denoiser: Callable[[Image], Image], image: Image) -> Point:
    set12 = mean_psnr("set12", SIGMA, denoiser)
    runs = {"it": partial(denoiser, image), "unit": partial(yardstick, image, THREADS)}
    times = best_times(runs, 1)
    if times["it"] < 4 * times["unit"]:
        times = best_times(runs)
    return Point(name, preset, set12, times["it"] / times["unit"])


def _points() -> list[Point]:
    image, points = megapixel(), []
    for method in METHOD_NAMES:
        for preset in (name for name in PRESETS if (method, name) not in LEFT_OUT):
            run = partial(_ours, method=method, preset=preset)
            point = _point(method, preset, run, image)
            if preset == "default":
                blind = mean_psnr("set12", SIGMA, partial(run, sigma=None))
                point = point._replace(blind=blind, kodak=mean_psnr("kodak", SIGMA, run))
            points.append(point)
    points.append(Point("OpenCV non-local means", "", mean_psnr("set12", SIGMA, _opencv), 1))
    points.append(_point("scikit-image non-local means", "", _scikit_image, image))
    return points


def _plot(points: list[Point]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.5, 5), layout="constrained")
    axes = figure.subplots()
    shown = [point for point in points if point.preset != "paper" and point.name != "auto"]
    for name in dict.fromkeys(point.name for point in shown):
        own = [point for point in shown if point.name == name]
        style = "o-" if own[0].preset else "s"
        axes.plot([point.ratio for point in own], [point.set12 for point in own], style, label=name)
    axes.legend(loc="lower left")
    axes.set(xscale="log", xlabel="Time over OpenCV's", ylabel="PSNR on Set12 at sigma 25 (dB)")
    axes.set_title("Each line joins the presets fast, default and best")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(x=0.08)
    axes.grid(alpha=0.3)
    figure.savefig(DOCS / PLOT, dpi=100)


def measure() -> str:
    points = _points()
    _plot(points)
    header = ["Method", "Preset", "Set12", "Set12, sigma not given", "Kodak", "Time"]
    rows = [
        [point.name, point.preset]
        + [f"{x:.2f}" if x else "" for x in (point.set12, point.blind, point.kodak, point.ratio)]
        for point in points
    ]
    method = (
        "PSNR in dB at sigma 25, and time over the yardstick with sigma given. scikit-image has "
        "patch 5, distance 6 and h 17.5, and uses one thread. These are photographs, on which we "
        "lose to both peers with `pointwise` and `aws --preset paper`, made for flat regions, and "
        "to one or both with `ssh`, made for photon counts."
    )
    return "\n\n".join([f"![Quality against time](../{PLOT})", method, table(header, rows)])
