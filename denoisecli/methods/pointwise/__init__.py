"""The method `pointwise`: declared in `method`, and put to work in `filtering`."""

from denoisecli.methods.pointwise.method import METHOD

__all__ = ["METHOD"]
