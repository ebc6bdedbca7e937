"""Putting first the files that most need a look."""

import statistics
from collections import Counter
from typing import NamedTuple

from denoisecli.sources.excerpts import Excerpt

MOST_SHOWN = 300
"""Files that get pictures."""
MUCH_DOUBT = 0.3
MUCH_GIVEN_BACK = 0.03
"""Of a picture. Where the noise model fits, the control step gives back under a third of this."""
UNLIKE = 1.5
"""The factor by which a file's level of noise may differ from the run's median."""
USUAL, FEWEST_COMPARED = 0.75, 4
"""A model is the run's usual one if this share has it. Fewer files have nothing usual."""


class Entry(NamedTuple):
    """What the page says of one file."""

    source: str
    status: str
    notes: tuple[str, ...] = ()
    """What noise was found, and what was done."""
    warnings: tuple[str, ...] = ()
    """Or the reason for a failure."""
    model: str | None = None
    sigma: float = 0.0
    doubt: float = 0.0
    given_back: float = 0.0
    excerpt: Excerpt | None = None


class Ranked(NamedTuple):
    entry: Entry
    reasons: list[str]
    """Why it needs a look."""


def ranked(entries: list[Entry]) -> list[Ranked]:
    """Failed, then left in doubt, much given back, unlike the rest, and with a warning."""
    models = Counter(entry.model for entry in entries if entry.model)
    usual = next((x for x, count in models.items() if count >= USUAL * models.total()), None)
    middle = statistics.median([entry.sigma for entry in entries if entry.model] or [0.0])

    def concerns(entry: Entry) -> dict[str, float]:
        """Each is over 1 if it applies."""
        low, high = sorted((entry.sigma, middle))
        ratio = high / low if low else 2 * UNLIKE * bool(high)
        unlike = max(ratio / UNLIKE, 2 * (usual not in (None, entry.model)))
        is_compared = bool(entry.model) and models.total() >= FEWEST_COMPARED
        return {
            "failed": 2 * (entry.status == "failed"),
            "left in doubt": entry.doubt / MUCH_DOUBT,
            "much given back": entry.given_back / MUCH_GIVEN_BACK,
            "unlike the rest": unlike * is_compared,
            "has a warning": 2 * (bool(entry.warnings) and entry.status != "failed"),
        }

    def order(pair: tuple[Entry, dict[str, float]]) -> tuple[list[float], bool, str]:
        entry, found = pair
        return [-x * (x > 1) for x in found.values()], entry.status != "done", entry.source

    pairs = sorted(((entry, concerns(entry)) for entry in entries), key=order)
    return [Ranked(entry, [x for x in found if found[x] > 1]) for entry, found in pairs]


class Review:
    """Gathers a run's entries, and holds the pictures of only those that may be shown."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self._held = 0

    def add(self, entry: Entry) -> None:
        self.entries.append(entry)
        self._held += entry.excerpt is not None
        # Ranking takes longer as the run goes on, so it is done less often.
        if self._held > 2 * MOST_SHOWN + len(self.entries) // 20:
            self._held, found = 0, ranked(self.entries)
            self.entries.clear()
            for each, _ in found:
                keeps = each.excerpt is not None and self._held < MOST_SHOWN
                self.entries.append(each if keeps else each._replace(excerpt=None))
                self._held += keeps
