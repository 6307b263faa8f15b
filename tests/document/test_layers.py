"""Organs that overlap and layers of objects, against whole arrays."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from phantoms import ball, blobs, pieces
from scipy import ndimage
from skimage.segmentation import expand_labels

from napari_isf._utils.boxes import whole
from napari_isf.document.commands.finishing import ApplyOperation, MaskOperation
from napari_isf.document.commands.objects import (
    GatherObjects,
    JoinObjects,
    SplitIntoObjects,
    SplitObject,
)
from napari_isf.document.commands.organ_list import AddLabels, MoveOrgan
from napari_isf.document.commands.painting import PaintVoxels
from napari_isf.document.crop import Crop
from napari_isf.document.history import Snapshot
from napari_isf.document.importing import from_labels
from napari_isf.document.label_map import LabelMap
from napari_isf.document.labelling import Labelling
from napari_isf.document.organs import OBJECTS, Organ
from napari_isf.document.overlaps import with_labels
from napari_isf.document.patches import Patch
from napari_isf.interactive.finishing import morphology, necks

SHAPE = 30, 60
FRAME = Crop(whole(SHAPE), (0, 1))
NUCLEI = Organ(1, "nuclei", "#010203", layer=OBJECTS)


def done(labelling, *commands):
    snapshot = Snapshot(labelling)
    for command in commands:
        snapshot = command.apply(snapshot).snapshot
    return snapshot.labelling


def masks_of(labelling):
    return {
        o.name: np.equal(labelling.organ_map(o.layer), v)
        for v, o in labelling.organs.items()
    }


def named(**masks):
    labels = sum(n * mask for n, mask in enumerate(masks.values(), 1))
    return from_labels(
        labels, [Organ.numbered(n, name) for n, name in enumerate(masks, 1)]
    )


@given(st.integers(0, 9999), st.integers(1, 6))
def test_organs_lose_no_voxel_and_take_the_fewest_layers(seed, count):
    rng = np.random.default_rng(seed)
    masks = [
        ball(SHAPE, rng.uniform(0, SHAPE), rng.uniform(5, 20)) for _ in range(count)
    ]
    blank = Labelling.of(SHAPE).listing(range(1, count + 1))
    found = with_labels(
        blank, [LabelMap.of(np.uint8(m * n)) for n, m in enumerate(masks, 1)]
    )
    np.testing.assert_array_equal(list(masks_of(found).values()), masks)
    pairs = [
        (a, b) for a, b in combinations(range(count), 2) if (masks[a] & masks[b]).any()
    ]
    fewest = min(
        max(layers) + 1
        for layers in product(*(range(n + 1) for n in range(count)))
        if all(layers[a] != layers[b] for a, b in pairs)
    )
    assert list(found.layers) == list(range(fewest))


def test_the_smaller_organ_lies_above_the_one_around_it():
    maps = [LabelMap.of(np.uint8(n * ball(SHAPE, (15, 15), 5 * n))) for n in (1, 2)]
    found = with_labels(Labelling.of(SHAPE).listing([1, 2]), maps)
    assert [organ.layer for organ in found.organs.values()] == [1, 0]


def test_an_import_moves_only_what_overlaps_and_never_what_was_there():
    liver, tumour, spleen = (
        ball(SHAPE, (15, x), r) for x, r in ((15, 12), (15, 3), (45, 8))
    )
    found = done(named(tumour=tumour), AddLabels(named(liver=liver, spleen=spleen)))
    np.testing.assert_equal(
        masks_of(found), {"tumour": tumour, "liver": liver, "spleen": spleen}
    )
    assert {o.name: o.layer for o in found.organs.values()} == {
        "tumour": 0,
        "liver": 1,
        "spleen": 0,
    }
    again = done(found, AddLabels(named(spleen=spleen, liver=liver)))
    assert (again.organs, again.counts) == (found.organs, found.counts)


def test_a_move_that_would_lose_voxels_is_refused():
    both = done(
        named(liver=ball(SHAPE, (15, 15), 9)),
        AddLabels(named(cyst=ball(SHAPE, (15, 25), 2))),
    )
    with pytest.raises(ValueError, match="cyst overlaps liver"):
        done(both, MoveOrgan(2, 0))


@pytest.mark.parametrize("radii", [(6, 6), (14, 5), (4, 9)])
@pytest.mark.parametrize("spacing", [(1, 1), (1, 1, 1), (2, 1, 1)])
def test_balls_that_touch_are_parted_and_an_ellipse_is_not(radii, spacing):
    shape, (r, s) = (31, 61, 70)[-len(spacing) :], radii
    places = np.moveaxis(np.indices(shape), 0, -1) * spacing

    def offsets(*centre):
        return places - np.array((16, *centre))[-len(shape) :]

    balls = [
        np.linalg.norm(offsets(17, x), axis=-1) <= n
        for x, n in ((18, r), (18 + r + s - 0.3 * min(radii), s))
    ]
    ellipse = np.linalg.norm(offsets(48, 33) / (7, 7, 28)[-len(shape) :], axis=-1) <= 1
    found = necks.parted(mask := balls[0] | balls[1] | ellipse, spacing)
    np.testing.assert_array_equal(found > 0, mask)
    # The cut may lie a voxel beside the neck.
    near = [ndimage.binary_dilation(one, np.ones((3,) * len(shape))) for one in balls]
    parts = balls[0] & ~near[1], balls[1] & ~near[0], ellipse
    assert sorted(np.unique(found[part]).tolist() for part in parts) == [[1], [2], [3]]
    assert found.max() == 3


@pytest.mark.parametrize("ndim", [2, 3])
def test_holes_within_an_object_make_no_necks_and_gaps_between_objects_do(ndim):
    shape = (36, 36, 80)[-ndim:]
    cluster = [
        ball(shape, np.multiply(at, 15) + 10, 8.3) for at in np.ndindex((2,) * ndim)
    ]
    nucleus = ball(shape, (18, 18, 58)[-ndim:], 16)
    for x in (51, 58, 65):
        nucleus &= ~ball(shape, (18, 12 + x % 2 * 10, x)[-ndim:], 4)
    found = necks.parted(nucleus | np.any(cluster, axis=0), (1,) * ndim)
    cores = [nucleus, *(ndimage.binary_erosion(one, iterations=3) for one in cluster)]
    assert sorted(np.unique(found[core]).tolist() for core in cores) == [
        [n + 1] for n in range(found.max())
    ]


@given(st.integers(0, 9999), st.sampled_from([(40, 50), (1, 30, 40), (9, 14, 16)]))
def test_objects_cover_their_mask_in_one_piece_each_whatever_the_batch(seed, shape):
    mask, spacing = blobs(shape, seed) > 55, (1,) * len(shape)
    found = necks.parted(mask, spacing)
    np.testing.assert_array_equal(found > 0, mask)
    assert pieces(found, diagonals=True) == found.max() == np.unique(found[mask]).size
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(necks, "_BATCH_VOXELS", 1)
        batched = necks.parted(mask, spacing)
    np.testing.assert_array_equal(batched > 0, mask)
    assert (
        pieces(batched, diagonals=True) == batched.max() >= pieces(mask, diagonals=True)
    )


def test_each_time_point_is_split_alone_and_numbers_go_on():
    discs = ball(SHAPE, (15, 20), 8) | ball(SHAPE, (15, 34), 8)
    found = done(
        named(nuclei=np.stack([discs, discs])), SplitIntoObjects(1, (1, 2), (1, 1))
    )
    assert np.asarray(found.map_of(-1))[:, 15, [20, 34]].tolist() == [[1, 2], [3, 4]]
    assert (found.label_map.is_empty, found.counts) == (True, {1: 2 * discs.sum()})


def test_numbers_of_32_bits_stay_and_a_new_object_gets_a_free_one():
    top = (1 << 32) - 1
    labels = top * (ball(SHAPE, (15, 10), 6) | ball(SHAPE, (15, 21), 6)) + ball(
        SHAPE, (15, 50), 5
    )
    split = SplitObject(-1, FRAME, np.array([(15, 21), (15, 10)]), (1, 1))
    found = np.asarray(done(from_labels(labels, [NUCLEI]), split).map_of(-1))
    np.testing.assert_array_equal(
        found, np.where((labels > 0) & (np.arange(60) < 16), 2, labels)
    )


def test_an_object_with_no_neck_is_cut_halfway_between_the_clicks():
    labels = np.zeros(SHAPE, int)
    labels[5:15, 10:40] = 7
    split = SplitObject(-1, FRAME, np.array([(9, 12), (9, 27)]), (1, 1))
    found = done(from_labels(labels, [NUCLEI]), split).map_of(-1)
    labels[5:15, 20:40] = 8
    np.testing.assert_array_equal(found, labels)


@pytest.mark.parametrize(("anchor", "number"), [((15, 10), 5), ((15, 30), 10)])
def test_painting_extends_the_object_where_it_began_and_spares_others(anchor, number):
    labels = 5 * ball(SHAPE, (15, 10), 5) + 9 * ball(SHAPE, (15, 50), 5)
    stroke = np.zeros(SHAPE, bool)
    stroke[15, 10:48] = True
    found = done(
        from_labels(labels, [NUCLEI]),
        PaintVoxels([Patch(FRAME.box, stroke, 1)], -1, anchor),
    )
    np.testing.assert_array_equal(
        found.map_of(-1), np.where(stroke & (labels == 0), number, labels)
    )


def test_expanding_objects_keeps_them_apart():
    labels = 5 * ball(SHAPE, (15, 20), 5) + 70_000 * ball(SHAPE, (15, 33), 5)
    expand = MaskOperation(lambda mask, _: morphology.with_margin(mask, (1, 1), 3), 3)
    found = done(
        from_labels(labels, [NUCLEI]), ApplyOperation(FRAME, 1, (1, 1), expand)
    )
    np.testing.assert_array_equal(found.map_of(-1), expand_labels(labels, 3))


def test_joined_objects_are_an_organ_again_beside_the_one_that_they_lie_in():
    gland = ball(SHAPE, (15, 30), 14)
    nuclei = ball(SHAPE, (15, 25), 3) | ball(SHAPE, (15, 50), 3)
    split = done(
        named(gland=gland),
        AddLabels(named(nuclei=nuclei)),
        SplitIntoObjects(2, (0, 1), (1, 1)),
    )
    found = done(split, JoinObjects(-2))
    np.testing.assert_array_equal(list(found.maps.values()), [gland, 2 * nuclei])
    assert (list(split.layers), list(found.layers)) == ([0, -2], [0, 1])


def test_numbered_organs_become_objects_with_their_numbers():
    labels = np.zeros(SHAPE, int)
    labels[0, :4] = 3, 9, 100_000, 2
    found = done(from_labels(labels, [Organ.numbered(2, "vessel")]), GatherObjects())
    assert [(o.name, o.is_objects) for o in found.organs.values()] == [
        ("objects", True),
        ("vessel", False),
    ]
    np.testing.assert_array_equal(found.map_of(-1), labels * (labels != 2))
    np.testing.assert_array_equal(found.label_map, labels * (labels == 2))
