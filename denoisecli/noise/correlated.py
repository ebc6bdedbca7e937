"""Noise that is correlated between neighbours and varies with brightness, as a camera's is."""

import math

import numpy as np

from denoisecli.image.colour import OPPONENT, mix
from denoisecli.image.scene import Planes
from denoisecli.noise.blocks import ENOUGH, Blocks
from denoisecli.noise.calm import BAND, TOP, calm_spectrum, varied_blocks
from denoisecli.noise.curve import stabilising_curve
from denoisecli.noise.jpeg import quantisation_step
from denoisecli.noise.model import Line, Linear, Noise, PlaneNoise, Spectra, Stabiliser, white_noise
from denoisecli.noise.patterns import is_regular, variance_in_gaps
from denoisecli.noise.poisson import Anscombe
from denoisecli.noise.profile import Profile, measure_profile, trust_in_profile
from denoisecli.noise.spectra import measure_spectra

LEAST_TRUST = 0.3
JPEG_BELIEVED = 0.9
"""A level of up to this many steps of JPEG's quantisation needs no other evidence."""
JPEG_LEAST = 0.35
"""JPEG wipes faint noise from calm blocks, where it is measured, but adds its own to busy ones."""


def measure_correlated(stored: Planes, independent: Noise, sure: bool) -> Noise:
    """From (plane, patch, height, width) with one plane, or with red, green and blue.

    Falls back on the `independent` model if there are too few blocks or, unless `sure`, if what
    they hold looks like texture. The patches are overwritten.
    """
    planes = _rotated(stored.copy())
    blocks = varied_blocks(planes[0])
    if len(blocks.mean) < 4 * ENOUGH:
        return independent
    profile = measure_profile(blocks)
    root = math.sqrt(len(stored))  # Luminance is the sum of the channels over this.
    step = quantisation_step(stored) * root
    typical = float(np.median(profile.level))
    # What JPEG alone can explain leaves gaps too, in the blocks that it has flattened.
    doubted = not sure and typical > JPEG_BELIEVED * step
    if doubted and (variance := variance_in_gaps(planes[0], typical)) is not None:
        sigmas = (min(plane.sigma, math.sqrt(variance)) for plane in independent.planes)
        return Noise(tuple(white_noise(max(x, JPEG_BELIEVED * step / root)) for x in sigmas))
    trust = 1.0 if sure else _trust(profile, planes, blocks, step)
    if trust < LEAST_TRUST and not step:
        return independent
    if not step and (line := profile.photon_line()):
        return _with_photons(stored, profile, Line(line.gain * root, line.floor))
    level = np.maximum(trust * profile.smoothed(), JPEG_LEAST * step)
    return _with_curve(planes, profile._replace(level=level), step)


def _with_photons(stored: Planes, profile: Profile, line: Line) -> Noise:
    """Linear data, in which each channel's noise follows its own brightness."""
    stabiliser = Anscombe(line)
    stabiliser.forward(stored)
    spectra = measure_spectra(_rotated(stored), 0)
    noises = tuple(_plane_noise(profile, stabiliser, both) for both in spectra)
    return Noise(noises, opponent=len(stored) == 3, stabilise_rgb=True)


def _with_curve(planes: Planes, profile: Profile, step: float) -> Noise:
    """Processed pictures: bending each channel apart would leak luminance noise into colour."""
    unit = float(np.quantile(profile.level, 0.3))
    stabilisers: list[Stabiliser] = [stabilising_curve(profile.brightness, profile.level)]
    stabilisers += [Linear(unit)] * (len(planes) - 1)
    for stabiliser, plane in zip(stabilisers, planes, strict=True):
        stabiliser.forward(plane)
    pairs = zip(stabilisers, measure_spectra(planes, step / unit), strict=True)
    return Noise(tuple(_plane_noise(profile, *pair) for pair in pairs), opponent=len(planes) == 3)


def _rotated(planes: Planes) -> Planes:
    if len(planes) == 3:
        mix(planes, OPPONENT)
    return planes


def _trust(profile: Profile, planes: Planes, blocks: Blocks, step: float) -> float:
    """How much of the measured level is taken to be noise: 0 to 1."""
    trust = 0.0 if is_regular(blocks) else trust_in_profile(profile, planes[0], blocks)
    if trust == 1:
        return trust
    believed = max(JPEG_BELIEVED * step, _implied_by_chroma(planes[1:]))
    return max(trust, min(1, believed / float(np.median(profile.smoothed()))))


def _implied_by_chroma(chroma: Planes) -> float:
    """Colour differences hold little texture, and a sensor's luminance is noisier than they are."""
    measurable = [blocks for blocks in map(varied_blocks, chroma) if len(blocks.mean) >= ENOUGH]
    spectra = [calm_spectrum(blocks, 0.1) for blocks in measurable]
    # White noise in colour says nothing of correlated noise.
    excess = min((spectrum[BAND].mean() - spectrum[TOP].mean() for spectrum in spectra), default=0)
    return 1.7 * math.sqrt(max(excess, 0))


def _plane_noise(profile: Profile, stabiliser: Stabiliser, spectra: Spectra) -> PlaneNoise:
    spread = math.sqrt(spectra.fine.mean())
    if isinstance(stabiliser, Linear):
        return PlaneNoise("correlated", spread * stabiliser.unit, stabiliser, spectra=spectra)
    sigmas = spread * profile.level
    points = tuple(zip(profile.brightness.tolist(), sigmas.tolist(), strict=True))
    sigma = math.sqrt(profile.share @ sigmas**2)
    return PlaneNoise("correlated", sigma, stabiliser, spectra=spectra, by_brightness=points)
