"""The table of objects, against scikit-image's regionprops."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from phantoms import blobs
from skimage.measure import label, regionprops

from napari_isf._utils.boxes import whole
from napari_isf.document import label_map
from napari_isf.document.crop import Crop
from napari_isf.document.importing import from_layers
from napari_isf.document.organs import OBJECTS, Organ
from napari_isf.document.patches import Patch
from napari_isf.io.space.geometry import Geometry
from napari_isf.io.tables.objects import ObjectTable

ROWS = (
    Organ(2, "nuclei", "#010203", layer=OBJECTS),
    Organ(3, "cells", "#010203", layer=OBJECTS),
)


def table_for(image, spacing):
    frames = Crop.time_points(
        image.shape[:-1], tuple(range(image.ndim - 1))[-len(spacing) :]
    )
    readers = [
        lambda frame=frame: image[frame.box].reshape(*frame.shape, -1)
        for frame in frames
    ]
    return ObjectTable(-2, frames, readers, Geometry(spacing, "µm"), ["dna", "actin"])


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(label_map, "_BLOCK_VOXELS", 216)


@given(st.integers(0, 999), st.sampled_from([(0.5, 0.3), (2, 0.5, 0.3)]))
def test_rows_agree_with_regionprops(seed, spacing):
    shape = (40, 50) if len(spacing) == 2 else (10, 20, 24)
    nuclei, cells = (
        70_001 * label(blobs(shape, seed + n, 1.5) > 65 - 15 * n) for n in (0, 1)
    )
    tumour = blobs(shape, seed + 2, 4) > 50
    image = np.random.default_rng(seed).random((*shape, 2))
    layers = [
        (np.uint8(tumour), [Organ.numbered(1, "tumour")]),
        (nuclei, ROWS[:1]),
        (cells, ROWS[1:]),
    ]
    table = table_for(image, spacing).of(from_layers(layers))
    small = nuclei // 70_001
    regions = regionprops(small, image, spacing=spacing)
    assert len(table) == len(regions)
    for row, region in zip(table.to_dict("records"), regions, strict=True):
        own = small == region.label
        assert (row["label"], row["name"], row["voxels"]) == (
            70_001 * region.label,
            "nuclei",
            own.sum(),
        )
        centroid = [row[f"centroid {axis} (µm)"] for axis in "zyx"[-len(shape) :]]
        assert centroid == pytest.approx(region.centroid)
        assert row.get("area (µm²)", row.get("volume (µm³)")) == pytest.approx(
            region.area
        )
        assert [row["mean dna"], row["mean actin"]] == pytest.approx(
            region.intensity_mean
        )
        assert row["major axis (µm)"] == pytest.approx(
            region.axis_major_length, abs=1e-5
        )
        if min(np.ptp(region.coords, axis=0)) > 1:  # It fails on some flat regions.
            assert row["minor axis (µm)"] == pytest.approx(
                region.axis_minor_length, abs=1e-5
            )
        assert row["touches edge"] == (
            own[(slice(1, -1),) * own.ndim].sum() < own.sum()
        )
        assert row["organ"] == ("tumour" if tumour[own].mean() > 0.5 else "")
        shares = pd.Series(cells[own]).value_counts(normalize=True)
        assert row["in cells"] == (shares.idxmax() if shares.max() > 0.5 else 0)


@given(st.integers(0, 999))
def test_a_table_that_follows_edits_equals_a_new_one(seed):
    rng, shape = np.random.default_rng(seed), (2, 14, 20)
    image, nuclei = rng.random((*shape, 2)), label(blobs(shape, seed, 1) > 60)
    labelling = from_layers(
        [(0 * nuclei, [Organ.numbered(1, "tumour")]), (nuclei, ROWS[:1])]
    )
    following = table_for(image, (1, 1))
    for _ in range(5):
        found = following.of(labelling)
        pd.testing.assert_frame_equal(found, table_for(image, (1, 1)).of(labelling))
        objects = np.asarray(labelling.map_of(-2))
        rows = [(t, n) for t in (0, 1) for n in np.unique(objects[t]) if n]
        assert list(zip(found["time"], found["label"], strict=True)) == rows
        mask, (t, y, x) = np.zeros(shape, bool), rng.integers(0, shape)
        mask[t, y : y + 6, x : x + 6] = True
        layer, value = (
            (0, rng.integers(2)) if rng.random() < 0.4 else (-2, rng.integers(4))
        )
        labelling = labelling.painted([Patch(whole(shape), mask, value)], layer)
