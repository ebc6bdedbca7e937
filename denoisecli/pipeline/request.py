"""What the user asked to be done to each image, checked once before any work."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from denoisecli import __version__
from denoisecli.errors import UsageError
from denoisecli.image.picture import Picture
from denoisecli.methods.catalogue import load_method
from denoisecli.methods.declaration import PRESETS, Needs, Settings, refuse_unused
from denoisecli.methods.options import Option, flag_for
from denoisecli.runtime.simd import active_instruction_set

STACKS = ("volume", "video", "series")
ESTIMATE_OPTIONS = ("noise", "hot_pixels", "stripes", *STACKS)
"""Those that bear on what noise is measured."""
DETECTOR = ("gain", "offset", "read_noise")
COMMON_OPTIONS = (
    Option(
        "sigma",
        float,
        "The noise is white and Gaussian with this standard deviation, in the file's own units. "
        "The method then runs once, without the control step that gives back stars and fine "
        "lines. 0 leaves the pixels as they are. Without it the noise is measured.",
        minimum=0,
    ),
    Option(
        "noise",
        str,
        "The kind of noise to expect. Its level is still measured.",
        choices=("auto", "white", "poisson", "correlated", "rician", "speckle"),
    ),
    Option(
        "gain",
        float,
        "The detector is known: the noise is that of photons, each of which adds this much to a "
        "sample, in the file's own units. Nothing is measured.",
        minimum=0,
    ),
    Option("offset", float, "With --gain: the value of a sample that got no light."),
    Option(
        "read_noise",
        float,
        "With --gain: the standard deviation of a sample that got no light.",
        minimum=0,
    ),
    Option(
        "strength",
        float,
        "How much to denoise: 0.7 leaves some grain, 1.5 smooths more.",
        minimum=0,
        maximum=10,
    ),
    Option(
        "chroma",
        float,
        "The same for colour alone: 2 removes more colour blotches, 0 leaves colour as it is.",
        minimum=0,
        maximum=10,
    ),
    Option("hot_pixels", bool, "Mend hot and dead pixels first. Stars are spared."),
    Option(
        "stripes",
        str,
        "Remove a sensor's offsets from each row or each column first.",
        choices=("rows", "columns"),
    ),
    Option(
        "volume",
        bool,
        "Treat the pages of a file, or numbered files, as the slices of one 3-D volume.",
    ),
    Option(
        "video",
        bool,
        "Treat the pages of a file, a stream or numbered files as the frames of a moving scene.",
    ),
    Option(
        "series",
        bool,
        "Treat the pages of a file, or numbered files, as repeated measurements of the same "
        "points: diffusion MRI, spectral bands.",
    ),
    Option(
        "preset",
        str,
        "'paper' is the published method with its published settings. "
        "A named option beats a preset.",
        choices=PRESETS,
    ),
)


class Request(NamedTuple):
    """Plain data, so that it can be sent to another process."""

    method: str
    settings: Settings
    named: tuple[str, ...] = ()
    """The method's options that the user gave."""
    sigma: float | None = None
    noise: str = "auto"
    strength: float = 1.0
    chroma: float = 1.0
    hot_pixels: bool = False
    stripes: str | None = None
    stack: str | None = None
    """One of `STACKS`. Otherwise pages are separate images."""
    detector: Mapping[str, float] = {}
    """Those of `DETECTOR` that the user gave."""
    profile: Sequence[Mapping[str, Any]] = ()
    """What a profile says of each channel that is stored apart."""

    @property
    def is_told(self) -> bool:
        """Whether a profile or a detector's figures were given."""
        return bool(self.profile or self.detector)

    @property
    def is_plain(self) -> bool:
        """The method is to run once, with nothing before or after it."""
        return self.sigma is not None or bool(self.settings["published"])

    @property
    def frames(self) -> int:
        """How many of a video's frames are filtered together."""
        return load_method(self.method).frames(self.settings)

    def needs(self, picture: Picture) -> Needs:
        needs = load_method(self.method).needs(self.settings)
        if self.stack == "series":
            return needs._replace(counts=False)  # Mixtures of counts are not counts.
        if self.chroma > 1:
            # Colour can be smoothed more than luminance only if the two are apart.
            return needs._replace(opponent=True, counts=needs.counts and not picture.rgb)
        return needs

    def runs_plain(self, picture: Picture) -> bool:
        """Whether there are no coarser scales and no control step."""
        return self.is_plain or self.needs(picture).impulses

    def as_history(self) -> str:
        """The program, and all that was asked of it which is not the default."""
        common = {
            name: getattr(self, name)
            for name in ("sigma", "noise", "strength", "chroma", "hot_pixels", "stripes", "stack")
        }
        asked = {name: x for name, x in common.items() if x != self._field_defaults[name]}
        asked |= self.detector
        if self.profile:
            asked["profile"] = hashlib.sha256(json.dumps(self.profile).encode()).hexdigest()[:12]
        asked |= {name: self.settings[name] for name in ("preset", *sorted(self.named))}
        words = ", ".join(f"{name.rstrip('_')} {value}" for name, value in asked.items())
        return f"Denoised by denoise {__version__}: {self.method}, {words}"

    def transposed(self) -> "Request":
        """For a picture that is stored on its side."""
        other = {"rows": "columns", "columns": "rows"}
        return self._replace(stripes=self.stripes and other[self.stripes])


