import os
import subprocess
import sys
import warnings
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from phantoms import blobs, noisy, pieces

from napari_isf import iterate, segment
from napari_isf.isf.components import COMPONENTS, METHODS

shapes = st.lists(st.integers(2, 17), min_size=2, max_size=3).map(tuple)


@pytest.mark.parametrize("choice", list(product(*COMPONENTS.values())), ids="-".join)
@given(
    shape=shapes, seed=st.integers(0, 999), share=st.floats(0, 1), masked=st.booleans()
)
@settings(max_examples=6)
def test_every_combination_gives_connected_trees(choice, shape, seed, share, masked):
    options = dict(zip(COMPONENTS, choice, strict=True))
    mask = blobs(shape, seed + 1, 1) >= (40 if masked else 0)
    count = max(1, int(share**3 * mask.sum()))
    diagonals = {"faces": False, "full": True, "lean": len(shape) == 2}[
        options["adjacency"]
    ]
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        steps = list(iterate(noisy(blobs(shape, seed), 5), count, mask=mask, **options))
    for step in steps:
        numbers = np.arange(1, len(step.seeds) + 1)
        np.testing.assert_array_equal(step.labels > 0, mask)
        np.testing.assert_array_equal(step.labels[tuple(step.seeds.T)], numbers)
        assert pieces(step.labels, diagonals) == step.labels.max() == numbers.size
    found, expected = len(steps[-1].seeds), max(count, pieces(mask, diagonals))
    assert found == expected or (options["sampling"] == "regmin" and found < expected)
    assert len(notes) == (found != count)


@pytest.mark.filterwarnings("ignore:There are")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("iterations", [1, 2, 10])
def test_the_last_step_is_the_result_and_nothing_is_overwritten(method, iterations):
    image = noisy(blobs((40, 50)), 3)
    image.flags.writeable = False
    options = {"method": method, "max_num_iter": iterations}
    seen = [(step, step.labels.copy()) for step in iterate(image, 20, **options)]
    for index, (step, labels) in enumerate(seen):
        assert step.index == index
        np.testing.assert_array_equal(step.labels, labels)
    assert len(seen) <= iterations
    assert labels.max() == 20 or method == "regmin"
    np.testing.assert_array_equal(segment(image, 20, **options), labels)


def test_the_result_says_why_it_stopped():
    image = noisy(blobs((40, 50)), 3)
    assert not list(iterate(image, 20, max_num_iter=2))[-1].converged
    *early, last = iterate(image, 20, alpha=0.05, max_num_iter=200)
    assert last.converged
    assert not any(step.converged for step in early)


_ODD_SHAPES = """
import numpy as np, warnings
from napari_isf import segment
warnings.simplefilter("ignore", UserWarning)
random = np.random.default_rng(0).random
cases = [((9, 11), None), ((1, 9, 11), None), ((9, 11, 3), -1), ((3, 9, 11), 0),
         ((3, 9, 11), None), ((9, 11, 1), None), ((1, 40), None), ((40, 1), None)]
for shape, axis in cases:
    for image in (random(shape), np.ones(shape)):
        for alpha in (0, 1e-30, 0.5, 1e30):
            labels = segment(image, 5, alpha=alpha, channel_axis=axis)
            assert set(labels.ravel()) == {1, 2, 3, 4, 5}
for method in ("mix-root", "regmin", "slic-isf", "dynamic", "merged", "tissue"):
    assert segment(random((1, 40)), 5, method=method).min() == 1
    assert segment(np.ones((1, 1)), 1, method=method).min() == 1
assert segment(random((400, 330)), 3000).max() == 3000
for shape in ((2, 90, 3), (60, 2, 70), (31, 32, 33)):
    mask = random(shape) < 0.9
    for options in ({}, {"mask": mask, "adjacency": "full"}, {"spacing": (40, 1, 2)}):
        assert segment(random(shape), 7, method="tissue", **options).max() == 7
"""


def test_odd_shapes_with_bounds_checking(tmp_path):
    checked = {
        "NUMBA_BOUNDSCHECK": "1",
        "NUMBA_OPT": "0",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    result = subprocess.run(
        [sys.executable, "-c", _ODD_SHAPES],
        env=os.environ | checked,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr


def test_the_library_loads_neither_qt_nor_napari():
    code = (
        "import sys, napari_isf; sys.exit(bool({'napari', 'qtpy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
