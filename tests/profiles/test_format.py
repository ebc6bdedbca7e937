import copy
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from denoisecli import Profile, denoise
from denoisecli.errors import ImageError, UsageError
from tests.batch.helpers import assert_one_error, make_images
from tests.formats.helpers import rms
from tests.profiles.frames import frame, of_every_kind, truth

SAMPLES = Path(__file__).parent / "version_1"
"""As a release wrote them. They are never edited, and every later release must open them."""
TEXT = (SAMPLES / "photons.json").read_text()
KINDS = of_every_kind()


@pytest.mark.parametrize("path", sorted(SAMPLES.iterdir()), ids=lambda path: path.stem)
def test_the_first_version_still_opens_whole(path):
    assert json.loads(str(Profile.load(path))) == json.loads(path.read_text())
    assert Profile.load(path).noise["sigma"][0] > 0


def test_and_still_means_the_same():
    profile = Profile.load(SAMPLES / "photons.json")
    assert profile.noise["gain"] == [json.loads(TEXT)["pictures"][0]["planes"][0]["gain"]]
    assert rms(denoise(frame(7), profile=profile), truth(7)) < 0.45 * rms(frame(7), truth(7))


@pytest.mark.parametrize("coding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_as_editors_save_it(coding):
    edited = TEXT.replace('"measured_on"', '"note": "Kamera 2, −20 °C",\n"measured_on"')  # noqa: RUF001
    Path("p.json").write_bytes(edited.replace("\n", "\r\n").encode(coding))
    assert Profile.load("p.json").noise == Profile(TEXT).noise
    Profile(TEXT).save("p.json")


def test_whole_numbers_may_have_a_point():
    edited = json.dumps(json.loads(TEXT, parse_int=float))
    results = [denoise(frame(7, 64), profile=Profile(text)) for text in (TEXT, edited)]
    np.testing.assert_array_equal(*results)


def test_an_edit_has_its_effect():
    stored = json.loads(TEXT)
    stored["pictures"][0]["planes"][0]["gain"] *= 1.5
    noisy = frame(7)
    results = [denoise(noisy, profile=Profile(x)) for x in (TEXT, json.dumps(stored))]
    assert rms(results[1], noisy) > 1.02 * rms(results[0], noisy)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"format_version": 1', '"format_version": 2', ["version is 2", "newer denoise"]),
        ('"format_version": 1', '"format_version": "1"', ["damaged", "whole number"]),
        ('"gain"', '"gian"', ["damaged", 'cannot have "gian"']),
        ('"gain": ', '"gain": -', ["planes[0].gain must be a number over 0"]),
        ('"gain": ', '"gain": NaN, "knee": ', ["damaged"]),
        ('"gain": ', '"gain": 1, "gain": ', ['"gain" is given twice']),
        ('"gain": ', '"gain": 4,', ["stops being JSON at line 13"]),
        ('"step": 3', '"step": 300', ["damaged", "step must be a whole number from 2 to 6"]),
        ('"bm3d"', '"nlm"', ['method must be "aws" or "bm3d"']),
        (TEXT[200:], "", ["damaged", "stops being JSON"]),
        (TEXT, "", ["not a profile"]),
        (TEXT, "[" * 100_000, ["not a profile"]),
        (TEXT, '{"source": "a.png"}', ["not a profile"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_newer_or_damaged_one_is_refused_in_one_line(call, old, new, words):
    make_images("in.png")
    Path("p.json").write_text(TEXT.replace(old, new))
    assert_one_error(call("auto", "--profile", "p.json", "in.png", "out.png"), 2, "p.json", *words)
    assert not Path("out.png").exists()


def places_in(value):
    keys = range(min(len(value), 3)) if isinstance(value, list) else value
    for key in keys:
        yield value, key
        if isinstance(value[key], list | dict):
            yield from places_in(value[key])


@settings(max_examples=150)
@given(
    st.sampled_from(sorted(SAMPLES.iterdir())),
    st.integers(0, 10_000),
    st.sampled_from(
        [None, "3", True, [], {}, [[1], [1, 2]], 0, -1, 0.5, 3, 1e-30, 1e30, 1e250, ...]
    ),
)
def test_whatever_one_edit_does_it_is_refused_or_gives_a_picture(path, at, new):
    stored = json.loads(path.read_text())
    places = list(places_in(stored["pictures"]))
    parent, key = places[at % len(places)]
    if new is ...:
        del parent[key]
    else:
        parent[key] = copy.deepcopy(new)
    noisy = KINDS.get(path.stem.replace("_", " "), KINDS["colour"])[0][32:80, 32:80]
    axis = -1 if noisy.ndim == 3 else None
    try:
        with warnings.catch_warnings(action="ignore"):
            result = denoise(
                noisy, channel_axis=axis, profile=Profile(json.dumps(stored)), threads=1
            )
    except (UsageError, ImageError) as error:
        result = error
    assert "\n" not in str(result) if isinstance(result, Exception) else np.isfinite(result).all()
