"""The compiled blur against SciPy's."""

import numpy as np
import pytest
from scipy import ndimage

from denoisecli.image.blur import blur, blur_radius

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize("shape", [(2, 1), (1, 40), (3, 5, 1), (2, 37, 16), (1, 4, 19, 35)])
@pytest.mark.parametrize("width", [0.7, 4])
def test_any_shape(instruction_set, shape, width):
    values, axes = np.random.default_rng(0).random(shape, np.float32), range(1, len(shape))
    expected = ndimage.gaussian_filter(
        values, width, mode="nearest", radius=blur_radius(width), axes=tuple(axes)
    )
    np.testing.assert_allclose(blur(values, width, axes), expected, rtol=1e-5)
