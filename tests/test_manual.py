import re
import shlex
from pathlib import Path

import pytest

from tests.batch.helpers import assert_silent_success, written
from tests.batch.manual import DOCS

PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(DOCS.parent)))
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_tutorial(call, in_empty_folder):
    Path("sample_images").symlink_to(DOCS.parent / "sample_images")
    commands = re.findall(r"^denoise (.*)", (DOCS / "tutorial.md").read_text(), re.MULTILINE)
    for command in commands:
        assert_silent_success(last := call(*shlex.split(command)))
    assert len(written("clean")) == 5
    assert "unlike the rest" in Path("review.html").read_text()
    assert re.search(rb"poisson.*gain", last.stdout)
