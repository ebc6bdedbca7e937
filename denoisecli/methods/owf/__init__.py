"""The method `owf`: declared in `method`, and put to work in `filtering`."""

from denoisecli.methods.owf.method import METHOD

__all__ = ["METHOD"]
