"""Gathering what the blocks of a store tell: a record for each picture, and the maps."""

import math

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats.document import Document, plain_page
from denoisecli.image.scene import Box, Planes, box_shape
from denoisecli.noise.report import describe
from denoisecli.pipeline.analysis import Analysis
from denoisecli.pipeline.finish.outcome import COUNTED_BY_PICTURE, Outcome, Record
from denoisecli.sources.maps import REMOVED, render_maps
from denoisecli.sources.parts import Part
from denoisecli.sources.recipe import Recipe
from denoisecli.sources.store import Store

MOST_MAPPED = 1 << 25
"""Pixels. Unlike the store, its maps are held in memory whole."""


class StoreResults:
    def __init__(self, stores: list[Store], recipe: Recipe) -> None:
        self.pixels = sum(math.prod(store.level.shape) for store in stores)
        self.warnings: tuple[str, ...] = ()
        self.given_back = 0.0
        """As in `Outcome`, over the whole store."""
        if recipe.wants_maps and self.pixels > MOST_MAPPED:
            raise ImageError(f"--save-maps takes a store of at most {MOST_MAPPED:,} pixels")
        self._recipe = recipe
        self._records: dict[tuple[Store, int], Record] = {}
        self._maps: dict[tuple[Store, int], dict[str, Planes]] = {}

    def expect(self, store: Store, analysis: Analysis) -> None:
        """Notes each picture, since one that is empty or has no noise may be in no block."""
        request = self._recipe.request
        counts = {} if request.is_plain or request.hot_pixels else {"hot_pixels": 0}
        for index, treatment in sorted(analysis.items()):
            self.warnings = tuple(dict.fromkeys([*self.warnings, *treatment.warnings]))
            noise = describe(*treatment.measured) | counts
            self._records[store, index] = Record.of(treatment, request, noise)
            if self._recipe.wants_maps:
                self._maps[store, index] = {REMOVED: _blank(store)}

    def add(self, store: Store, index: int, box: Box, outcome: Outcome) -> None:
        self.given_back += outcome.given_back * math.prod(box_shape(box)) / self.pixels
        noise = self._records[store, index].noise
        for name in outcome.record.noise.keys() & COUNTED_BY_PICTURE:
            noise[name] = noise.get(name, 0) + outcome.record.noise[name]
        for name, values in outcome.maps.items():
            self._maps[store, index].setdefault(name, _blank(store))[box] = values

    def records(self) -> list[Record]:
        return list(self._records.values())

    def maps(self) -> dict[str, bytes]:
        planes = [
            {name: values[at][..., None] for name, values in maps.items()}
            for maps in self._maps.values()
            for at in np.ndindex(maps[REMOVED].shape[:-2])
        ]
        document = Document([plain_page(maps[REMOVED]) for maps in planes], "npy")
        parts = [Part([number], slice(1), False) for number in range(len(planes))]
        return render_maps(document, parts, planes)


def _blank(store: Store) -> Planes:
    return np.zeros(store.axes.picture_shape, np.float32)
