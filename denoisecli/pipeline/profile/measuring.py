"""Making a profile: measuring a sample of a set of pictures together."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.image.picture import Picture
from denoisecli.noise.estimate.measure import Measured
from denoisecli.noise.estimate.survey import BLOCK
from denoisecli.noise.models.model import Noise
from denoisecli.noise.report import cautions, describe
from denoisecli.noise.stored import SHAPE_DIGITS, Stored, rounded, to_stored
from denoisecli.pipeline.analysis import Choice, Treatment
from denoisecli.pipeline.decide.choice import choose_for_frames, choose_for_pages
from denoisecli.pipeline.decide.known import (
    known_treatment,
    shape_name,
    treat_as_known,
)
from denoisecli.pipeline.decide.likeness import Summary
from denoisecli.pipeline.decide.misfit import relative_level
from denoisecli.pipeline.decide.pooling import measure_picture, measure_pooled, spread_over
from denoisecli.pipeline.decide.series import measure_repeats
from denoisecli.pipeline.prepare.steps import Prepared, prepare
from denoisecli.pipeline.profile.format import new_profile
from denoisecli.pipeline.profile.position import shared_level
from denoisecli.pipeline.source import Source
from denoisecli.pipeline.task import Task

FEWEST_SAMPLED, MOST_SAMPLED, SAMPLED_PIXELS = 3, 16, 1 << 25
"""Pictures of each channel, and the pixels that they may have between those counts."""
STRAY = 1.3
"""A picture whose level is this factor from the sample's median is left out of the profile."""
MUCH_DOUBT = 0.25
TEXTURED = "part of this noise may be texture, which a profile cannot spare; measure plainer images"


