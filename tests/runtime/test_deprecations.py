"""What libraries warn of."""

import subprocess
import sys

import pytest

PROGRAM = """
import warnings
from denoisecli.runtime.deprecations import hide_deprecations
hide_deprecations()
warnings.simplefilter("once")
warnings.warn("outdated", DeprecationWarning)
warnings.warn("overflow", RuntimeWarning)
"""


@pytest.mark.parametrize("options", [[], ["-Wdefault"]])
def test_deprecations_are_shown_only_on_request_whatever_a_library_sets(options):
    command = [sys.executable, *options, "-c", PROGRAM]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "RuntimeWarning: overflow" in said
    assert ("DeprecationWarning: outdated" in said) == bool(options)
