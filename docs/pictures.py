"""Makes the manual's pictures with the product. `make docs` runs this."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import imageio.v3 as iio
import numpy as np

from benchmarks.cameras import camera_shot
from benchmarks.data import DATA, NO_DATA
from denoisecli import denoise, merge

IMAGES = Path(__file__).parent / "images"
SAMPLES = Path(__file__).parents[1] / "sample_images"
GAP = 4
DETAILS = {
    "coffee.png": (230, 310, 0.6),
    "chelsea.png": (80, 130, 1),
    "hubble_deep_field.jpg": (300, 400, 1.5),
    "ihc.png": (300, 300, 1),
}
"""The corner of each crop, and a factor on its brightness."""
BURST_CORNERS = ((190, 0), (260, 170), (560, 560))


def before_and_after() -> None:
    columns = []
    for name in ("cat.png", "cells.tif", "shapes.png"):
        noisy = np.atleast_3d(iio.imread(SAMPLES / name))
        pair = [noisy, denoise(noisy, channel_axis=-1)]
        if noisy.dtype != np.uint8:
            pair = [np.interp(image, (0, np.quantile(noisy, 0.995)), (0, 255)) for image in pair]
        border = ((0, GAP), (0, GAP), (0, 0))
        framed = np.vstack([np.pad(image, border, constant_values=255) for image in pair])
        columns.append(np.broadcast_to(framed, (*framed.shape[:2], 3)))
    iio.imwrite(IMAGES / "before_and_after.png", np.hstack(columns)[:-GAP, :-GAP].astype(np.uint8))


def details() -> None:
    """Public-domain pictures of scikit-image, through a made-up camera, enlarged three times."""
    if not DATA.is_dir():
        print(f"details.png is left as it is: {NO_DATA}")
        return
    columns = []
    for name, (top, left, exposure) in DETAILS.items():
        scene = np.atleast_3d(iio.imread(DATA / "clean" / name)) * np.full(3, exposure)
        noisy, _ = camera_shot(scene, 250)
        crops = [
            x[top : top + 80, left : left + 80] for x in (noisy, denoise(noisy, channel_axis=-1))
        ]
        border = ((0, GAP), (0, GAP), (0, 0))
        enlarged = (crop.repeat(3, 0).repeat(3, 1) for crop in crops)
        columns.append(np.vstack([np.pad(crop, border, constant_values=255) for crop in enlarged]))
    iio.imwrite(IMAGES / "details.png", np.hstack(columns)[:-GAP, :-GAP])


def merged_burst() -> None:
    """One frame of a real burst, `auto` on it, and the merge, enlarged twice and brightened."""
    if not DATA.is_dir():
        print(f"merge.png is left as it is: {NO_DATA}")
        return
    frames = [iio.imread(DATA / "bursts" / "handheld" / f"{n}.jpg") for n in range(1, 9)]
    results = frames[2], denoise(frames[2], channel_axis=-1), merge(frames, base=2, channel_axis=-1)
    border = ((0, GAP), (0, GAP), (0, 0))

    def crop(image: np.ndarray, top: int, left: int) -> np.ndarray:
        brightened = np.rint(255 * (image[top : top + 100, left : left + 140] / 255) ** 0.7)
        return np.pad(brightened.repeat(2, 0).repeat(2, 1), border, constant_values=255)

    rows = [np.hstack([crop(image, *corner) for corner in BURST_CORNERS]) for image in results]
    iio.imwrite(IMAGES / "merge.png", np.vstack(rows)[:-GAP, :-GAP].astype(np.uint8))


def methods() -> None:
    arguments = ["compare", "--at", "80,80", SAMPLES / "cat.png", IMAGES / "methods.png"]
    subprocess.run([sys.executable, "-m", "denoisecli", *arguments], check=True)


def review() -> None:
    """The top of the page that `make demo` writes."""
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        print("review.png is left as it is: Chromium is not installed")
        return
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as driver:
        page = Path(scratch, "review.html")
        command = [sys.executable, "-m", "denoisecli", "auto", "--review", page, SAMPLES.name]
        subprocess.run([*command, scratch], check=True, cwd=SAMPLES.parent)
        browser = driver.chromium.launch(executable_path=chromium)
        tab = browser.new_page(viewport={"width": 820, "height": 820}, offline=True)
        tab.goto(page.as_uri())
        second = tab.locator("article").nth(1).bounding_box() or {"y": 0, "height": 820}
        tab.set_viewport_size({"width": 820, "height": round(second["y"] + second["height"])})
        tab.screenshot(path=IMAGES / "review.png")


if __name__ == "__main__":
    review()
    before_and_after()
    details()
    merged_burst()
    methods()