class SetSample:
    """Copies of a few pictures from each of a few sources."""

    def __init__(self, sources: int, task: Task) -> None:
        self._sources, self._task = sources, task
        self._taken: list[list[list[Prepared]]] = []
        """By source, then by channel."""
        self._repeats: dict[int, Measured] = {}
        self._wanted = MOST_SAMPLED

    @property
    def is_full(self) -> bool:
        """Whether enough sources were added. Fewer are needed if their pictures are large."""
        return len(self._taken) >= self._wanted

    def add(self, source: Source) -> None:
        channels: dict[int, list[int]] = {}
        for index in sorted(index for stack in source.stacks for index in stack):
            if channel := source.channel(index):
                channels.setdefault(channel[0], []).append(index)
        if not channels:
            return
        room = SAMPLED_PIXELS // math.prod(source.read(channels[0][0]).picture.shape)
        self._wanted = min(self._wanted, max(room // len(channels), FEWEST_SAMPLED))
        count = max(self._wanted // self._sources, 1)
        if self._task.request.stack == "series" and not self._taken:
            self._measure_repeats(source, channels)
        picked = (spread_over(indices, count) for indices in channels.values())
        self._taken.append([[self._copy(source, index) for index in some] for some in picked])

    def profile(self) -> tuple[Stored, list[str]]:
        """The profile of what was sampled, and any warnings about it."""
        if not self._taken:
            raise ImageError("there is no picture to measure")
        ((usual, _),) = Counter(len(channels) for channels in self._taken).most_common(1)
        alike = [channels for channels in self._taken if len(channels) == usual]
        pictures, count = [], 0
        warnings: dict[str, None] = {}
        for at in range(usual):
            pages = _of_usual_kind([page for channels in alike for page in channels[at]])
            pages, measured = _measure(pages, self._repeats.get(at), self._task)
            pictures.append(_stored(pages, measured, self._task))
            warnings |= dict.fromkeys(cautions(describe(*measured)))
            if measured.noise.doubt > MUCH_DOUBT and not measured.noise.unsure:
                warnings[TEXTURED] = None
            count += len(pages)
        if not (warnings or any("choice" in picture for picture in pictures)):
            warnings["no noise was found, so this profile changes nothing"] = None
        return new_profile(pictures, count), list(warnings)

    def _copy(self, source: Source, index: int) -> Prepared:
        """A view would keep its whole file in memory."""
        given = source.read(index)
        picture = given.picture._replace(pixels=given.picture.pixels.copy())
        return prepare(given._replace(picture=picture), self._task)

    def _measure_repeats(self, source: Source, channels: dict[int, list[int]]) -> None:
        """The measurements of one series tell their noise better than any of them alone."""
        stack = source.stacks[len(source.stacks) // 2]
        series = {index: source.prepared(index, self._task, last_use=True) for index in stack}
        if len({page.kind for page in series.values()}) == 1:
            for group in measure_repeats(series, self._task) or ():
                for at, indices in channels.items():
                    if own := [index for index in indices if index in group]:
                        self._repeats[at] = group[own[len(own) // 2]].measured


def misfits_of(source: Source, profile: Stored, task: Task) -> list[str]:
    """How a few of the source's pictures differ from the profile."""
    task = task._replace(request=task.request._replace(profile=profile["pictures"], noise="auto"))
    indices = sorted(index for stack in source.stacks for index in stack)
    said: list[str] = []
    for index in spread_over(indices, FEWEST_SAMPLED) if indices else ():
        page = source.prepared(index, task, last_use=True)
        try:
            said += own.warnings if (own := treat_as_known(page, task)) else ()
        except ImageError as error:
            return [str(error)]
    return said


def _of_usual_kind(pages: list[Prepared]) -> list[Prepared]:
    def kind(page: Prepared) -> Hashable:
        picture = page.picture
        return picture.pixels.dtype, picture.pixels.ndim, picture.channels, picture.mosaic

    ((usual, _),) = Counter(map(kind, pages)).most_common(1)
    return [page for page in pages if kind(page) == usual]


def _measure(
    pages: list[Prepared], measured: Measured | None, task: Task
) -> tuple[list[Prepared], Measured]:
    """The pages that count, and their model."""
    shape = pages[0].picture.shape
    if measured or len(pages) == 1 or len(shape) != 2 or min(shape) < BLOCK:
        # A volume is large enough alone.
        middle = pages[len(pages) // 2]
        return [middle], measured or measure_picture(middle.picture, task)
    pages = [page for page in pages if math.isfinite(Summary.of(page.picture).level)] or pages
    measured = _pooled(pages, task)
    if measured.noise.planes:
        levels = [relative_level(measured.applied_to(page.picture)) for page in pages]
    else:
        levels = [Summary.of(page.picture).level for page in pages]
    middle_level = sorted(levels)[(len(levels) - 1) // 2]
    kept = [x for x, y in zip(pages, levels, strict=True) if 1 / STRAY < y / middle_level < STRAY]
    return (kept, _pooled(kept, task)) if 0 < len(kept) < len(pages) else (pages, measured)


def _pooled(pages: Sequence[Prepared], task: Task) -> Measured:
    """Pictures of several sizes are cut to the middle one's."""
    pictures = [page.picture for page in pages]
    sides = [sorted(x.shape[axis] for x in pictures)[(len(pictures) - 1) // 2] for axis in (0, 1)]
    large = [_middle_of(x, sides) for x in pictures if (np.array(x.shape) >= sides).all()]
    if len(large) < 2:
        return measure_picture((large or pictures)[0], task)
    # Fewer than any side is long, so that the estimator takes them for slices.
    return measure_pooled(spread_over(large, min(sides) - 1), task)


def _middle_of(picture: Picture, sides: list[int]) -> Picture:
    # On the grid of blocks, as JPEG's are.
    starts = [(x - y) // 2 // BLOCK * BLOCK for x, y in zip(picture.shape, sides, strict=True)]
    box = tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))
    return picture.cropped(box)


def _stored(pages: list[Prepared], measured: Measured, task: Task) -> Stored:
    view, noise = measured
    first = pages[0].picture
    if noise.unsure:
        view, noise = view.keep(np.zeros(len(view.channels), bool)), Noise(())
    if len(first.shape) < 3:
        noise = noise.without_cubes()
    stored = {"samples": pages[0].input.picture.pixels.dtype.name, **to_stored(view, noise)}
    if all(page.picture.shape == first.shape and page.input.places is None for page in pages):
        for channel, plane in zip(view.channels, noise.planes, strict=True):
            if plane.field and (level := shared_level(plane.field, first.shape)) is not None:
                stored["planes"][channel]["by_position"] = rounded(level, SHAPE_DIGITS)
                stored["size"] = list(first.shape)
    if choice := _choose(pages, stored, task):
        stored["choice"] = {"for": shape_name(pages[0]), "method": choice.method}
        stored["choice"] |= {"settings": _settings(choice.chosen)}
        stored["choice"] |= {"coarse": list(map(_settings, choice.coarse))} if choice.coarse else {}
    return stored


def _choose(pages: list[Prepared], stored: Stored, task: Task) -> Choice | None:
    """The method and settings that suit the pages, under the model as it was stored."""
    alike = [page for page in pages if page.kind == pages[len(pages) // 2].kind]
    pairs: list[tuple[Prepared, Treatment]] = [
        (page, own)
        for page in spread_over(alike, MOST_SAMPLED // 2)
        if (own := known_treatment(page, stored)).measured.noise.planes
    ]
    pairs = [x for x in pairs if x[1].measured.view.channels == pairs[0][1].measured.view.channels]
    if pairs and task.request.stack == "video":
        return choose_for_frames([page for page, _ in pairs], pairs[0][1], task)
    return choose_for_pages(pairs, task) if pairs else None


def _settings(chosen: Mapping[str, Any]) -> Stored:
    return {x: y for x, y in chosen.items() if y is not None and x not in ("preset", "frames")}
