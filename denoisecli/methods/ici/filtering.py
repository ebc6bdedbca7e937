"""From settings to a filter for tiles."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from denoisecli.image.scene import Box, Planes, Scene
from denoisecli.image.tiles import Filter, Filtered, Tile, read_tile, sample_boxes
from denoisecli.kernels.ici import LARGEST_MEDIAN
from denoisecli.methods.declaration import Settings
from denoisecli.methods.ici import blocks, impulses
from denoisecli.methods.ici.polynomials import TERMS, VALUE, Model, terms_up_to
from denoisecli.methods.ici.rule import Rule
from denoisecli.methods.ici.windows import window_series
from denoisecli.runtime.simd import active_instruction_set
from denoisecli.runtime.workers import Workers

LARGEST_SIZE = 64
"""The paper's largest window."""
_GAMMAS = {"dct": 1.5, "lpa": 1.0, "median": 0.7}


class Smoother(NamedTuple):
    """Channels are filtered apart: colour differences take larger windows than luminance."""

    rule: Rule
    names: Sequence[str]
    """Of the rule's series."""
    stuck: Sequence[Planes] | None
    """For the median filter: the values that each channel's impulses take."""
    mosaics: Sequence[blocks.Mosaic] | None
    """For the DCT filter: one for each channel."""
    gamma: float = 0.0

    def run(self, tile: Tile) -> Filtered:
        first, choices = self._filter_channel(tile, 0)
        others = (self._filter_channel(tile, channel)[0] for channel in range(1, len(tile.planes)))
        planes = np.stack([first, *others])
        return Filtered(planes, self._maps(tile, choices) if tile.wants_maps else {})

    def plane(self, tile: Tile, channel: int) -> Planes:
        """What the rule works on."""
        plane: Planes = tile.planes[channel]
        if self.stuck is None:
            return plane
        return impulses.repair(plane, self.stuck[channel], self.rule.instruction_set)

    def _filter_channel(self, tile: Tile, channel: int) -> tuple[Planes, list[Planes]]:
        plane = self.plane(tile, channel)
        if self.mosaics:
            choices = [self.rule.choose(ladder, self.gamma) for ladder in self.rule.ladders(plane)]
            return self.mosaics[channel].filter(plane, choices, tile.core), choices
        ladders = list(self.rule.ladders(plane))
        choices = [self.rule.choose(ladder, self.gamma) for ladder in ladders]
        return self.rule.fuse(ladders, choices)[0][tile.core], choices

    def _maps(self, tile: Tile, choices: Sequence[Planes]) -> dict[str, Planes]:
        sides = np.array([window.side for window in self.rule.series[0]], np.float32)
        sizes = [sides[chosen[tile.core].astype(np.intp)] for chosen in choices]
        maps = {"window_size": np.mean(sizes, axis=0)}
        if len(sizes) > 1:
            maps.update(zip(self.names, sizes, strict=True))
        for name, powers in TERMS.items():
            if powers in self.rule.model.terms and not self.mosaics:
                found = self.rule.derivative(tile.planes[0], choices, powers)
                maps[f"derivative_{name}"] = found[tile.core]
        return maps


def prepare(scene: Scene, settings: Settings, workers: Workers) -> Filter:
    decided = _implied(settings)
    settings = {**settings, **decided}
    smoother = _make_smoother(scene, settings)
    # Polynomials are fitted to what lies inside the image; blocks and medians need whole windows.
    mirror = settings["filter"] != "lpa"
    rule_margin = smoother.rule.reach + (0 if smoother.stuck is None else impulses.REACH)
    chosen: dict[str, Any] = dict(decided)
    gamma = settings["gamma"]
    if gamma is None:
        gammas = settings["trial_gammas"]
        gamma = chosen["gamma"] = _cross_validate(
            smoother, scene, rule_margin, mirror, gammas, workers
        )
    margin = rule_margin
    if smoother.mosaics:
        # A block's owner may look a pixel beyond the block, to smooth the sizes.
        margin = (blocks.reach(smoother.rule.largest) + 1) * (2 if settings["wiener"] else 1)
    quick = smoother.rule.largest <= 16 and smoother.rule.estimator == "lpa"
    tile_size = (256, 512) if quick else (128, 128)
    return Filter(smoother._replace(gamma=gamma).run, margin, mirror, tile_size, chosen=chosen)


def model_of(settings: Settings) -> Model:
    named = settings["terms"] and (VALUE, *(TERMS[name] for name in sorted({*settings["terms"]})))
    return Model(named or terms_up_to(settings["order"]), settings["weights"])


def _make_smoother(scene: Scene, settings: Settings) -> Smoother:
    instruction_set = active_instruction_set()
    named_series = window_series(settings["window"], settings["sizes"])
    series = list(named_series.values())
    estimator = settings["selector" if settings["filter"] == "dct" else "filter"]
    rule = Rule(
        series,
        estimator,
        model_of(settings),
        settings["threshold"],
        settings["size_filter"],
        instruction_set,
    )
    stuck = mosaics = None
    if settings["filter"] == "median":
        samples = [scene.read(box) for box in sample_boxes(scene.shape, 128, 8)]
        stuck = [
            impulses.stuck_values([planes[channel] for planes in samples], instruction_set)
            for channel in range(scene.channels)
        ]
    elif settings["filter"] == "dct":
        spectra = [None] * scene.channels if scene.spectrum is None else list(scene.spectrum)
        mosaics = [
            blocks.Mosaic(
                series,
                rule.threshold,
                settings["wiener"],
                settings["taper"],
                spectrum,
                instruction_set,
            )
            for spectrum in spectra
        ]
    return Smoother(rule, list(named_series), stuck, mosaics)


def _cross_validate(
    smoother: Smoother,
    scene: Scene,
    margin: int,
    mirror: bool,
    gammas: Sequence[float],
    workers: Workers,
) -> float:
    def losses_in(box: Box) -> Planes:
        tile = read_tile(scene, box, margin, mirror)
        losses = [
            smoother.rule.cross_validate(smoother.plane(tile, channel), tile.core, gammas)
            for channel in range(scene.channels)
        ]
        total: Planes = np.sum(losses, axis=0)
        return total

    squares, counts = np.sum(workers.map(losses_in, sample_boxes(scene.shape, 128, 16)), axis=0).T
    return gammas[int(np.argmin(np.where(counts > 0, squares / np.maximum(counts, 1), np.inf)))]


def largest_size(settings: Settings) -> int:
    """Medians and the DCT selector cost too much on large windows."""
    if settings["filter"] == "median":
        return LARGEST_MEDIAN
    return 16 if settings["selector"] == "dct" else LARGEST_SIZE


def _implied(settings: Settings) -> Settings:
    """Values for the settings that were left to the filter."""
    kind = settings["filter"]
    limit = largest_size(settings)
    values: dict[str, object] = {
        "sizes": tuple(size for size in settings["sizes_by_filter"][kind] if size <= limit),
        # Overlapping blocks outvote a stray size by themselves.
        "size_filter": "none" if kind == "dct" else "guarded",
    }
    wanted = settings["cross_validate"]
    if not (kind == "lpa" if wanted is None else wanted):
        values["gamma"] = 1.0 if settings["selector"] == "dct" else _GAMMAS[kind]
    return {name: value for name, value in values.items() if settings[name] is None}


def paper_sigma(channel: Planes) -> float:
    """The paper's (34), from the differences of successive pixels."""
    differences = np.abs(np.diff(channel.ravel()))
    return float(np.median(differences)) / (2**0.5 * 0.6745) if differences.size else 0.0
