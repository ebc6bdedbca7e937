"""Remove noise from images. `denoise` and `merge` are the whole public interface."""

from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = ["denoise", "merge"]

if TYPE_CHECKING:
    from denoisecli.api import denoise, merge
else:

    def __getattr__(name: str) -> Any:
        # Lazy, so that the command can limit NumPy's threads before NumPy loads.
        if name in __all__:
            from denoisecli import api

            return getattr(api, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
