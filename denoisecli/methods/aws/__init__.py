"""The method `aws`: declared in `method`, and put to work in `filtering`."""

from denoisecli.methods.aws.method import METHOD

__all__ = ["METHOD"]
