"""The method `auto`: declared in `method`, and put to work in `filtering`."""

from denoisecli.methods.auto.method import METHOD

__all__ = ["METHOD"]
