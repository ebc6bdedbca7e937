"""Making a plane's stabiliser again from the few numbers that describe it."""

import numpy as np

from denoisecli.noise.models.curve import stabilising_curve
from denoisecli.noise.models.model import Linear, PlaneNoise, Stabiliser
from denoisecli.noise.models.poisson import Anscombe
from denoisecli.noise.models.rician import rician_noise


def stabiliser_of(plane: PlaneNoise) -> Stabiliser:
    """The stabiliser that follows from the plane's other fields."""
    if plane.speckle:
        return plane.speckle
    if plane.by_brightness:
        return stabilising_curve(*np.transpose(plane.by_brightness))
    if plane.line and plane.line.gain:
        return Anscombe(plane.line, plane.knee)
    if plane.model == "rician" and not plane.line:
        return rician_noise(plane.sigma, plane.coils, plane.error).stabiliser
    return Linear(plane.sigma)
