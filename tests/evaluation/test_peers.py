"""scikit-image's methods, as rivals."""

import threading

import numpy as np
import pytest
from phantoms import ball, noisy
from skimage import segmentation

from napari_isf import evaluation
from napari_isf._utils.threads import Cancelled, Workers
from napari_isf.evaluation._peers import PEERS, slic
from napari_isf.isf.image.features import prepare


@pytest.mark.parametrize("method", PEERS.values())
@pytest.mark.parametrize("shape", [(90, 100), (1, 90, 100), (90, 1, 100), (40, 42, 44)])
def test_they_come_near_the_count_follow_an_edge_and_keep_to_a_mask(method, shape):
    truth = ball(shape, np.array(shape) // 2, 15)
    mask = np.indices(shape)[-1] > 3
    features = prepare(noisy(truth * 100.0, 1), Workers(), mask=mask)
    labels = method(features, 120, Workers())
    np.testing.assert_array_equal(labels > 0, mask)
    assert len(np.unique(labels[mask])) == pytest.approx(120, rel=0.2)
    assert evaluation.majority_dice(labels, truth) > 0.9


def test_cancel_does_not_wait_for_scikit_image(monkeypatch):
    workers, free = Workers(), threading.Event()

    def endless(*_, **__):
        workers.cancel()
        free.wait()

    monkeypatch.setattr(segmentation, "slic", endless)
    with pytest.raises(Cancelled):
        slic(prepare(np.eye(9), Workers()), 4, workers)
    free.set()
