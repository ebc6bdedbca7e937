"""The review page, as a file and in Debian's headless Chromium."""

import base64
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from playwright.sync_api import sync_playwright

from denoisecli.comparison.review import page as page_module
from denoisecli.comparison.review.ranking import MOST_SHOWN, Entry, Review, ranked
from denoisecli.sources.excerpts import make_excerpt
from tests.batch.helpers import (
    QUICK,
    assert_one_error,
    assert_silent_success,
    decoded,
    encoded,
    make_images,
    make_many,
    noisy,
    tree,
)
from tests.batch.stores import write_store
from tests.support import photograph
from tests.tools import require_tool

pytestmark = pytest.mark.usefixtures("in_empty_folder")
HOSTILE = """<img src=x onerror="document.title='run'">&amp;'"""


@pytest.fixture(scope="module")
def browser():
    require_tool("chromium")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"))


def opened(browser, path):
    """The page, and a list that gathers its errors and whatever it asks for."""
    page, events = browser.new_page(offline=True), []
    page.on("pageerror", events.append)
    page.on("console", lambda message: events.append(message.text))
    page.on("request", lambda x: x.url.startswith(("data:", "file:")) or events.append(x.url))
    page.goto(Path(path).resolve().as_uri())
    return page, events


def pictures(path, name):
    found = re.findall(f'alt="{name}" src="data:image/jpeg;base64,([^"]*)"', Path(path).read_text())
    return [decoded(base64.b64decode(text)).astype(float) for text in found]


def test_in_a_browser_from_the_keyboard_with_names_that_stay_text(call, browser):
    make_many("in", 5, size=96)
    Path("in/loud.png").write_bytes(encoded(noisy(96, sigma=25)))
    Path(f"in/{HOSTILE}.png").write_bytes(encoded(noisy(96)))
    Path(os.fsdecode(b"in/bad\n\xff<script>.png")).write_text("text")
    assert call("auto", "--review", "r.html", "in", "out").returncode == 1
    page, events = opened(browser, "r.html")
    names = page.locator("h2").all_text_contents()
    assert names[:2] == [r"in/bad\n\xff<script>.png", "in/loud.png"]
    assert f"in/{HOSTILE}.png" in names
    assert page.locator("mark").all_text_contents() == ["failed", "unlike the rest"]
    assert page.locator("h1").text_content() == "7 done, 1 failed; 2 to look at first"
    assert page.evaluate("[...document.images].map(x => x.naturalWidth)") == [96] * 28

    def press(*keys):
        for key in keys:
            page.keyboard.press(key)
        return page.screenshot(clip=page.locator("article:focus-within .crop").first.bounding_box())

    halves, after, before = press("j", "j"), press("Home"), press("b")
    assert page.locator("article:focus-within h2").text_content() == "in/loud.png"
    roughness = [np.diff(1.0 * decoded(x)[8:-8, 8:-8, 2]).std() for x in (after, halves, before)]
    assert roughness[0] < 0.8 * roughness[1] < 0.8**2 * roughness[2] * 1.1
    assert len(decoded(press("z"))) in (192, 193)
    press("Tab", "ArrowLeft")
    assert page.locator("article:focus-within input").input_value() == "45"
    press("k")
    assert page.locator("article:focus-within h2").text_content() == "in/loud.png"
    assert (page.title(), events) == ("denoise: review", [])


