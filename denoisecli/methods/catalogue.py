"""The methods, each loaded only when used."""

import importlib

from denoisecli.errors import UsageError
from denoisecli.methods.declaration import Method

METHOD_NAMES = ("auto", "aws", "owf", "nlm", "ici", "pointwise", "ssh", "bm3d")


def load_method(name: str) -> Method:
    if name not in METHOD_NAMES:
        raise UsageError(f"unknown method {name!r}; choose from {', '.join(METHOD_NAMES)}")
    method: Method = importlib.import_module(f"{__package__}.{name}").METHOD
    return method
