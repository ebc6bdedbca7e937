"""Fitting the noise that a profile or --gain gives to a picture."""

import math
from collections.abc import Mapping

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.image.picture import Picture
from denoisecli.image.scene import Planes
from denoisecli.image.view import PlaneView
from denoisecli.methods.catalogue import load_method
from denoisecli.noise.estimate.measure import LEAST_SIGMA, Measured
from denoisecli.noise.estimate.sample import open_sample
from denoisecli.noise.models.model import Noise, PlaneNoise
from denoisecli.noise.models.poisson import GAUSSIAN_COUNT, LEAST_KNEE
from denoisecli.noise.stored import Stored, from_stored, size_of
from denoisecli.pipeline.analysis import Choice, Treatment
from denoisecli.pipeline.decide.likeness import sample_blocks
from denoisecli.pipeline.decide.misfit import find_misfit
from denoisecli.pipeline.prepare.steps import Prepared
from denoisecli.pipeline.profile.position import field_from
from denoisecli.pipeline.request import DETECTOR
from denoisecli.pipeline.task import Task

UNBOUNDED = 1e12
"""In a plane's units: no value that is smaller is taken for missing data."""


def shape_name(page: Prepared) -> str:
    """What a profile's method was chosen for."""
    names = ("signal", "image", "volume")
    return "video" if page.request.stack == "video" else names[len(page.picture.shape) - 1]


def stored_for(page: Prepared) -> Stored | None:
    """What the profile says of this picture's channel. Nothing, of a preview."""
    profile, channel = page.request.profile, page.input.channel
    if not (profile and channel):
        return None
    if len(profile) not in (1, channel[1]):
        raise _other_channels(len(profile), channel[1], " stored apart")
    return dict(profile[channel[0] % len(profile)])


def stored_choice(page: Prepared) -> Choice | None:
    choice = (stored_for(page) or {}).get("choice")
    if page.request.method != "auto" or not choice or choice["for"] != shape_name(page):
        return None
    # An editor may have written 3 as 3.0.
    options = {option.name: option for option in load_method(choice["method"]).options}
    settings, *coarse = (
        {name: options[name].convert(value) for name, value in row.items()}
        for row in (choice["settings"], *choice.get("coarse", ()))
    )
    return Choice(choice["method"], settings, tuple(coarse))


def treat_as_known(page: Prepared, task: Task) -> Treatment | None:
    """None if the noise is to be measured. Raises ImageError if the profile cannot apply."""
    request = page.request
    if not request.is_told or request.sigma is not None or not page.input.channel:
        return None
    stored = stored_for(page)
    models = {plane["model"] for plane in stored["planes"]} if stored else set()
    if request.detector:
        treatment = known_treatment(page, stored, request.detector)
    elif stored and request.noise in ("auto", *models):
        treatment = known_treatment(page, stored)
    else:
        return None
    misfit = find_misfit(page, treatment.measured_on(page), stored, task)
    return treatment._replace(warnings=(*treatment.warnings, *misfit))


def known_treatment(
    page: Prepared, stored: Stored | None, detector: Mapping[str, float] | None = None
) -> Treatment:
    picture, warnings = page.picture, []
    view, patches, _ = open_sample(picture, fewest_levels=2)
    if not view.channels:
        return Treatment.of(Measured(view, Noise(())), page)
    stored = _with_detector(stored, detector, view, patches) if detector else stored
    assert stored
    view = _view_for(stored, view)
    noise = from_stored(stored, view)
    if "size" in stored and page.input.places is None and stored["size"] == list(picture.shape):
        noise = _with_fields(noise, stored, view)
    elif "size" in stored:
        size = "x".join(map(str, reversed(stored["size"])))
        warnings.append(f"the profile's level by position is for {size} pixels, so is not used")
    if len(picture.shape) < 3:
        noise = noise.without_cubes()
    return Treatment.of(Measured(view, noise), page)._replace(warnings=tuple(warnings))


def _other_channels(known: int, found: int, how: str = "") -> ImageError:
    said = f"{known} channel{'s' * (known > 1)}{how}"
    return ImageError(f"the profile is for {said}, and this has {found}")


