from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from phantoms import blobs, noisy, pieces

from napari_isf import segment
from napari_isf._utils.boxes import box_at, shape_of, whole
from napari_isf._utils.threads import Workers
from napari_isf.document import label_map
from napari_isf.document.crop import Crop
from napari_isf.document.label_map import LabelMap
from napari_isf.document.patches import Patch, joined
from napari_isf.document.supervoxels import Supervoxels, region_at
from napari_isf.isf.image.features import prepare
from napari_isf.isf.settings import Settings


@pytest.mark.parametrize("shape", [(9, 11), (5, 6, 7), (3, 5, 1, 6, 7)])
@given(seed=st.integers(0, 999))
def test_a_canvas_reads_as_a_plain_array_and_never_changes(monkeypatch, shape, seed):
    monkeypatch.setattr(label_map, "_BLOCK_VOXELS", 27)
    monkeypatch.setattr(label_map, "_OPEN_BLOCKS", 2)
    monkeypatch.setattr("napari_isf.document.patches._JOINED_VOXELS", 27)
    random = np.random.default_rng(seed)

    def any_box():
        ends = np.sort(random.integers(shape, size=(2, len(shape))), axis=0)
        return box_at(ends[0], ends[1] - ends[0] + 1)

    versions = [(LabelMap(shape), np.zeros(shape, int))]
    for _ in range(4):
        patches, expected = [], versions[-1][1].copy()
        for box in (any_box() for _ in range(3)):
            mask, values = random.random(shape_of(box)) < 0.7, random.integers(3)
            if random.random() < 0.5:
                values = random.choice([0, 1, 65535], mask.shape)
            patches.append(Patch(box, mask, values))
            np.copyto(expected[box], values, where=mask)
        versions.append((versions[-1][0].written(joined(patches)), expected))
    for found, expected in versions:
        box, voxels = any_box(), random.integers(shape, size=(9, len(shape)))
        np.testing.assert_array_equal(found, expected)
        np.testing.assert_array_equal(found[box], expected[box])
        np.testing.assert_array_equal(found.at(voxels), expected[tuple(voxels.T)])
        assert found.counts == Counter(expected[expected > 0].tolist())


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
    before = Supervoxels(labels, 30, crop, Settings(), prepare(image, Workers())).cut(
        regions
    )
    after, box = before.split((6, 10, 12))
    again = after.restored(before.part(box))
    np.testing.assert_array_equal([again.fine, again.shown], [labels, before.shown])
    others = before.shown != before.shown[6, 10, 12]
    np.testing.assert_array_equal(after.shown[others], before.shown[others])
    assert pieces(after.shown) == after.shown.max() == after.count == regions + 3
    assert pieces(after.fine) == after.fine.max()
    assert (
        len(set(zip(after.fine.ravel(), after.shown.ravel(), strict=True)))
        == after.fine.max()
    )
