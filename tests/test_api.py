import numpy as np
import pytest

import denoisecli
from denoisecli import denoise


def test_the_public_surface_is_small():
    assert denoisecli.__all__ == ["Profile", "denoise", "estimate", "merge"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "blur"}, "unknown method"),
        ({"sigma": -1}, "at least 0"),
        ({"sigma": float("nan")}, "at least 0"),
        ({"sigma": 3, "noise": "poisson"}, "white noise"),
        ({"preset": "slow"}, "one of"),
        ({"threads": 0}, "at least 1"),
        ({"threads": 1.5}, "whole number"),
        ({"radius": 3}, "no option"),
        ({"method": "owf", "channel_axis": 0}, "no 1-D form"),
        ({"channel_axis": 2}, "out of bounds"),
        ({"array": np.zeros((4, 4), complex)}, "complex"),
        ({"array": np.zeros((2, 2, 2, 2))}, "no 4-D form"),
        ({"array": np.zeros((8, 8, 3)), "method": "bm3d"}, "channel_axis"),
    ],
)
def test_wrong_arguments_raise_value_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        denoise(**{"array": np.zeros((8, 8)), **arguments})


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("DENOISE_SIMD", "neon")
    with pytest.raises(ValueError, match="runs only: baseline"):
        denoise(np.zeros((8, 8)))


@pytest.mark.parametrize("shape", [(0, 5), (4, 5)])
def test_the_result_is_always_a_new_array(shape):
    array = np.ones(shape, np.int16)
    result = denoise(array, sigma=0)
    np.testing.assert_array_equal(result, array, strict=True)
    assert result is not array
    assert not np.shares_memory(result, array)
