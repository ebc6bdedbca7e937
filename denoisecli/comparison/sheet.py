"""Laying a comparison out as one labelled picture."""

import math

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from denoisecli.comparison.trials import Comparison, Trial
from denoisecli.image.scene import Box, Pixels, box_shape

COLUMNS = 5
PANEL_SIZE = 288
GAP, LINE, FONT_SIZE = 8, 20, 15
BACKGROUND, INK = (32, 32, 32), (235, 235, 235)
# The removed noise is drawn from black to white over this many of its standard deviations.
NOISE_SPAN = 6
MOST_PIXELS = 50_000_000
"""Twice the size of a sheet of every method at the largest crop."""
_SECOND_LINE = "\nFigures are for"
_LEAST_LIKENESS = 0.8
"""The correlation of two drawings of the same words. JPEG leaves over 0.99, and text that begins
"Figure 1" has 0.6."""


def draw_sheet(comparison: Comparison) -> NDArray[np.uint8]:
    """Each method's crop, enlarged without smoothing, above what it removed."""
    noisy, reference = comparison.noisy, comparison.reference
    trials = [noisy, *comparison.results, *([reference] if reference else [])]
    zoom = max(1, PANEL_SIZE // max(noisy.crop.shape[:2]))
    height, width = (length * zoom for length in noisy.crop.shape[:2])
    step = (max(width, PANEL_SIZE * 3 // 4) + GAP, 2 * (height + GAP + LINE))
    columns = min(COLUMNS, len(trials))
    top = 2 * (LINE + GAP)
    size = (GAP + max(columns, 2) * step[0], top + math.ceil(len(trials) / columns) * step[1])
    sheet = Image.new("RGB", size, BACKGROUND)
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(FONT_SIZE)
    draw.text((GAP, GAP), _heading(comparison), INK, font)

    shown = _display_range(comparison)
    spread = np.median([np.std(noisy.crop - trial.crop) for trial in comparison.results])
    reach = float(spread) * NOISE_SPAN / 2
    for number, trial in enumerate(trials):
        x, y = GAP + number % columns * step[0], top + number // columns * step[1]
        draw.text((x, y), _caption(trial), INK, font)
        y += 2 * LINE
        sheet.paste(_panel(trial.crop, shown, zoom), (x, y))
        if trial is not noisy:
            removed = _panel(noisy.crop - trial.crop, (-reach, reach), zoom)
            sheet.paste(removed, (x, y + height + GAP // 2))
    return np.asarray(sheet)


def is_sheet(pixels: Pixels) -> bool:
    """By the fixed words of its heading, since not every format has room for a note."""
    font = ImageFont.load_default(FONT_SIZE)
    canvas = Image.new("L", (PANEL_SIZE, 2 * (LINE + GAP)))
    ImageDraw.Draw(canvas).text((GAP, GAP), _SECOND_LINE, 255, font)
    left, top, right, bottom = canvas.getbbox() or (0, 0, 0, 0)
    words = np.asarray(canvas)[top:bottom, left:right]
    found = pixels[top:bottom, left:right, 0]
    with np.errstate(all="ignore"):  # A flat corner has no correlation.
        return found.shape == words.shape and bool(
            np.corrcoef(found.ravel(), words.ravel())[0, 1] > _LEAST_LIKENESS
        )


def _size(box: Box) -> str:
    return "x".join(map(str, reversed(box_shape(box))))


def _heading(comparison: Comparison) -> str:
    rows, columns = comparison.crop
    centre = f"{(columns.start + columns.stop) // 2},{(rows.start + rows.stop) // 2}"
    return (
        f"{_size(comparison.crop)} pixels around {centre}, above what was removed."
        f"{_SECOND_LINE} {_size(comparison.region)} pixels."
    )


def _caption(trial: Trial) -> str:
    seconds = "" if trial.seconds is None else f"    {trial.seconds:.2f} s"
    scores = "PSNR {:.2f} dB    SSIM {:.3f}".format(*trial.scores) if trial.scores else ""
    return f"{trial.label}{seconds}\n{scores}"


def _display_range(comparison: Comparison) -> tuple[float, float]:
    """8-bit pictures appear as they are. Deeper ones seldom fill their range, so are stretched."""
    if comparison.limits and comparison.limits[1] <= 255:
        return comparison.limits
    low, high = np.quantile(comparison.noisy.crop, (0.001, 0.999))
    return float(low), float(high)


def _panel(values: Pixels, shown: tuple[float, float], zoom: int) -> Image.Image:
    if values.shape[-1] != 3:
        values = values.mean(axis=-1, keepdims=True).repeat(3, axis=-1)
    low, high = shown if shown[1] > shown[0] else (shown[0] - 1, shown[0] + 1)
    levels = np.rint(np.interp(values, (low, high), (0, 255))).astype(np.uint8)
    return Image.fromarray(levels.repeat(zoom, axis=0).repeat(zoom, axis=1))
