"""What our imageio plugins have in common."""

from typing import Any, Self, cast

from imageio.core.v3_plugin_api import PluginV3

from denoisecli.formats.document import DEFAULT_MAX_PIXELS, Data, Document, PixelBudget, Place
from denoisecli.formats.encoding import Encoding
from denoisecli.image.scene import Pixels


class Plugin(PluginV3):
    """Reads and writes whole documents, since a bare array loses what must survive."""

    def __init__(self, request: Any) -> None:
        super().__init__(request)
        self.warnings: list[str] = []
        self.name = ""
        """The name of the file that is being read, if it has one."""

    def __enter__(self) -> Self:
        return self

    def decode(self, data: Data, budget: PixelBudget) -> Document:
        """Spends from `budget` before decoding any pixels."""
        raise NotImplementedError

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        """The document has been through `conversion`. Adds to `warnings` for what it loses."""
        raise NotImplementedError

    def check(self, document: Document, encoding: Encoding) -> None:
        """Raise ImageError for what the catalogue allows but `encode` cannot do."""

    def place(self, data: Data) -> Place | None:
        """For a format whose volumes may be a file for each slice."""
        return None

    def read_document(self, budget: PixelBudget) -> Document:
        return self.decode(cast(Data, self.request.raw_uri), budget)

    def read(self, *, index: int = 0) -> Pixels:
        return self.read_document(PixelBudget(DEFAULT_MAX_PIXELS)).pages[index].samples
