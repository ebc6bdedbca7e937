"""Putting a picture into the form in which its noise arose, before that noise is measured."""

from typing import NamedTuple, TypeAlias

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels
from denoisecli.pipeline.prepare.mosaic import Mosaic, find_mosaic
from denoisecli.pipeline.prepare.padding import without_padding
from denoisecli.pipeline.prepare.panorama import Wrapped, wrap
from denoisecli.pipeline.prepare.repeats import Repeats, find_repeats
from denoisecli.pipeline.prepare.wide_range import Softened, soften

Arrangement: TypeAlias = Repeats | Mosaic | Wrapped | Softened


class Arranged(NamedTuple):
    picture: Picture
    steps: tuple[Arrangement, ...] = ()

    def restore(self, values: Pixels) -> Pixels:
        """Pixels or a map, laid out as the source is."""
        for step in reversed(self.steps):
            values = step.restore(values)
        return values


def arrange(source: Picture, plain: bool = False, mosaic: bool | None = None) -> Arranged:
    """A `plain` run takes no guesses: it heeds only what the file says.

    `mosaic` settles whether it is a colour mosaic, for a picture that must agree with others.
    """
    source = source._replace(raw=True) if mosaic else source
    steps: list[Arrangement] = [wrap(source)] if source.wraps else []

    def last() -> Picture:
        return steps[-1].picture if steps else source

    if source.unbounded and not plain and (softened := soften(last())):
        steps.append(softened)
    if not (plain or source.raw):
        steps.append(find_repeats(last()))
    if (source.raw or (mosaic is None and not plain)) and (sites := find_mosaic(last())):
        steps.append(sites)
    return Arranged(last() if plain else without_padding(last()), tuple(steps))
