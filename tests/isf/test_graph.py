from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from phantoms import ball, blobs, noisy, pieces
from scipy import ndimage

from napari_isf import evaluation, grow, hierarchy, segment
from napari_isf.document.meshes import surface_of
from napari_isf.io.formats.mesh import save_mesh
from napari_isf.io.space.geometry import Geometry
from napari_isf.isf.graph.from_labels import graph_of
from napari_isf.isf.measure import Block, measure_blocks

shapes = st.sampled_from([(30, 41), (9, 14, 17), (1, 20, 25)])


def faces(labels, areas):
    shared = Counter()
    for axis, area in enumerate(areas):
        along = np.moveaxis(labels, axis, 0)
        for pair in zip(
            along[1:].ravel().tolist(), along[:-1].ravel().tolist(), strict=True
        ):
            if pair[0] != pair[1] and all(pair):
                shared[min(pair), max(pair)] += area
    return shared


def test_the_graph_matches_a_plain_count_even_of_scattered_labels():
    image = blobs((9, 14, 17))
    labels = np.random.default_rng(0).integers(0, 60, image.shape)
    graph, _ = graph_of(image, labels, (3, 1, 1), None, (0, 100))
    assert dict(
        zip(map(tuple, graph.edges.tolist()), graph.areas, strict=True)
    ) == faces(labels, (1, 3, 3))
    np.testing.assert_allclose(
        graph.colors[1:, 0], ndimage.mean(image, labels, range(1, 60)), atol=0.01
    )


@given(shape=shapes, seed=st.integers(0, 999))
def test_cuts_are_exact_connected_and_nested(shape, seed):
    image = noisy(blobs(shape, seed), 3)
    finer = segment(image, 60)
    tree = hierarchy(image, finer)
    for count in (60, 59, 31, 7, 2, 1):
        cut = tree.cut(count)
        assert set(cut.ravel()) == set(range(1, count + 1))
        assert pieces(cut) == count
        assert len(set(zip(finer.ravel(), cut.ravel(), strict=True))) == finer.max()
        finer = cut


def test_merges_are_those_of_a_plain_greedy_search():
    image = np.round(noisy(blobs((30, 41)), 3).clip(0, 100))
    labels = segment(image, 25)
    tree = hierarchy(image, labels, intensity_range=(0, 100))

    def cost(face):
        (a, b), area = face
        m, n = (labels == a).sum(), (labels == b).sum()
        contrast = image[labels == a].mean() - image[labels == b].mean()
        return (
            (m * n / (m + n)) ** 2 * (contrast**2 + 10) ** 1.4 * min(m, n) ** 0.5 / area
        )

    for count in range(24, 0, -1):
        (a, b), _ = min(faces(labels, (1, 1)).items(), key=cost)
        labels = np.where(labels == b, a, labels)
        assert (
            len(set(zip(labels.ravel(), tree.cut(count).ravel(), strict=True))) == count
        )


def test_a_cut_cannot_join_separate_pieces():
    tree = hierarchy(np.ones((1, 5)), [[10**9, 7, 0, 3, 4]])
    assert tree.cut(2).tolist() == [[2, 2, 0, 1, 1]]
    for count in (1, 5):
        with pytest.raises(ValueError, match=r"from 2 .* to 4"):
            tree.cut(count)


@pytest.mark.parametrize("most_nodes", [12_000, 100])
def test_one_mark_each_grows_whole_organs(monkeypatch, most_nodes):
    monkeypatch.setattr("napari_isf.isf.grow._MAX_NODES", most_nodes)
    shape = (30, 40, 60)
    truth = 1 + ball(shape, (15, 20, 17), 11) + 2 * ball(shape, (15, 20, 42), 11)
    image = noisy(np.array([0, 20.0, 120, 120])[truth], 3)
    marks = np.zeros(shape, np.uint8)
    marks[2, 2, 30], marks[15, 20, 17], marks[15, 20, 42] = 1, 2, 3
    organs = grow(image, segment(image, 400), marks)
    assert organs.dtype == np.uint8
    assert (organs == truth).mean() > 0.995


@given(shape=shapes, seed=st.integers(0, 999))
def test_grown_organs_keep_their_marks_and_whole_supervoxels(shape, seed):
    image = noisy(blobs(shape, seed), 3)
    labels = segment(image, 40)
    marks, random = np.zeros(shape, int), np.random.default_rng(seed)
    for label in random.choice(40, 6, replace=False) + 1:
        marks[tuple(np.argwhere(labels == label)[0])] = random.choice([3, 5, 900])
    organs = grow(image, labels, marks)
    np.testing.assert_array_equal(organs[marks > 0], marks[marks > 0])
    assert len(set(zip(labels.ravel(), organs.ravel(), strict=True))) == 40
    assert set(organs.ravel()) == set(marks[marks > 0])


def test_growing_from_one_class_a_majority_or_nothing():
    assert grow([[0, 0, 0, 9, 5]], [[1, 1, 1, 2, 0]], [[4, 4, 8, 0, 0]]).tolist() == [
        [4, 4, 4, 4, 0]
    ]
    with pytest.raises(ValueError, match="Mark each organ"):
        grow([[0, 9]], [[1, 2]], [[0, 0]])
    with pytest.raises(ValueError, match="marks has shape"):
        grow([[0, 9]], [[1, 2]], [[1]])


def test_the_sky_compares_neighbours():
    image, labels = np.array([[0, 4, 8, 50, 0, 100]]), np.arange(1, 7)[None]
    assert evaluation.sky(image, labels, 5, channel_axis=None).tolist() == [
        [1, 1, 1, 0, 0, 0]
    ]


def test_the_sky_must_touch_the_top():
    image = np.array([[100, 100, 50], [0, 0, 0], [0, 0, 0]])
    found = evaluation.sky(image, np.arange(1, 10).reshape(3, 3), channel_axis=None)
    np.testing.assert_array_equal(found, image == 100)


def test_measurements_in_blocks_match_scipy():
    image = blobs((8, 10, 12)) + 1e9
    labels = segment(image, 5)
    found = measure_blocks(
        (
            Block((z, 0, 0), labels[z : z + 4], image[z : z + 4, ..., None])
            for z in (0, 4)
        ),
        5,
    )
    for row, value in enumerate(found.values):
        inside = labels == value
        assert found.voxels[row] == inside.sum()
        np.testing.assert_allclose(found.centroids[row], ndimage.center_of_mass(inside))
        assert found.deviations[row, 0] == pytest.approx(image[inside].std())


@pytest.mark.parametrize("mirror", [1, -1])
def test_a_mesh_encloses_the_organs_volume_in_its_place(tmp_path, mirror):
    mask, affine = ball((24, 26, 28), (11, 12, 15), 9), np.diag([mirror, 1, 2, 1.0])
    geometry = Geometry.of_patient(affine, mask.shape, "mm")
    save_mesh(
        tmp_path / "a.stl", *surface_of(geometry.to_shown(mask)), geometry, mask.shape
    )
    facets = np.frombuffer((tmp_path / "a.stl").read_bytes()[84:], "(4,3)<f4, <u2")[
        "f0"
    ][:, 1:]
    assert np.linalg.det(facets).sum() / 6 == pytest.approx(2 * mask.sum(), rel=0.03)
    np.testing.assert_allclose(
        facets.mean(axis=(0, 1)), (15 * mirror, 12, 22), atol=0.1
    )
