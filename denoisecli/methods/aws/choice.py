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
DOUBT = {"patch": 0.3, "pixel": 4, "blur": 0.05}
# Shading is a difference, this many pixels apart, that is neither leftover noise nor an edge.
SHADING_LAG = 20
EDGE_CONTRAST = 0.7
# The share of such differences that a drawing stays under, even in its worst quarter.
MOST_SHADING = 0.08
# Where the signal has less than this share of the noise's variance, edges may be past finding. A
# lambda that sees none is then tried too, up to these radii.
FAINT, NO_EDGES, BLUR_RADII = 0.4, 100.0, {1: 108, 2: 10, 3: 7}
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
    procedure: Procedure,
    probes: list[Probe],
    free_radius: bool,
    workers: Workers,
    doubt: float | None = None,
) -> tuple[Procedure, float]:
    """The largest radius that is not measurably worse than a smaller one, and its risk."""
    risks = _risks(procedure, probes, workers)
    bound = min(risks.values()) + (doubt or DOUBT[procedure.variant]) * uncertainty(probes)
    radius = max(radius for radius, risk in risks.items() if risk <= bound or not free_radius)
    return procedure._replace(max_radius=radius), risks[radius]


def _signal_variance(probes: list[Probe]) -> float:
    return max(float(np.var([probe.planes[0] for probe in probes])) - 1, 0)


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
    scene: Scene, candidates: list[Procedure], free_radius: bool, may_blur: bool, workers: Workers
) -> Procedure:
    """`candidates` holds one variant, or the patch and then the pixel variant."""
    # Stein's estimate holds for white noise. It takes grain for detail, and would stop too early.
    if not scene.white or (len(candidates) == 1 and not free_radius):
        return candidates[0]
    probes = make_probes(scene)
    faint = may_blur and _signal_variance(probes) < FAINT
    if faint and len(scene.shape) == 3:
        probes = make_probes(scene, enlargement=2)[:1]  # The usual pieces are too small to blur.
    best, risk = _best_variant(candidates, probes, free_radius, workers)
    if faint:
        widest = BLUR_RADII[len(scene.shape)]
        plain = candidates[0]._replace(lambda_=NO_EDGES, max_radius=widest)
        blur, blur_risk = _best_radius(plain, probes, True, workers, DOUBT["blur"])
        if blur_risk < risk - uncertainty(probes) / 4:
            return blur
    return best


def _best_variant(
    candidates: list[Procedure], probes: list[Probe], free_radius: bool, workers: Workers
) -> tuple[Procedure, float]:
    first, first_risk = _best_radius(candidates[0], probes, free_radius, workers)
    if len(candidates) == 1:
        return first, first_risk
    widest, doubt = candidates[1], 2 * uncertainty(probes)
    trial = widest._replace(max_radius=min(widest.max_radius, TRIAL_RADII[len(widest.spacing)]))
    if min(_risks(trial, probes, workers).values()) > first_risk + LATER_GAIN + doubt:
        return first, first_risk
    pixel, pixel_risk = _best_radius(widest, probes, free_radius, workers)
    # In a faint scene edges look like shading, so there the risk alone decides.
    if pixel_risk < first_risk - doubt / 4 and _signal_variance(probes) < FAINT:
        return pixel, pixel_risk
    if pixel_risk > first_risk + doubt or _is_shaded(widest, probes, workers):
        return first, first_risk
    return pixel, pixel_risk
