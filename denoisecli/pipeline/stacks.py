"""The pictures of one file or array, denoised together in the way that was asked for."""

from collections.abc import Sequence

from denoisecli.errors import ImageError
from denoisecli.pipeline.pages import denoise_pages
from denoisecli.pipeline.steps import Outcome, Prepared, Task


def denoise_stack(pictures: Sequence[Prepared], task: Task) -> list[Outcome]:
    """Imports late, since most runs need neither video nor series."""
    stack = task.request.stack
    if stack in ("video", "series") and len({each.source.shape for each in pictures}) > 1:
        raise ImageError(f"its pages differ in size, so they are not a {stack}")
    if stack == "series":
        from denoisecli.pipeline.filter.series import denoise_series

        return denoise_series(pictures, task)
    if stack == "video":
        from denoisecli.pipeline.video import Clip

        clip = Clip(task)
        return [outcome for frame in pictures for outcome in clip.add(frame)] + clip.finish()
    return denoise_pages(pictures, task)
