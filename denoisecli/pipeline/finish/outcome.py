"""A picture's result, laid out as its source is, with what the report says of it."""

from typing import Any, NamedTuple

from denoisecli.image.scene import Pixels, Planes
from denoisecli.methods.catalogue import load_method
from denoisecli.noise.estimate.measure import Measured
from denoisecli.noise.report import describe
from denoisecli.pipeline.analysis import Choice, Treatment
from denoisecli.pipeline.finish.fill import fill_missing
from denoisecli.pipeline.finish.mask import blend
from denoisecli.pipeline.prepare.hot_pixels import count_hot_pixels
from denoisecli.pipeline.prepare.steps import Prepared
from denoisecli.pipeline.request import Request
from denoisecli.pipeline.task import Task

COUNTED_BY_PICTURE = ("hot_pixels", "mended", "impulses")
"""The fields of the noise that differ between pictures that share a model."""
LEVELS = ("sigma", "gain", "offset", "read_noise", "looks", "coils", "correlation")


class Record(NamedTuple):
    """What was done to one picture, ready for JSON."""

    method: str
    """The method that ran: never "auto" unless the picture was left as it was."""
    settings: dict[str, Any]
    chosen: dict[str, Any]
    """The settings that were decided from the image."""
    noise: dict[str, Any]
    """The noise model under "model", and its levels."""
    repeats: tuple[str, dict[str, Any]]
    """A method, and the settings to name beside the user's options, that give the same result."""
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, treatment: Treatment, request: Request, noise: dict[str, Any]) -> "Record":
        choice = treatment.choice or Choice(request.method)
        reported = load_method(choice.method).reported
        settings, chosen = reported(choice.settings(request)), reported(choice.chosen)
        noise = noise | ({"faint_repeats": True} if treatment.is_faint_repeat else {})
        repeats = _repeats(treatment, choice, request)
        return cls(choice.method, settings, chosen, noise, repeats, treatment.warnings)

    def settings_in_words(self) -> str:
        settings = (f"{x.rstrip('_')} {y}" for x, y in self.settings.items() if y is not None)
        return ", ".join([self.method, *settings])

    def in_words(self) -> str:
        """The method, its settings and the noise, as a file's header records them."""
        levels = (f"{name} {self.noise[name]}" for name in LEVELS if name in self.noise)
        noise = "no noise" if self.noise["left_alone"] else f"{self.noise['model']} noise"
        return f"{self.settings_in_words()}; {', '.join([noise, *levels])}"


def _repeats(treatment: Treatment, choice: Choice, request: Request) -> tuple[str, dict[str, Any]]:
    method = load_method(choice.method)
    named = method.reported(choice.chosen)
    # Under its own name, a method may measure the noise in its own way.
    is_measured_alike = not method.needs(choice.settings(request)).sigma_estimator
    if treatment.choices or (choice.method != request.method and not is_measured_alike):
        return request.method, {}
    # Named settings would reach the coarser scales too. Left open, they are chosen alike again.
    if choice.coarse or choice.chosen.keys() - {*named, "is_tuned"}:
        return choice.method, {}
    implied = method.settings(request.settings["preset"])
    if "is_tuned" in choice.chosen:
        # The search need not be made again, unless its own options would be refused without it.
        is_steered = {"loss", "resamplings", "iterations"} & {*request.named}
        return choice.method, {} if is_steered else {**named, "tune": False}
    return choice.method, {x: y for x, y in named.items() if y not in (None, implied[x])}


class Outcome(NamedTuple):
    pixels: Pixels
    """A new array of the picture's shape and type."""
    record: Record
    maps: dict[str, Planes]
    """The method's and the pipeline's maps, each (*spatial), if asked for."""
    given_back: float = 0.0
    """The mean share of what was removed that the control step put back."""


def make_outcome(
    prepared: Prepared, treatment: Treatment, pixels: Pixels, maps: dict[str, Planes], task: Task
) -> Outcome:
    """From the result for the prepared picture, which may be overwritten."""
    request, given, arranged = prepared.request, prepared.input, prepared.arranged
    noise = describe_noise(prepared, treatment.measured_on(prepared))
    if (filler := load_method(request.method).filler) and request.settings["fill"]:
        unpadded = arranged.steps[-1].picture if arranged.steps else given.picture
        fill_missing(pixels, unpadded, noise["sigma"], filler(request.settings), task.workers)
    pixels = arranged.restore(pixels)
    if given.mask is not None:
        blend(pixels, given.picture.pixels, given.mask)
    maps = {name: arranged.restore(values) for name, values in maps.items()}
    return Outcome(pixels, Record.of(treatment, request, noise), maps)


def describe_noise(prepared: Prepared, measured: Measured) -> dict[str, Any]:
    """The model and its levels, with a count of the hot pixels that were mended or could be."""
    report: dict[str, Any] = describe(*measured) | prepared.defects
    if prepared.request.is_plain or prepared.request.hot_pixels:
        return report
    # Lone pixels are natural to speckle, and are content after a demosaic or with no noise.
    sensor = not (report["model"] == "speckle" or "luma" in report or report["left_alone"])
    return report | {"hot_pixels": count_hot_pixels(prepared.picture) if sensor else 0}
