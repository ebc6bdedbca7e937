"""Writing the page. All that it needs is inside it, and it may load nothing else."""

import base64
import hashlib
import math
from collections import Counter
from html import escape
from importlib import resources

from denoisecli.comparison.review.ranking import MOST_SHOWN, Entry, Ranked, ranked
from denoisecli.sources.excerpts import Excerpt

MOST_BYTES = 19_000_000
"""Pictures are left out once the page would pass this."""
CROPS = (128, 384)
CROPPED_PIXELS = 4_200_000
"""The least and the most for a crop's side; and the pixels of all crops, if they are very noisy."""
LONGEST_TEXT = 400
"""Characters, of a name or a message."""


def crop_side(files: int) -> int:
    """Smaller in a large run, so that a few hundred fit."""
    return min(max(math.isqrt(CROPPED_PIXELS // max(files, 1)) // 16 * 16, CROPS[0]), CROPS[1])


def render(entries: list[Entry], command: str) -> bytes:
    files = ranked(entries)
    texts = list(map(_description, files))
    room, shown, articles = MOST_BYTES - sum(len(text.encode()) for text in texts), 0, []
    for (entry, _), text in zip(files, texts, strict=True):
        has_room = shown < MOST_SHOWN and room > 0
        pictures = _pictures(entry.excerpt, entry.source) if entry.excerpt and has_room else ""
        room -= len(pictures)
        shown += bool(pictures)
        articles.append(text + pictures + "</article>")
    style, script = (
        (resources.files(__package__) / name).read_text() for name in ("page.css", "page.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    allowed = f"img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; {allowed}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>denoise: review</title><style>{style}</style></head>
<body><header><h1>{_summary(files, shown)}</h1><p><code>{_text(command)}</code></p>
<p><kbd>j</kbd> next file, <kbd>k</kbd> previous, <kbd>←</kbd> <kbd>→</kbd> move the slider,
<kbd>b</kbd> blink, <kbd>z</kbd>
<label><input type="checkbox" id="enlarge"> enlarge</label></p></header>
<main>{"".join(articles)}</main><script>{script}</script></body></html>
""".encode()


def _summary(files: list[Ranked], shown: int) -> str:
    counts = Counter(entry.status for entry, _ in files)
    said = ", ".join(f"{count:,} {status}" for status, count in sorted(counts.items()))
    concerning = sum(bool(reasons) for _, reasons in files)
    said = f"{said or 'No files'}; {f'{concerning:,}' if concerning else 'none'} to look at first"
    return said + (f". {shown} have pictures" if shown < counts["done"] else "")


def _text(text: str) -> str:
    half = LONGEST_TEXT // 2
    return escape(text if len(text) <= LONGEST_TEXT else f"{text[:half]}…{text[-half:]}")


def _description(file: Ranked) -> str:
    entry = file.entry
    parts = [
        f"<h2>{_text(entry.source)}</h2>",
        *(f"<mark>{reason}</mark> " for reason in file.reasons),
        *(f'<p class="warning">{_text(warning)}</p>' for warning in entry.warnings),
        *(f"<p>{_text(note)}</p>" for note in entry.notes),
    ]
    return f'\n<article tabindex="-1">{"".join(parts)}'


def _image(jpeg: bytes, name: str) -> str:
    return f'<img alt="{name}" src="data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}">'


def _pictures(excerpt: Excerpt, source: str) -> str:
    shown = f"Before | after, from {excerpt.black:.5g} to {excerpt.white:.5g}"
    removed = (
        f"Removed; white is +{float(f'{excerpt.reach:.3g}'):g}"
        if excerpt.reach
        else "Nothing removed here"
    )
    return (
        f'<div class="pictures"><figure>{_image(excerpt.thumbnail, "thumbnail")}</figure>'
        f'<figure><div class="crop">{_image(excerpt.after, "after")}'
        f'{_image(excerpt.before, "before")}<input type="range" step="5" value="50" '
        f'aria-label="Share shown as before: {_text(source)}"></div>'
        f"<figcaption>{shown}</figcaption></figure>"
        f'<figure><div class="crop">{_image(excerpt.removed, "removed")}</div>'
        f"<figcaption>{removed}</figcaption></figure></div>"
    )
