from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from skimage.measure import regionprops_table

from napari_isf import evaluation, measure
from napari_isf.isf import measure as module


@given(
    array_shapes(min_dims=2, max_dims=3, min_side=2, max_side=7),
    st.integers(0, 99),
    st.sampled_from(["u1", ">i2", "f4", "f8"]),
)
def test_the_tables_agree_with_scikit_image_and_with_counting(shape, seed, dtype):
    random = np.random.default_rng(seed)
    image = random.uniform(0, 200, shape).astype(dtype)
    labels = random.choice([0, 1, 2, 5, 4000], shape)
    labels.flat[0] = 2
    spacing = random.uniform(0.3, 3, len(shape))
    table, edges = measure(image, labels, spacing)
    names = "label", "area", "centroid", "intensity_mean", "intensity_std"
    known = regionprops_table(labels, image.astype(float), names, spacing=spacing)
    for name, column in known.items():
        ours = name.replace("area", "size").removeprefix("intensity_")
        np.testing.assert_allclose(table[ours], column, atol=1e-9)
    faces = Counter()
    for voxel in np.ndindex(shape):
        for axis, step in enumerate(np.eye(len(shape), dtype=int)):
            if voxel[axis] + 1 < shape[axis]:
                low, high = sorted([labels[voxel], labels[tuple(voxel + step)]])
                if 0 < low < high:
                    faces[low, high] += spacing.prod() / spacing[axis]
    pairs = zip(edges["label_a"], edges["label_b"], strict=True)
    assert dict(zip(pairs, edges["area"], strict=True)) == pytest.approx(dict(faces))


@pytest.mark.parametrize("shape", [(9, 11), (5, 7, 9)])
def test_compactness_averages_to_the_measure_of_that_name(shape):
    labels = np.random.default_rng(0).integers(1, 4, shape)
    spacing = (2, 0.5, 0.7)[: len(shape)]
    table, _ = measure(labels, labels, spacing)
    for value, size, found in zip(
        (1, 2, 3), table["size"], table["compactness"], strict=True
    ):
        mask = np.pad(labels == value, 1)
        faces = [np.diff(mask, axis=axis).sum() for axis in range(mask.ndim)]
        surface = np.prod(spacing) * np.divide(faces, spacing).sum()
        ball = 4 * np.pi * size if mask.ndim == 2 else 36 * np.pi * size**2
        assert found == pytest.approx(ball / surface**mask.ndim)
    assert np.average(table["compactness"], weights=table["size"]) == pytest.approx(
        evaluation.compactness(labels, spacing=spacing)
    )


def test_one_slice_of_a_volume_has_the_compactness_of_a_picture():
    square = np.ones((4, 1, 4), int)
    table, _ = measure(square, square, spacing=(1, 9, 1))
    assert table["compactness"] == pytest.approx([np.pi / 4])


def test_the_size_of_the_pieces_changes_nothing(monkeypatch):
    labels = np.random.default_rng(0).integers(5, size=(11, 3, 4))
    image = np.arange(labels.size).reshape(labels.shape)
    whole, _ = measure(image, labels)
    monkeypatch.setattr(module, "_READ_VOXELS", 60)
    monkeypatch.setattr(module, "_BLOCK_VOXELS", 20)
    np.testing.assert_equal(measure(image, labels)[0], whole)


def test_channels_and_voxels_that_are_not_finite():
    image = np.array([[[1, 3], [np.nan, 7]], [[1e9, 1e9 + 2], [5, 1e9 + 5]]])
    table, edges = measure(image, [[1, 1], [1, 2]], channel_axis=0)
    assert table["voxels"].tolist() == [3, 1]
    assert table["mean-0"].tolist() == [2, 7]
    assert table["std-1"].tolist() == [1, 0]
    assert table["centroid-0"] == pytest.approx([1 / 3, 1])
    assert edges["contrast"] == pytest.approx([np.hypot(5, 4)])


@pytest.mark.parametrize(
    ("labels", "message"),
    [([[0, 0]], "0 everywhere"), ([[1]], "shape"), ([[1.5, 1]], "integers")],
)
def test_bad_labels_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        measure([[1, 2]], labels)
