"""Collaborative filtering: shrinking each stack of matched blocks in a 3-D transform."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.kernels.bm3d import Groups
from denoisecli.kernels.bm4d import Blocks
from denoisecli.kernels.stacks import filter_stacks
from denoisecli.methods.bm3d.grain import DCT, SIDE, Grain
from denoisecli.runtime.simd import active_instruction_set
from denoisecli.runtime.workers import Workers

WINDOW = np.kaiser(SIDE, 2).astype(np.float32)

_LIFT = 22 / 128
BIOR15 = np.array(
    [
        [1] * 8,
        np.array([1, 1, 1, 1, -1, -1, -1, -1]) + 2 * _LIFT * np.array([-1, 1, 1, -1, 1, -1, -1, 1]),
        [1 + _LIFT, 1 - _LIFT, _LIFT - 1, -1 - _LIFT, -_LIFT, _LIFT, -_LIFT, _LIFT],
        [-_LIFT, _LIFT, -_LIFT, _LIFT, 1 + _LIFT, 1 - _LIFT, _LIFT - 1, -1 - _LIFT],
        *np.kron(np.eye(4), [1, -1]),
    ]
)
COSINES = DCT / np.abs(DCT).max(axis=1, keepdims=True)
"""Both are scaled as the kernel computes them."""


class StackShrinkage(NamedTuple):
    """One pass over one channel, in the form that the kernel takes."""

    factor: float
    """Times a variance: the squared threshold, or the noise term of the Wiener gain."""
    residue: float
    """Times that term: the power in the pilot that is put down to noise."""
    wavelet: bool
    """Use bior1.5 within patches, or else the DCT."""
    shared_noise: bool
    """Allow for the noise that overlapping patches have in common."""
    covariances: Planes
    """(distance, coefficient), each flattened from a block's axes: between two so far apart."""
    scale: Planes
    """For each coefficient, what its variance is multiplied by if the basis has unit length."""
    tallest: int = 32
    """A power of two. Only so many of a group are used."""
    window: Planes = WINDOW
    cube_transforms: Planes | None = None
    """For cubes: the analysis and the synthesis, as `cube_transform` in csrc/stacks_loops.h."""


def plan_stacks(
    grain: Grain,
    factor: float,
    residue: float = 0,
    wavelet: bool = False,
    shared_noise: bool = False,
) -> StackShrinkage:
    basis = BIOR15 if wavelet else COSINES
    energies = np.sum(basis**2, axis=1)
    # The kernel keeps coefficients by horizontal frequency first.
    covariances = grain.covariances(basis).swapaxes(2, 3)
    return StackShrinkage(
        factor,
        residue,
        wavelet,
        shared_noise,
        covariances=np.ascontiguousarray(covariances.reshape(SIDE**2, -1), np.float32),
        scale=(1 / np.outer(energies, energies)).astype(np.float32).ravel(),
    )


def shrink_stacks(
    groups: Groups | Blocks,
    noisy: Planes,
    pilot: Planes | None,
    plans: Sequence[StackShrinkage],
    workers: Workers | None = None,
) -> tuple[Planes, Planes]:
    """Threshold, or with a pilot apply Wiener gains. A channel with no plan keeps its pilot.

    Also returns the noise variance left in a pixel of each stack, averaged over the channels.
    """
    result = np.empty_like(noisy)
    if pilot is not None:
        result[len(plans) :] = pilot[len(plans) :]

    places, sizes = groups.places.reshape(groups.sizes.size, -1), groups.sizes.ravel()

    def shrink(channel: int) -> Planes:
        source, target = _as_volume(noisy[channel]), _as_volume(result[channel])
        guide = None if pilot is None else _as_volume(pilot[channel])
        vectors = active_instruction_set()
        return filter_stacks(places, sizes, source, guide, plans[channel], target, vectors)

    remaining = (workers or Workers(1)).map(shrink, range(len(plans)))
    return result, np.mean(remaining, axis=0).reshape(groups.sizes.shape) / SIDE**2


def _as_volume(samples: Planes) -> Planes:
    return samples.reshape(-1, *samples.shape[-2:])
