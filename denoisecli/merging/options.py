"""What can be asked of a merge."""

from typing import Any

from denoisecli.errors import UsageError
from denoisecli.pipeline.request import Request, make_request

OPTIONS = ("sigma", "noise", "strength", "chroma", "hot_pixels", "stripes", "preset")
"""Those of the common options that apply."""


def merge_request(**options: Any) -> Request:
    if unknown := [name for name in options if name not in OPTIONS]:
        raise UsageError(f"merge has no option {unknown[0]!r}; it takes {', '.join(OPTIONS)}")
    return make_request("auto", **options)
