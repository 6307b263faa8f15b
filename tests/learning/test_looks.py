import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from napari_isf.learning.looks import RIDGE, Looks


@pytest.mark.parametrize("seed", range(5))
def test_near_the_examples_it_is_a_gaussian_process(seed):
    rng = np.random.default_rng(seed)
    rows, targets = rng.normal(size=(30, 4)), np.eye(3)[np.arange(30) % 3]
    counts = rng.integers(1, 9, 30).astype(float)
    looks = Looks.fit(rows, targets, counts, np.ones(4))
    asked = rows + rng.normal(0, 0.1, rows.shape)
    process = GaussianProcessRegressor(Matern(1, "fixed", nu=0.5), alpha=RIDGE / counts)
    process.fit(looks.scaled(rows), targets - 1 / 3)
    expected = process.predict(looks.scaled(asked)) + 1 / 3
    np.testing.assert_allclose(looks.scores(asked), expected, atol=0.005)


@pytest.mark.parametrize("background", [5, 50, 350])
@pytest.mark.parametrize("brightness", [1.5, 3, 10, 300])
def test_more_background_marks_do_not_claim_what_is_brighter(background, brightness):
    rng = np.random.default_rng(0)
    classes = np.repeat([0, 1], [background, 5])
    rows = classes[:, None] + rng.normal(0, 0.05, (len(classes), 6))
    looks = Looks.fit(rows, np.eye(2)[classes], np.ones(len(rows)), np.full(6, 0.5))
    assert looks.scores(np.full((1, 6), brightness)).argmax() == 1
