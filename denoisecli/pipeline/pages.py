"""Pages that are denoised one by one, with one noise model for those that are alike."""

from collections.abc import Hashable, Sequence
from typing import Any

from denoisecli.image.picture import Picture
from denoisecli.noise.estimate.measure import Measured, measure
from denoisecli.noise.estimate.stack import Measure, share_noise
from denoisecli.noise.report import describe
from denoisecli.pipeline.prepare.arrange import arrange
from denoisecli.pipeline.steps import Outcome, Prepared, Task, with_hot_pixels
from denoisecli.runtime.workers import Workers


def denoise_pages(pages: Sequence[Prepared], task: Task) -> list[Outcome]:
    shared: Sequence[Measured | None] = [None] * len(pages)
    if not task.request.is_plain:
        shared = shared_noise([page.picture for page in pages], task.measure)
    return task.workers.map(lambda pair: task.denoise(*pair), zip(pages, shared, strict=True))


def estimate_noise(sources: Sequence[Picture], workers: Workers, kind: str) -> list[dict[str, Any]]:
    """For each, as a run with no options would report it."""
    pictures = workers.map(lambda source: arrange(source).picture, sources)
    shared = shared_noise(pictures, lambda picture: measure(picture, workers, kind))

    def report(index: int) -> dict[str, Any]:
        measured = shared[index] or measure(pictures[index], workers, kind)
        return with_hot_pixels(describe(*measured), pictures[index])

    return workers.map(report, range(len(pictures)))


def kind_of(picture: Picture) -> Hashable:
    """Pictures of one kind can be stacked."""
    return picture.pixels.shape, picture.pixels.dtype, picture.rgb, picture.limits, picture.mosaic


def shared_noise(pictures: Sequence[Picture], measure_one: Measure) -> list[Measured | None]:
    groups: dict[Hashable, list[int]] = {}
    for index, picture in enumerate(pictures):
        groups.setdefault(kind_of(picture), []).append(index)
    shared: dict[int, Measured | None] = {}
    for group in groups.values():
        shared |= zip(group, share_noise([pictures[at] for at in group], measure_one), strict=True)
    return [shared[index] for index in range(len(pictures))]
