"""Keeps what libraries tell their developers off our users' standard error."""

import sys
import warnings
from typing import Any


def hide_deprecations() -> None:
    """Python hides them too, but by a filter, and some libraries put their own in front of it."""
    show = warnings.showwarning

    def show_others(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, DeprecationWarning):
            show(message, category, *place, **more)

    if not sys.warnoptions:
        warnings.showwarning = show_others
