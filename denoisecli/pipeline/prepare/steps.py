"""Getting a picture ready to be measured: arranging it, and mending the defects that were named."""

from collections.abc import Hashable, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from denoisecli.errors import ImageError
from denoisecli.image.picture import Picture
from denoisecli.pipeline.finish.mask import Mask
from denoisecli.pipeline.prepare.arrange import Arranged, arrange
from denoisecli.pipeline.prepare.hot_pixels import mend_hot_pixels
from denoisecli.pipeline.prepare.impulses import Impulses, find_impulses, mend_impulses
from denoisecli.pipeline.prepare.stripes import remove_stripes
from denoisecli.pipeline.request import Request, require_dimensions
from denoisecli.pipeline.task import Task

Coordinates: TypeAlias = tuple[NDArray[np.intp], ...]


class Input(NamedTuple):
    """A picture as a source gives it."""

    picture: Picture
    mask: Mask | None = None
    on_its_side: bool = False
    """Its stored rows are columns to whoever looks at it."""
    is_chroma: bool = False
    """It is a colour difference that is stored apart from its luminance."""
    places: Coordinates | None = None
    """For a block or a sample of a larger picture: where its pixels lie there, along each axis."""
    mosaic: bool | None = None
    """Whether it is a colour mosaic, if that has been decided already."""
    impulses: Impulses | Literal[False] | None = None
    """Its impulses, or False for none, if that has been decided already."""
    channel: tuple[int, int] | None = (0, 1)
    """As `Source.channel`."""


class Prepared(NamedTuple):
    """A picture that is ready to be measured, and the way back to its input."""

    picture: Picture
    input: Input
    request: Request
    """As it applies to this picture."""
    arranged: Arranged
    defects: dict[str, int]
    """What the report is to say of mended pixels."""
    impulses: Impulses | None = None

    @property
    def kind(self) -> Hashable:
        """Pictures of one kind can be stacked."""
        picture, pixels = self.picture, self.picture.pixels
        traits = picture.rgb, picture.limits, picture.mosaic, self.input.is_chroma
        return pixels.shape, pixels.dtype, *traits


def prepare(given: Input, task: Task, may_arrange: bool = True) -> Prepared:
    request = task.request.transposed() if given.on_its_side else task.request
    if given.is_chroma:
        request = request._replace(strength=request.strength * request.chroma, chroma=1.0)
    require_dimensions(request, len(given.picture.shape))
    plain = request.is_plain or not may_arrange
    picture, mosaic = given.picture, given.mosaic
    if request.detector:
        picture = picture._replace(unbounded=False)  # The figures hold only for linear light.
    if request.profile and mosaic is None:
        mosaic = request.profile[0]["basis"] == "mosaic"
    arranged = arrange(picture, plain, mosaic)
    picture, defects = arranged.picture, {}
    impulses = given.impulses
    if impulses is None and not request.runs_plain(picture):
        impulses = find_impulses(picture)
    if impulses:
        picture, defects["impulses"] = mend_impulses(picture, impulses, task.workers)
    if request.stripes:
        picture = remove_stripes(picture, request.stripes, task.workers)
    if request.hot_pixels:
        picture, defects["mended"] = mend_hot_pixels(picture, task.workers)
    return Prepared(picture, given, request, arranged, defects, impulses or None)


def require_one_size(pictures: Sequence[Prepared], stack: str) -> None:
    if len({each.input.picture.shape for each in pictures}) > 1:
        raise ImageError(f"its pages differ in size, so they are not a {stack}")


def point_for_point(series: list[Prepared], task: Task) -> list[Prepared]:
    """The measurements of a series, prepared again if arranging has thinned each in its own way."""
    if len({each.picture.shape for each in series}) > 1:
        return [prepare(each.input, task, may_arrange=False) for each in series]
    return series
