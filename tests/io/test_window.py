import dask.array as da
import numpy as np
import pytest
from phantoms import ball, noisy

from napari_isf.io.window import window_of

BODY = ball((20, 60, 60), (10, 30, 30), 24)
CT = noisy(np.where(BODY, 40.0, -1000), 15).astype(np.int16)
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    "ct",
    [
        CT,
        CT.astype("f4"),
        np.pad(CT, 9, constant_values=-3024),
        da.from_array(CT),
        CT[9],
    ],
    ids=["plain", "float", "padded", "lazy", "one slice"],
)
def test_hounsfield_units_open_in_soft_tissue(ct):
    assert window_of(ct).limits == (-160, 240)


@pytest.mark.parametrize(
    "image",
    [
        noisy(BODY * 900.0, 30),
        RNG.uniform(-4096, 4096, BODY.shape),
        RNG.normal(0, 600, BODY.shape),
        np.where(BODY, RNG.uniform(-3142, 3142, BODY.shape), 0),
    ],
    ids=["MR", "phase", "a difference", "masked phase"],
)
def test_other_images_open_in_a_robust_range(image):
    image = image.copy()
    expected = np.percentile(image, (0.5, 99.5))
    image[0, 0, :2] = 1e6, np.nan
    window = window_of(image)
    assert not window.is_ct
    assert window.full[1] == 1e6
    if np.abs(np.diff(image[1:])).mean() < 100:  # Mere noise gets a wider one.
        np.testing.assert_allclose(window.limits, expected, rtol=0.05)


@pytest.mark.parametrize("image", [BODY, 0 * CT, CT * np.nan, CT * 1j])
def test_an_image_with_no_range_is_left_to_napari(image):
    assert window_of(image) is None
