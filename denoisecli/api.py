"""The Python functions."""

import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from denoisecli.batch.write.atomic import atomic_file
from denoisecli.errors import UsageError
from denoisecli.methods.options import Option
from denoisecli.noise.report import cautions
from denoisecli.pipeline.profile.format import as_text, load, parse, refuse_replacing_other
from denoisecli.pipeline.profile.summary import summary
from denoisecli.pipeline.request import ESTIMATE_OPTIONS, make_request
from denoisecli.pipeline.task import Task
from denoisecli.runtime.workers import Workers
from denoisecli.sources.array import Arrays, denoise_arrays
from denoisecli.sources.array_axes import as_inputs, write_outcomes

_THREADS = Option("threads", int, "", minimum=1)


class Profile:
    """The noise of an instrument, and the method that suits it. It can be compared and pickled.

    `estimate` makes one, and `denoise(profile=...)` takes it. `str(profile)` is the JSON that
    `save` writes, and `Profile(text)` reads that.
    """

    __module__ = "denoisecli"  # So that pickles name the public place.

    def __init__(self, text: str | bytes) -> None:
        self._stored = parse(text)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Profile":
        """Raises ValueError if the file is no profile, is damaged, or is from a later release."""
        try:
            return cls(as_text(load(path)))
        except UsageError as error:
            raise UsageError(f"{path}: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Raises ValueError sooner than replace a file that is not a profile."""
        refuse_replacing_other(path)
        with atomic_file(os.fspath(path)) as file:
            file.write(str(self).encode())

    @property
    def noise(self) -> dict[str, Any]:
        """The model and its levels, as `denoise estimate --json` gives them.

        Of a file that stores its channels apart, it describes the first.
        """
        return summary(self._stored["pictures"][0])

    def __str__(self) -> str:
        return as_text(self._stored)

    def __repr__(self) -> str:
        return "<Profile: {model} noise, sigma {sigma}>".format_map(self.noise)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and self._stored == other._stored

    def __hash__(self) -> int:
        return len(self._stored["pictures"])

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Profile, (str(self),)


def denoise(
    array: ArrayLike,
    method: str = "auto",
    *,
    sigma: float | None = None,
    channel_axis: int | None = None,
    preset: str = "default",
    threads: int | None = None,
    profile: Profile | str | os.PathLike[str] | None = None,
    mask: ArrayLike | None = None,
    keep_scale: bool = True,
    video: bool = False,
    series: bool = False,
    volume: bool = False,
    **options: Any,
) -> NDArray[Any]:
    """Return a denoised copy of `array`, of the same shape and type.

    Args:
        array: Booleans, integers or floats. Axes other than `channel_axis` are spatial: two for
            every method, three for "aws", "bm3d" and "auto", one for "aws" and "auto". NaN and
            infinite samples are kept, and so are the masked samples of a masked array and its mask.
        method: "auto", "aws", "owf", "nlm", "ici", "pointwise", "ssh" or "bm3d".
        sigma: The standard deviation of white Gaussian noise, in the array's units. Without it
            the noise is measured.
        channel_axis: The axis of the channels, if any. Three are taken as RGB. Leave alpha out.
        preset: "fast", "default", "best", or "paper" for the method as published.
        threads: Defaults to the cores that this process may use. Never changes the result.
        profile: From `estimate`, or the path of a saved one. The noise is then not measured, and
            "auto" takes its method from it.
        mask: Where, and how strongly, to denoise: from 0 to 1, or to the top of uint8 or uint16.
            It has the spatial shape, or for a volume or a video that of one page.
        keep_scale: Makes no difference, since the result is always in the array's own units. Pass
            floats to get values that are not rounded.
        video: The first axis, apart from the channels, is time. For "bm3d" and "auto".
        series: The channels, or else the pages of the first axis, are repeated measurements of the
            same points.
        volume: Insist that the array is a volume, as one with three spatial axes is taken to be.
        **options: `noise`, `gain`, `offset`, `read_noise`, `strength`, `chroma`, `hot_pixels`,
            `stripes` and the method's own, named as on the command line: `max_radius` for
            --max-radius, `lambda_` for --lambda.

    Raises:
        ValueError: An argument is wrong, or the profile is for other channels or units.

    Warns:
        UserWarning: Grain was left because it may be texture, `noise` names an impossible law, or
            the noise is far from what `profile` or `gain` says.
    """
    stacks = {"video": video, "series": series, "volume": volume}
    stored = None if profile is None else _as_profile(profile)._stored
    request = make_request(method, stored, sigma=sigma, preset=preset, **stacks, **options)
    array = np.asanyarray(array)
    inputs = as_inputs(array, channel_axis, request, mask)
    result = np.empty(array.shape, array.dtype)
    with _workers(threads) as workers:
        outcomes = denoise_arrays(inputs, Task(request, workers)) if inputs else []
    write_outcomes(outcomes, result, array, channel_axis, request)
    _warn(x for _, record, *_ in outcomes for x in (*record.warnings, *cautions(record.noise)))
    if type(array) is not np.ndarray and isinstance(array, np.ma.MaskedArray):
        return np.ma.MaskedArray(result, np.ma.getmask(array).copy(), fill_value=array.fill_value)
    return result


def estimate(
    array: ArrayLike | Sequence[NDArray[Any]],
    *,
    channel_axis: int | None = None,
    threads: int | None = None,
    **options: Any,
) -> Profile:
    """Measure the noise, and choose the method that suits it, for `denoise(profile=...)`.

    Args:
        array: As for `denoise`, or a list of NumPy images from one instrument. Of a long list, a
            few that are spread over it are measured together.
        channel_axis: The axis of an image's channels, if any. Three are taken as RGB.
        threads: Defaults to the cores that this process may use. Never changes the result.
        **options: `noise`, `hot_pixels`, `stripes`, `video`, `series` and `volume`, as for
            `denoise`.

    Raises:
        ValueError: An argument is wrong, or there are no samples.

    Warns:
        UserWarning: No noise was found, or an image of the list does not fit the rest.
    """
    from denoisecli.pipeline.decide.pooling import spread_over
    from denoisecli.pipeline.profile.measuring import MOST_SAMPLED, SetSample, misfits_of

    if unknown := [name for name in options if name not in ESTIMATE_OPTIONS]:
        raise UsageError(f"estimate has no option {unknown[0]!r}")
    request = make_request("auto", **options)
    images: list[Any] = [array]
    if isinstance(array, list | tuple) and array and not request.stack:
        images = list(array) if all(getattr(x, "ndim", 0) > 1 for x in array) else images

    def source(image: Any) -> Arrays:
        inputs = as_inputs(image, channel_axis, request)
        return Arrays(dict(enumerate(inputs)))

    with _workers(threads) as workers:
        task, some = Task(request, workers), spread_over(images, MOST_SAMPLED)
        sample = SetSample(len(some), task)
        for image in some:
            sample.add(source(image))
        stored, said = sample.profile()
        for at, image in enumerate(images if images[1:] else ()):
            misfits = misfits_of(source(image), stored, task)
            said += [f"image {at} does not fit the rest: {misfit}" for misfit in misfits]
    _warn(said)
    return Profile(as_text(stored))


def merge(
    frames: Iterable[ArrayLike],
    *,
    base: int | None = None,
    channel_axis: int | None = None,
    threads: int | None = None,
    **options: Any,
) -> NDArray[Any]:
    """Align frames of one scene, merge them, and return one denoised array like each of them.

    A frame that will not align is left out, with a warning.

    Args:
        frames: Arrays of one shape and type, or one array whose first axis counts them. Each is
            fetched when it is needed, so a sequence may load them from disk. Pass floats to get
            values that are not rounded.
        base: The index of the frame that the others are laid on. Defaults to the sharpest.
        channel_axis: The axis of one frame's channels, if any. Three are taken as RGB.
        threads: Defaults to the cores that this process may use. Never changes the result.
        **options: `sigma`, which is that of one frame, `noise`, `strength`, `chroma`, `preset`,
            `hot_pixels` and `stripes`, as for `denoise`. `strength=0` gives the plain merge.

    Raises:
        ValueError: An argument is wrong.
    """
    from denoisecli.merging.arrays import merge_arrays
    from denoisecli.merging.options import merge_request

    with _workers(threads) as workers:
        return merge_arrays(frames, base, channel_axis, Task(merge_request(**options), workers))


def _workers(threads: int | None) -> Workers:
    return Workers(None if threads is None else _THREADS.convert(threads))


def _warn(messages: Iterable[str]) -> None:
    for message in dict.fromkeys(messages):
        warnings.warn(message, stacklevel=3)


def _as_profile(given: "Profile | str | os.PathLike[str]") -> Profile:
    if not isinstance(given, Profile | str | os.PathLike):
        raise UsageError(f"profile must be a Profile or a path, not {type(given).__name__}")
    return given if isinstance(given, Profile) else Profile.load(given)
