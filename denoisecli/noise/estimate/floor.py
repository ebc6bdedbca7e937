"""A floor of white noise, which proves that there is noise whatever the network makes of the rest.

Texture is patchy, or fades towards the finest frequencies. Only independent noise gives the smooth
blocks a fine half that is flat, and that varies from block to block no more than chance has it.
"""

import numpy as np

from denoisecli.image.colour import OPPONENT, mix
from denoisecli.image.scene import Planes
from denoisecli.noise.estimate.blocks import ENOUGH, HIGH, Blocks, noisy_blocks
from denoisecli.noise.estimate.levels import TINY, smoothest
from denoisecli.noise.estimate.reading import Reading

FLAT = 1.15
"""A factor, between the finest frequencies and the whole fine half: about three standard errors."""
SCATTER = 1.4
"""Of the blocks' fine energy, over what chance gives."""
TRUSTED = 0.25
"""With this much doubt, or chance of no noise, the network's spectra and ranges mean little."""
ALIKE = 1.5
"""A factor. Independent channels give luminance no more variance than this times colour's."""


def with_floor(
    reading: Reading, patches: Planes, blocks: list[Blocks | None], doubt: float
) -> Reading:
    """The reading with no level under the floor, if there is one."""
    if not all(own and _is_white(own) for own in blocks):
        return reading
    if len(patches) == 3:
        mix(patches := patches.copy(), OPPONENT)
        blocks = [noisy_blocks(plane) for plane in patches]
    floor = np.log([_smooth(own).high.mean() + TINY if own else TINY for own in blocks])
    least = np.minimum(floor, reading.energy).astype(np.float32)[..., None]
    # A demosaic or JPEG would have left no such floor.
    independent = bool(floor[0] - floor[-1] < np.log(ALIKE))
    chances = dict.fromkeys(reading.chances, 0.0) | {"independent": float(independent)}
    if max(doubt, reading.chances["noiseless"]) < TRUSTED:
        # The floor hides the size of blotches from the network. A scene's colour is smooth in most
        # places, so what the quieter cells have of it is noise.
        hidden = (reading.blotchy() & (np.arange(len(floor)) > 0) & independent)[:, None]
        spectra = np.where(hidden, reading.seen / np.exp(floor)[:, None], reading.spectra)
        quantiles = np.maximum(reading.quantiles, least)
        return reading._replace(quantiles=quantiles, chances=chances, spectra=spectra)
    white = 4.0 ** -np.arange(len(reading.spectra))[:, None, None] * np.ones_like(reading.spectra)
    quantiles = np.maximum(reading.quantiles[..., :1], least) + np.zeros_like(reading.quantiles)
    return reading._replace(quantiles=quantiles, chances=chances, spectra=white)


def _smooth(blocks: Blocks) -> Blocks:
    return smoothest(blocks.unclipped(gaussian=False), 2 * ENOUGH)


def _is_white(blocks: Blocks) -> bool:
    if len(blocks.mean) < 2 * ENOUGH:
        return False
    smooth = _smooth(blocks)
    level = smooth.high.mean() + TINY
    flat = 1 / FLAT < smooth.finest.mean() / level < FLAT
    return bool(flat and smooth.high.std() / level < SCATTER * (2 / HIGH.sum()) ** 0.5)
