"""Remove noise from images. The names in `__all__` are the whole public interface."""

from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"
__all__ = ["Profile", "denoise", "estimate", "merge"]

if TYPE_CHECKING:
    from denoisecli.api import Profile, denoise, estimate, merge
else:

    def __getattr__(name: str) -> Any:
        # Lazy, so that the command can limit NumPy's threads before NumPy loads.
        if name in __all__:
            from denoisecli import api

            return getattr(api, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