def _with_detector(
    stored: Stored | None, detector: Mapping[str, float], view: PlaneView, patches: Planes
) -> Stored:
    """Figures that were not named are the profile's, if it has photon noise, or else 0."""
    count = 1 if view.grey else view.picture.channels
    planes: list[Stored] = [{"model": "white", "sigma": 0}] * count
    for at, channel in enumerate(view.channels):
        old = stored["planes"][channel % len(stored["planes"])] if stored else {}
        gain, offset, read_noise = (detector.get(name, old.get(name, 0)) for name in DETECTOR)
        if not gain:
            raise ImageError("the profile has no photon noise, so --gain is needed too")
        typical = float(np.nan_to_num(patches[at]).mean() * view.unit[at] + view.offset[at])
        knee = (read_noise / gain) * (read_noise / gain)
        photons = max(typical - offset, 0) / gain + knee
        plane = {
            "gain": gain,
            "offset": offset,
            "read_noise": read_noise,
            "typical": max(typical, offset),
        }
        plane["knee"] = knee * (knee > LEAST_KNEE)
        if photons > GAUSSIAN_COUNT:
            plane = {"sigma": gain * math.sqrt(photons), "gaussian": True}
        planes[channel] = {"model": "poisson", **plane}
    return {"basis": "mosaic" if view.picture.mosaic else "channels", "planes": planes}


def _view_for(stored: Stored, view: PlaneView) -> PlaneView:
    """With the planes that have noise, in the form that the model needs."""
    picture, planes = view.picture, stored["planes"]
    if (stored["basis"] == "mosaic") != picture.mosaic:
        kinds = ("a developed picture", "a colour mosaic")
        raise ImageError(
            f"the profile is for {kinds[not picture.mosaic]}, and this is {kinds[picture.mosaic]}"
        )
    if len(planes) != picture.channels and not (view.grey and len(planes) == 1):
        raise _other_channels(len(planes), picture.channels)
    is_one_unit = len(view.channels) == 3 and len(set(view.unit)) == 1
    if (view.grey and len(planes) > 1) or (stored["basis"] == "opponent" and not is_one_unit):
        view = _plain_view(picture, view)
    # These laws are of the distance from zero.
    if "tone" in stored or any(
        x["model"] in ("rician", "speckle") and "gaussian" not in x for x in planes
    ):
        shift = (view.offset / view.unit).astype(np.float64)
        view = view._replace(offset=0 * view.offset, low=view.low + shift, high=view.high + shift)
    levels = np.array([size_of(planes[x]) for x in view.channels])
    counts = np.array(["gain" in planes[x] or "looks" in planes[x] for x in view.channels])
    if (levels > view.unit / LEAST_SIGMA).any():
        raise ImageError("the noise that is given is far larger than the range of its values")
    return view.keep(counts | (levels > LEAST_SIGMA * view.unit) | (stored["basis"] == "opponent"))


def _plain_view(picture: Picture, view: PlaneView) -> PlaneView:
    """Every channel, in one unit."""
    each = np.ones(picture.channels, view.unit.dtype)
    reach = np.full(picture.channels, UNBOUNDED)
    offset, unit = view.offset.min() * each, view.unit.max() * each
    return PlaneView(picture, tuple(range(picture.channels)), offset, unit, -reach, reach)


def _with_fields(noise: Noise, stored: Stored, view: PlaneView) -> Noise:
    shape = view.picture.shape
    blocks = sample_blocks(shape, Measured(view, noise).read_evened)
    means = [
        float(np.median(x[np.isfinite(x)])) if np.isfinite(x).any() else 0.0
        for x in blocks[..., 0, 0]
    ]

    def with_field(plane: PlaneNoise, channel: int, mean: float) -> PlaneNoise:
        if (level := stored["planes"][channel].get("by_position")) is None:
            return plane
        # Rice's level scales the magnitude itself.
        mean *= plane.model != "rician"
        return plane._replace(field=field_from(np.array(level, np.float32), shape, mean))

    return noise._replace(planes=tuple(map(with_field, noise.planes, view.channels, means)))
