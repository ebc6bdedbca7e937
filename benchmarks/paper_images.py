"""Test images of the five papers, rebuilt from their descriptions. The tests use these too."""

import numpy as np
from PIL import Image as Pillow
from PIL import ImageDraw, ImageFont

from benchmarks.data import Image, standard


def aws_signal() -> Image:
    """Section 4.2: 256 samples of 0 or 1, in runs of growing length.

    The paper does not list the runs. With eight, the Gaussian filter errs as in its Table 1.
    """
    return np.repeat(np.arange(8.0) % 2, [7, 11, 16, 22, 31, 42, 55, 72])


def aws_image() -> Image:
    """Section 4.3: contrasts of 0.5 and 1, regions that grow from the lower left to the upper
    right, and fine detail in the other two corners.

    The amount of detail is such that the Gaussian filter errs as in Table 2.
    """
    y, x = np.mgrid[:256, :256]
    distance = np.hypot(255 - y, x)
    image = np.floor(np.sqrt(distance) / 0.7) % 3 / 2
    for centre, radius in ((24, 5), (44, 8), (74, 12), (118, 19), (190, 34)):
        image[np.hypot(255 - y - centre, x - centre) < radius] = 1
    stripes = np.floor(np.sqrt(x + 2.0) * 1.4) % 2
    image = np.where((y > 6) & (y < 60) & (x > 4) & (x < 64), stripes, image)
    dots = np.hypot(y % 12 - 5.5, x % 12 - 5.5) < 1.5 + (255 - x) / 24
    return np.where((y >= 192) & (y < 252) & (x >= 192) & (x < 252), dots, image)


def montage() -> Image:
    """For the ici paper's third experiment: steps and a ramp, text, and two photographs."""
    y, x = np.mgrid[:128, :128]
    steps = np.where(y < 64, x // 16 / 7, x / 127)
    steps[(np.abs(y - 64) < 24) & (np.abs(x - 64) < 40)] = 0.5
    page, words = (
        Pillow.new("L", (128, 128), 230),
        "Adaptive\nwindows by\nintersection\nof intervals",
    )
    ImageDraw.Draw(page).text((6, 4), words, 30, ImageFont.load_default(20), spacing=10)
    photographs = [standard("House")[40:168, 100:228], standard("Lena")[160:416:2, 140:396:2]]
    return np.block([[255 * steps, np.array(page)], photographs]) / 255