def test_deep_and_dim_data_are_stretched_alike_on_both_sides(call):
    tifffile.imwrite("in.tif", 1000 + noisy(96).astype(np.uint16) // 4)
    assert_silent_success(call("auto", "--review", "r.html", "in.tif", "out.tif"))
    (before,), (after,), (removed,) = (
        pictures("r.html", x) for x in ("before", "after", "removed")
    )
    assert before.std() > 40
    assert after.mean() == pytest.approx(before.mean(), abs=1)
    assert np.polyfit(after.ravel(), before.ravel(), 1)[0] == pytest.approx(1, abs=0.03)
    assert np.corrcoef((before - after).ravel(), removed.ravel())[0, 1] > 0.9


def test_the_crop_is_at_full_size_upright_and_where_the_detail_is():
    picture = np.full((900, 1200, 1), 120, np.uint8)
    picture[700:860, 1000:1160, 0] = np.kron(np.indices((8, 8)).sum(0) % 2, np.full((20, 20), 200))
    excerpt = make_excerpt(picture, picture, False, 160, orientation=6)
    assert decoded(excerpt.after).shape == (160, 160)
    assert decoded(excerpt.after).std() > 85
    assert decoded(excerpt.thumbnail).shape == (120, 90)


@pytest.mark.parametrize(
    "pixels",
    [
        np.full((1, 1, 1), np.nan),
        np.zeros((9, 1), bool),
        np.full((2, 3, 300, 5), -1e308),
        np.eye(5)[..., None] * 1e308,
    ],
)
def test_odd_pictures_still_have_an_excerpt(pixels):
    assert decoded(make_excerpt(pixels, -1.0 * pixels, False, 160).removed).ndim == 2


@pytest.mark.parametrize("stack", [(), ("--volume",), ("--video",)])
def test_stacks_and_stores_are_shown(call, stack):
    pages = np.array([noisy(48, seed) for seed in range(8)])
    os.mkdir("in")
    tifffile.imwrite("in/a.tif", pages)
    write_store("in/b.zarr", pages[None])
    Path("in/c.y4m").write_bytes(
        b"YUV4MPEG2 W48 H48 F25:1 Ip Cmono\n" + b"".join(b"FRAME\n" + x.tobytes() for x in pages)
    )
    assert_silent_success(
        call("bm3d", "--preset", "fast", *stack, "--review", "r.html", "in", "out")
    )
    errors = [
        [np.std(x - photograph(48, 48)) for x in pictures("r.html", y)] for y in ("before", "after")
    ]
    assert errors[0] == pytest.approx([10] * 3, abs=1)
    assert errors[1] == pytest.approx([3] * 3, abs=2.5)


def test_the_order():
    usual = Entry("usual", "done", model="white", sigma=10)
    odd = {
        "failed": Entry("", "failed"),
        "left in doubt": usual._replace(doubt=0.8),
        "much given back": usual._replace(given_back=0.2),
        "unlike the rest": usual._replace(model="speckle"),
        "has a warning": usual._replace(warnings=("lost",)),
    }
    found = ranked([Entry("skipped", "skipped"), *[usual] * 9, *reversed(odd.values())])
    assert [reasons for _, reasons in found] == [[reason] for reason in odd] + [[]] * 10
    assert found[-1].entry.status == "skipped"


def test_ten_thousand_files_stay_under_20_megabytes(browser):
    before = noisy(200, colour=True, sigma=25)
    after = photograph(200, 200, colour=True).astype(np.uint8)
    excerpt, review = make_excerpt(before, after, True, page_module.crop_side(10_000)), Review()
    for number in range(10_000):
        entry = Entry(
            f"a/long/path/{number:05}.tif", "done", ("noise: " + "x" * 150,), excerpt=excerpt
        )
        review.add(entry._replace(model="white", sigma=100 if number == 9000 else 10))
    assert sum(x.excerpt is not None for x in review.entries) < 4 * MOST_SHOWN
    Path("r.html").write_bytes(page_module.render(review.entries, "auto"))
    assert Path("r.html").stat().st_size < 20e6
    page, events = opened(browser, "r.html")
    assert (page.locator("article").count(), events) == (10_000, [])
    assert 200 <= page.locator(".pictures").count() <= MOST_SHOWN
    assert page.locator("article:has(img) h2").first.text_content().endswith("09000.tif")


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("--review a.png b.png out/", 2, "not a review"),
        ("--review b.png b.png c.png", 2, "replace the source"),
        ("--review c.png b.png c.png", 2, "both write"),
        ("--review r --report r b.png c.png", 2, "both write"),
        ("--review - b.png -", 2, "both write"),
        ("--review none/r.html b.png c.png", 1, "cannot write the review"),
    ],
)
def test_slips_change_nothing(call, arguments, status, words):
    make_images("a.png", "b.png")
    before = tree()
    assert_one_error(call(*QUICK, *arguments.split()), status, words)
    assert tree() == before
