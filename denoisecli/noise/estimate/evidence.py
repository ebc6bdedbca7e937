"""Drawing a reading towards white or photon noise, as far as the evidence allows.

A law that holds is known far more exactly than a reading, but one that nearly holds can cost
decibels. So nothing is chosen: the spectrum and the levels each move by a share from 0 to 1.
"""

import numpy as np

from denoisecli.image.colour import OPPONENT
from denoisecli.noise.estimate.blocks import Blocks
from denoisecli.noise.estimate.general import cell_weights
from denoisecli.noise.estimate.reading import Reading, Values
from denoisecli.noise.models.model import PlaneNoise

INDEPENDENCE = (0.08, 0.2)
"""The chances that samples are independent, over which the spectrum goes from read to flat. They
are low since a flat one gains up to a decibel where it holds, and such faint grain costs less."""
MISFITS = (0.14, 0.22)
"""RMS, in log variance, of a law outside the cells' likely ranges: as by chance, and ruinous."""
CLIPPED_CELL, SLIGHT = 0.02, 0.01
"""With a larger share of its pixels at an end of the range, a cell has less noise than its law,
and only this weight."""
QUIET_SHARE, QUIETER = 0.2, 25
"""Of the blocks, and a factor in variance that neither chance nor brightness explains."""
LEAST_VARIANCE = 1e-12


def is_impossible(reading: Reading, blocks: list[Blocks | None]) -> bool:
    """Whether many blocks are far quieter than the quietest cell. A fine chart is misread so."""
    energies = [np.sort(own.low + own.high) / 2 for own in blocks if own and len(own.low)]
    quiet = sum(float(each[int(QUIET_SHARE * len(each))]) for each in energies)
    full = reading.varied > reading.varied.max() / 2
    return bool(np.exp(reading.levels[..., 0, 1][full].min()) > QUIETER * quiet)


def _flatness(reading: Reading) -> float:
    return float(np.interp(reading.chances["independent"], INDEPENDENCE, (0, 1)))


def flattened(reading: Reading) -> Reading:
    share, white = _flatness(reading), 4.0 ** -np.arange(len(reading.spectra))[:, None, None]
    return reading._replace(spectra=reading.spectra ** (1 - share) * white**share, white=share == 1)


def towards_laws(reading: Reading, laws: list[PlaneNoise]) -> tuple[Reading, bool]:
    """The reading, moved, and whether it has arrived. There is a law for each stored channel."""
    levels = _levels_under(laws, reading)
    share = _flatness(reading) * float(np.interp(misfit(levels[..., 0], reading), MISFITS, (1, 0)))
    moved = reading.levels + share * (levels[..., None] - reading.levels)
    return flattened(reading)._replace(levels=moved), share == 1


def misfit(levels: Values, reading: Reading) -> float:
    """How far log variances lie outside the ranges of the cells that tell most: RMS."""
    low, _, high = np.moveaxis(reading.levels[..., 0, :], -1, 0)
    weights = cell_weights(reading)[..., 0] * np.where(reading.clipped < CLIPPED_CELL, 1, SLIGHT)
    return float(np.sqrt(np.average((levels - levels.clip(low, high)) ** 2, weights=weights)))


def _levels_under(laws: list[PlaneNoise], reading: Reading) -> Values:
    """(..., channel): log variances. The laws are linear, so a cell's mean gives its level."""
    mixing = OPPONENT if len(laws) == 3 else np.eye(1)
    means = np.nan_to_num(reading.means) @ mixing
    variances = np.stack([law.variance_at(means[..., at]) for at, law in enumerate(laws)], -1)
    return np.asarray(np.log(variances @ mixing.T**2 + LEAST_VARIANCE))
