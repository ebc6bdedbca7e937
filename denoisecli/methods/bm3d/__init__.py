"""The method `bm3d`: declared in `method`, and put to work in `filtering`."""

from denoisecli.methods.bm3d.method import METHOD

__all__ = ["METHOD"]
