import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import denoisecli
from benchmarks.data import DATA, NO_DATA
from denoisecli.batch.run.interrupts import STOP_SIGNALS
from denoisecli.cli import main
from denoisecli.runtime.simd import supported_instruction_sets
from tests.tools import lacking

pytest.register_assert_rewrite("tests.batch.helpers")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _children_hear_signals():
    """After `&` or `nohup` some are ignored, which children inherit. A handler they do not."""
    for number in STOP_SIGNALS:
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)


@pytest.fixture(scope="session")
def data():
    """The folder of public test sets."""
    if not DATA.is_dir():
        lacking(NO_DATA)
    return DATA


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Someone's own copy of the sets may lack a file."""
    try:
        return (yield)
    except FileNotFoundError as error:
        if str(DATA) in str(error):
            lacking(str(error))
        raise


@pytest.fixture(params=supported_instruction_sets())
def instruction_set(request, monkeypatch):
    """Runs a test once with each instruction set that this processor has."""
    monkeypatch.setenv("DENOISE_SIMD", request.param)
    return request.param


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    root = Path(denoisecli.__file__).parents[1]
    monkeypatch.setenv("PYTHONPATH", str(root), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def call(capfdbinary, monkeypatch):
    """Like `tests.support.run`, but in this process, which saves starting Python."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["denoise", *map(str, arguments)])
        status = main.run()
        return subprocess.CompletedProcess(arguments, status, *capfdbinary.readouterr())

    return run
