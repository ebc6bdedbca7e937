"""The method `ici`: declared in `method`, and put to work in `filtering`."""

from denoisecli.methods.ici.method import METHOD

__all__ = ["METHOD"]
