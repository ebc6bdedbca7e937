"""Overlapping one file's sync with the next file's work."""

import os
import threading
from pathlib import Path

from denoisecli.batch.run.shared_core import holding_core
from denoisecli.batch.write.atomic import atomic_file


def test_another_thread_gets_the_turn_only_while_a_file_is_synced(monkeypatch):
    worked, seen = threading.Event(), []

    def work():
        with holding_core():
            worked.set()

    monkeypatch.setattr(os, "fsync", lambda _: seen.append(worked.wait(10)))
    with holding_core(), atomic_file("out") as file:
        threading.Thread(target=work).start()
        file.write(b"whole")
        seen.append(worked.wait(0.1))
    assert seen == [False, True]
    assert Path("out").read_bytes() == b"whole"
