"""A profile's noise, as a report gives that of a picture."""

from typing import Any

import numpy as np

from denoisecli.image.picture import Picture
from denoisecli.image.view import PlaneView
from denoisecli.noise.report import describe
from denoisecli.noise.stored import Stored, from_stored, size_of


def summary(stored: Stored) -> dict[str, Any]:
    """The noise of one entry in a profile's "pictures"."""
    planes, zeros = stored["planes"], np.zeros(len(stored["planes"]))
    picture = Picture(np.empty((0, 0, len(planes)), stored["samples"]))
    picture = picture._replace(mosaic=stored["basis"] == "mosaic")
    unit = max(map(size_of, planes)) or 1
    view = PlaneView(picture, tuple(range(len(planes))), zeros, zeros + unit, zeros, zeros)
    view = view.keep(np.array([plane.get("sigma") != 0 for plane in planes]))
    report = describe(view, from_stored(stored, view))
    if level := next((plane["by_position"] for plane in planes if "by_position" in plane), None):
        report["by_position"] = [float(np.min(level)), float(np.max(level))]
    return report
