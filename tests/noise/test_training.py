"""The loop that fits the estimator. A toy stands in for the network, which compiles slowly."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest

pytest.importorskip("cv2")
pytest.importorskip("optax")


class Toy(NamedTuple):
    features: np.ndarray

    @property
    def survey(self):
        return SimpleNamespace(features=self.features)


def test_a_stopped_run_ends_as_one_that_was_not(tmp_path, monkeypatch):
    from training import fitting, store

    stand_ins = {
        "initial_weights": lambda features, random: {"toy": random.normal(size=2).astype("f4")},
        "losses": lambda weights, batch: (weights["toy"] - batch.features) ** 2,
        "_score": lambda weights, batch: [0.0],
        "BATCH": 2,
        "WARM_UP": 1,
        "CHECKPOINT_STEPS": 4,
    }
    for name, value in stand_ins.items():
        monkeypatch.setattr(fitting, name, value)
    examples = [Toy(x) for x in np.random.default_rng(0).normal(0, 5, (6, 2)).astype("f4")]
    saved, save = [], store.save
    monkeypatch.setattr(store, "save", lambda path, value: saved.append(value))
    whole = fitting.fit(examples, {"toy": examples}, 8, 0, tmp_path / "none")
    save(tmp_path / "stopped", saved[0])
    np.testing.assert_equal(
        fitting.fit(examples, {"toy": examples}, 8, 0, tmp_path / "stopped"), whole
    )
    assert [done for done, *_ in saved] == [4, 8, 8]
    assert (saved[0][1]["toy"] != saved[1][1]["toy"]).all()
    np.testing.assert_array_equal(saved[1][1]["toy"], saved[2][1]["toy"])
