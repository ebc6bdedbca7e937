"""Choosing the variant and the largest radius by their estimated risk on a sample.

Risks are in units of the noise variance.
"""

import numpy as np

from denoisecli.image.scene import Scene
from denoisecli.methods.aws.procedure import Procedure
from denoisecli.methods.common.risk import Probe, make_probes, uncertainty
from denoisecli.runtime.workers import Workers

# Whether pixels can beat patches shows by this radius, at a fraction of the whole cost.
TRIAL_RADII = {1: 32, 2: 6, 3: 2.5}
# The most that the radii after the trial's gain: all of the variance left in flat regions.
LATER_GAIN = 0.02
# The pixel variant's decisions are abrupt, which makes the estimate of its risk less steady.
DOUBT = {"patch": 0.3, "pixel": 4}
# Shading is a difference, this many pixels apart, that is neither leftover noise nor an edge.
SHADING_LAG = 20
EDGE_CONTRAST = 0.7
# The share of such differences that a drawing stays under, even in its worst quarter.
MOST_SHADING = 0.08
# Each this many pieces make two batches.
BATCHED = 12


def _stacked(probes: list[Probe]) -> list[Probe]:
    count = min(len(probes), 2 * -(-len(probes) // BATCHED))
    batches = (zip(*probes[first::count], strict=True) for first in range(count))
    return [Probe(*(np.stack(parts, axis=1) for parts in batch)) for batch in batches]


def _risks(procedure: Procedure, probes: list[Probe], workers: Workers) -> dict[float, float]:
    """The estimated risk of stopping at each radius."""

    def measure(probe: Probe) -> list[float]:
        runs = zip(procedure.iterate(probe.planes), procedure.iterate(probe.nudged), strict=True)
        return [probe.risk(plain.estimate, nudged.estimate) for plain, nudged in runs]

    # Stacked along a spare axis, many pieces cost one call, most of it without the GIL.
    batches = probes if len(procedure.spacing) == 3 else _stacked(probes)
    sizes = [batch.planes.size for batch in batches]
    means = np.average(workers.map(measure, batches), axis=0, weights=sizes)
    return dict(zip(procedure.radii(), means.tolist(), strict=True))


def _best_radius(
    procedure: Procedure, probes: list[Probe], free_radius: bool, workers: Workers
) -> tuple[Procedure, float]:
    """The largest radius that is not measurably worse than a smaller one, and its risk."""
    risks = _risks(procedure, probes, workers)
    bound = min(risks.values()) + DOUBT[procedure.variant] * uncertainty(probes)
    radius = max(radius for radius, risk in risks.items() if risk <= bound or not free_radius)
    return procedure._replace(max_radius=radius), risks[radius]


def _is_shaded(pixel: Procedure, probes: list[Probe], workers: Workers) -> bool:
    """Whether there are gentle slopes. Their terraces cost little risk but catch the eye."""
    states = workers.map(lambda probe: pixel.run(probe.planes), probes)
    estimates = np.stack([state.estimate for state in states])
    leftover = 3 * np.sqrt(2 / np.median([state.precision for state in states]))
    for axis in range(2, estimates.ndim):
        samples = np.moveaxis(estimates, axis, -1)
        lag = min(samples.shape[-1] // 2, SHADING_LAG)
        differences = np.abs(samples[..., lag:] - samples[..., : samples.shape[-1] - lag])
        shading = (differences > leftover) & (differences < EDGE_CONTRAST)
        shares = np.sort(shading.reshape(len(probes), -1).mean(axis=1))
        if shares[-max(2, len(shares) // 4) :].mean() > MOST_SHADING:
            return True
    return False


def choose(
    scene: Scene, candidates: list[Procedure], free_radius: bool, workers: Workers
) -> Procedure:
    """`candidates` holds one variant, or the patch and then the pixel variant."""
    if len(candidates) == 1 and not free_radius:
        return candidates[0]
    probes = make_probes(scene)
    first, first_risk = _best_radius(candidates[0], probes, free_radius, workers)
    if len(candidates) == 1:
        return first
    widest, doubt = candidates[1], 2 * uncertainty(probes)
    trial = widest._replace(max_radius=min(widest.max_radius, TRIAL_RADII[len(scene.shape)]))
    if min(_risks(trial, probes, workers).values()) > first_risk + LATER_GAIN + doubt:
        return first
    pixel, pixel_risk = _best_radius(widest, probes, free_radius, workers)
    if pixel_risk > first_risk + doubt or _is_shaded(widest, probes, workers):
        return first
    return pixel
