"""Putting a picture into the form in which its noise arose, before that noise is measured."""

from typing import NamedTuple

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels
from denoisecli.pipeline.mosaic import Mosaic, find_mosaic
from denoisecli.pipeline.padding import without_padding
from denoisecli.pipeline.repeats import Repeats, find_repeats


class Arranged(NamedTuple):
    picture: Picture
    steps: tuple[Repeats | Mosaic, ...] = ()

    def restore(self, values: Pixels) -> Pixels:
        """Pixels or a map, laid out as the source is."""
        for step in reversed(self.steps):
            values = step.restore(values)
        return values


def arrange(picture: Picture) -> Arranged:
    repeats = find_repeats(picture)
    mosaic = find_mosaic(repeats.picture)
    steps = (repeats,) if mosaic is None else (repeats, mosaic)
    return Arranged(without_padding(steps[-1].picture), steps)
