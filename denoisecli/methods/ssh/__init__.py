"""The method `ssh`: declared in `method`, and put to work in `filtering`."""

from denoisecli.methods.ssh.method import METHOD

__all__ = ["METHOD"]
