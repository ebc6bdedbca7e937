"""Image files: bytes to pixels and back, with all that must survive the trip.

This module is cheap to import. `codec` brings in imageio, and each format its own libraries.
"""

from denoisecli.formats.catalogue import FORMATS, HEAD_BYTES, extension_of, identify, is_store
from denoisecli.formats.document import DEFAULT_MAX_PIXELS
from denoisecli.formats.encoding import DEPTHS, Encoding, check_encoding
from denoisecli.formats.stream import split_stream

__all__ = [
    "DEFAULT_MAX_PIXELS",
    "DEPTHS",
    "FORMATS",
    "HEAD_BYTES",
    "Encoding",
    "check_encoding",
    "extension_of",
    "identify",
    "is_store",
    "split_stream",
]
