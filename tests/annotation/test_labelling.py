import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from phantoms import blobs, noisy, pieces

from napari_isf import segment
from napari_isf.annotation import canvas
from napari_isf.annotation.crop import Crop
from napari_isf.annotation.history import Change, History
from napari_isf.annotation.labelling import Labelling
from napari_isf.annotation.organs import Organ
from napari_isf.annotation.supervoxels import Supervoxels, region_at
from napari_isf.core.image.features import prepare
from napari_isf.core.settings import Settings
from napari_isf.support.boxes import whole
from napari_isf.support.threads import Workers

SHAPE = (5, 6, 7)
actions = st.lists(
    st.tuples(st.sampled_from(["paint", "lock", "delete"]), st.integers(0, 3)),
    max_size=12,
)


@pytest.mark.parametrize("dense_voxels", [1 << 30, 0])
@given(actions=actions)
def test_any_edits_match_a_plain_array_and_can_all_be_undone(
    monkeypatch, dense_voxels, actions
):
    monkeypatch.setattr(canvas, "DENSE_VOXELS", dense_voxels)
    organs = [Organ.numbered(value) for value in (1, 2, 3)]
    labelling, expected, locked = Labelling(SHAPE, organs), np.zeros(SHAPE, int), []
    random = np.random.default_rng(0)
    for action, value in actions:
        if value in locked or (value and value not in labelling.organs):
            continue
        if action == "paint":
            mask = random.random(SHAPE) < 0.3
            labelling.paint(whole(SHAPE), mask, value)
            expected[mask & ~np.isin(expected, locked)] = value
        elif value and action == "lock":
            labelling.edit_organ(value, locked=True)
            locked.append(value)
        elif value:
            labelling.delete_organ(value)
            expected[expected == value] = 0
    while labelling.undo():
        pass
    assert not labelling.canvas.array[...].any()
    assert list(labelling.organs.values()) == organs
    while labelling.redo():
        pass
    np.testing.assert_array_equal(labelling.canvas.array[...], expected)
    assert all(
        labelling.counts[value] == (expected == value).sum() for value in (1, 2, 3)
    )


def test_the_history_keeps_to_its_budget():
    history, undone = History(budget=1_000_000), []
    for number in range(50):
        history.record(Change(lambda n=number: undone.append(n), list, 300_000))
    assert history.nbytes <= 1_000_000
    while history.undo():
        pass
    assert undone == [49, 48, 47]


def test_a_ready_list_replaces_only_blank_organs():
    labelling = Labelling(SHAPE, [Organ.numbered(1), Organ.numbered(2)])
    labelling.paint(whole(SHAPE), np.ones(SHAPE, bool), 1)
    for _ in range(2):
        labelling.add_organs(["patella"])
    assert [organ.name for organ in labelling.organs.values()] == ["organ 1", "patella"]


@given(seed=st.integers(0, 999), count=st.integers(1, 30))
def test_a_click_finds_its_whole_region(seed, count):
    labels = segment(noisy(blobs((90, 110), seed), 5), count)
    voxel = tuple(np.random.default_rng(seed).integers(labels.shape))
    box, mask = region_at(labels, voxel)
    found = np.zeros(labels.shape, bool)
    found[box] = mask
    np.testing.assert_array_equal(found, labels == labels[voxel])


@given(seed=st.integers(0, 999), regions=st.sampled_from([3, 30]))
def test_a_split_keeps_every_label_whole_and_the_rest_as_it_was(seed, regions):
    image = noisy(blobs((12, 20, 24), seed), 2)
    labels = segment(image, 30).astype(np.uint16)
    crop = Crop(whole(image.shape), (0, 1, 2))
    before = Supervoxels(
        labels, labels, 30, crop, Settings(), prepare(image, Workers())
    ).cut(regions)
    after = before.split((6, 10, 12))
    others = before.shown != before.shown[6, 10, 12]
    np.testing.assert_array_equal(after.shown[others], before.shown[others])
    assert pieces(after.shown) == after.shown.max() == after.count == regions + 3
    assert pieces(after.fine) == after.fine.max()
    assert (
        len(set(zip(after.fine.ravel(), after.shown.ravel(), strict=True)))
        == after.fine.max()
    )
