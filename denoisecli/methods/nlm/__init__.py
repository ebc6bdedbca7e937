"""The method `nlm`: declared in `method`, and put to work in `filtering`."""

from denoisecli.methods.nlm.method import METHOD

__all__ = ["METHOD"]
