import numpy as np
import pytest
from phantoms import blobs, noisy
from scipy import ndimage

from napari_isf._utils import boxes
from napari_isf._utils.threads import Workers
from napari_isf.isf.image.features import UNIT, prepare
from napari_isf.learning import filters
from napari_isf.learning.description import Description, feature_count


def responses(image, spacing):
    """With each voxel as a supervoxel: (sigma, response, voxel axes)."""
    features = prepare(image, Workers(), spacing=spacing)
    labels = np.arange(image.size, dtype=np.int32).reshape(features.lattice.shape)
    sums = filters.filter_sums(features, labels, image.size, 1, Workers())[0]
    scaled = features.volume[..., 0].reshape(image.shape) / UNIT
    return sums.transpose(0, 2, 1).reshape(3, 4, *image.shape), scaled


@pytest.mark.parametrize("spacing", [(1, 1), (2, 1), (1.5, 1, 1)])
def test_the_filters_match_scipy(spacing):
    image = blobs((20, 30, 34)[-len(spacing) :])
    found, scaled = responses(image, spacing)
    inner = (slice(1, -1),) * image.ndim
    for own, sigma in zip(found, filters.SIGMAS, strict=True):
        widths = np.divide(sigma, spacing)
        radii = np.rint(2.5 * widths).astype(int).tolist()
        smooth = ndimage.gaussian_filter(scaled, widths, mode="nearest", radius=radii)
        slope = 2 * np.linalg.norm(np.gradient(smooth, *spacing), axis=0)
        np.testing.assert_allclose(own[filters.INTENSITY], smooth, atol=1e-3)
        np.testing.assert_allclose(
            own[filters.GRADIENT][inner], slope[inner], atol=1e-3
        )


def test_in_2d_valley_and_ridge_are_the_hessians_eigenvalues():
    y, x = np.indices((41, 41)) - 20
    found, scaled = responses(3.0 * y**2 + 2 * x * y - x**2, (1, 1))
    gain = (scaled[0, 20] - scaled[20, 20]) / 1200
    expected = gain * np.linalg.eigvalsh([[6, 2], [2, -2]])
    own = found[2, [filters.RIDGE, filters.VALLEY], 20, 20]
    np.testing.assert_allclose(own, expected, rtol=0.02)


def test_slabs_leave_no_seams(monkeypatch):
    image = blobs((20, 12, 14))
    expected = responses(image, (1, 1, 1))[0]
    parts = [np.s_[z : z + 5, 0:12, 0:14] for z in range(0, 20, 5)]
    assert len(list(boxes.slabs(image.shape))) == 1
    monkeypatch.setattr(filters, "slabs", lambda _: parts)
    np.testing.assert_allclose(responses(image, (1, 1, 1))[0], expected, atol=1e-4)


@pytest.mark.parametrize(("channels", "is_lab"), [(1, False), (3, True), (4, False)])
def test_any_number_of_threads_gives_one_description(channels, is_lab):
    image = noisy(blobs((50, 60, channels)), 3).clip(0).astype(np.uint8)
    features = prepare(image, Workers(), channel_axis=-1, convert2lab=is_lab)
    one, many = (Description(features, Workers(n)).table for n in (1, 4))
    np.testing.assert_array_equal(one, many)
    assert one.shape[1] == feature_count(channels, is_lab)