def make_request(method: str, profile: Mapping[str, Any] | None = None, **options: Any) -> Request:
    """Check the common options and the method's own. None stands for an option not given."""
    active_instruction_set()
    common = {
        option.name: option.convert(value)
        for option in COMMON_OPTIONS
        if (value := options.pop(option.name, None)) is not None
    }
    if "sigma" in common and common.get("noise", "auto") not in ("auto", "white"):
        raise UsageError(
            f"--sigma means white noise, so it cannot go with --noise {common['noise']}"
        )
    detector = {name: common.pop(name) for name in DETECTOR if name in common}
    _check_detector(detector, common, has_profile=profile is not None)
    common |= {"detector": detector, "profile": profile["pictures"] if profile else ()}
    settings = load_method(method).settings(common.pop("preset", "default"), options)
    named = tuple(name for name, value in options.items() if value is not None)
    stacks = [name for name in STACKS if common.pop(name, False)]
    if len(stacks) > 1:
        raise UsageError(f"--{stacks[0]} cannot go with --{stacks[1]}")
    request = Request(method, settings, named, stack=stacks[0] if stacks else None, **common)
    if request.stack == "volume":
        require_dimensions(request, 3)
    if request.stack == "video" and request.frames == 1:
        raise UsageError(f"{method} cannot follow motion; use --video with bm3d or auto")
    if request.stack != "video":
        refuse_unused({*named}, {"frames"}, "without --video")
    return request


def _check_detector(detector: dict[str, float], common: dict[str, Any], has_profile: bool) -> None:
    for flag in map(flag_for, detector):
        if "sigma" in common or common.get("noise", "auto") not in ("auto", "poisson"):
            other = "--sigma" if "sigma" in common else f"--noise {common['noise']}"
            raise UsageError(f"{flag} means photon noise, so it cannot go with {other}")
        if "gain" not in detector and not has_profile:
            raise UsageError(f"{flag} needs --gain")
    if detector.get("gain") == 0:
        raise UsageError("--gain must be over 0")


def require_dimensions(request: Request, dimensions: int) -> None:
    """Refuse a signal or a volume that the method has no form for."""
    if dimensions == 1 and (request.hot_pixels or request.stripes):
        raise UsageError("--hot-pixels and --stripes need an image, not a signal")
    if dimensions not in load_method(request.method).dimensions:
        advice = {1: "; aws has one", 3: "; aws has one, and so has bm3d"}.get(dimensions, "")
        raise UsageError(f"{request.method} has no {dimensions}-D form{advice}")
