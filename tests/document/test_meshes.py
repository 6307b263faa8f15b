from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from napari_isf.document.meshes import surface_of

MASKS = arrays(
    bool, array_shapes(min_dims=3, max_dims=3, max_side=7), fill=st.nothing()
).filter(np.any)


@given(MASKS, st.sampled_from([1, 6]))
def test_any_surface_is_watertight_and_holds_the_volume(mask, thickness):
    vertices, triangles = surface_of(mask, (thickness, 1, 1))
    # As a reader of STL would join them.
    joined = np.unique(vertices.astype("f4"), axis=0, return_inverse=True)[1].ravel()
    edges = Counter(
        edge
        for a, b, c in joined[triangles].tolist()
        for edge in ((a, b), (b, c), (c, a))
    )
    assert all(count == edges[b, a] == 1 for (a, b), count in edges.items())
    volume = np.linalg.det(vertices[triangles]).sum() / 6
    assert volume == pytest.approx(mask.sum(), rel=0.005)


def test_thick_slices_leave_no_terraces():
    spacing, radii, centre = np.array([4, 0.6, 0.6]), (22, 20, 12), (8, 40, 30)
    offsets = (np.indices((16, 80, 60)).T - centre) * spacing
    mask = np.linalg.norm(offsets / radii, axis=-1).T < 1
    vertices, triangles = surface_of(mask, spacing)
    a, b, c = ((vertices - centre) * spacing)[triangles.T]
    found, true = np.cross(b - a, c - a), (a + b + c) / np.square(radii)
    areas, lengths = (np.linalg.norm(x, axis=1) for x in (found, true))
    angles = np.degrees(np.arccos((found * true).sum(axis=1) / areas / lengths))
    assert np.average(angles, weights=areas) < 7  # Plain marching cubes has over 25.
