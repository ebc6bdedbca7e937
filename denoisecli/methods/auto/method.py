"""Picking a method for each image, with no reference."""

from denoisecli.methods.auto.filtering import prepare
from denoisecli.methods.catalogue import load_method
from denoisecli.methods.declaration import Method, Needs, Settings

DESCRIPTION = """\
Measures the noise, tries methods on a sample of each image, and runs the one that suits it: aws
for drawings and masks, bm3d for photographs, scans and video. Use it when unsure. -v says what it
chose.
"""
_CANDIDATES = ("aws", "bm3d")


def _maps() -> dict[str, str]:
    """Each says which method writes it, since two may give one name different meanings."""
    meanings: dict[str, list[str]] = {}
    for method in _CANDIDATES:
        for name, meaning in load_method(method).maps.items():
            meanings.setdefault(name, []).append(f"From {method}: {meaning}")
    return {name: " ".join(texts) for name, texts in meanings.items()}


def _frames(settings: Settings) -> int:
    bm3d = load_method("bm3d")
    return bm3d.frames(bm3d.settings(settings["chosen_preset"]))


METHOD = Method(
    name="auto",
    summary="Picks the method and settings for each image. Start here.",
    description=DESCRIPTION,
    options=(),
    presets={
        # The quick presets tell a drawing from a photograph as well as the slow ones do.
        "default": {"chosen_preset": "default", "trial_preset": "default"},
        "fast": {"chosen_preset": "fast", "trial_preset": "fast"},
        "best": {"chosen_preset": "best"},
        "paper": {"published": True, "chosen_preset": "paper"},
    },
    prepare=prepare,
    maps=_maps(),
    dimensions=(1, 2, 3),
    frames=_frames,
    needs=lambda settings: Needs(spectrum=True),
)
