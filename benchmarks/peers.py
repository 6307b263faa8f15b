"""Other superpixel methods, at the settings that the comparisons use."""

import cv2
import numpy as np
from datasets import Case
from skimage import color, filters, segmentation


def _windowed(case: Case) -> np.ndarray:
    """Photographs as they are; grey scans as 8-bit RGB."""
    if case.channel_axis is not None:
        return case.image
    low, high = case.window or (case.image.min(), case.image.max())
    grey = ((case.image.clip(low, high) - low) / (high - low) * 255).round()
    return color.gray2rgb(grey.astype(np.uint8))


def _side(case: Case, count: int) -> int:
    truth = case.truths[0]
    return round((truth.size / count) ** (1 / truth.ndim))


def skimage_slic(case: Case, count: int) -> np.ndarray:
    return segmentation.slic(_windowed(case), count, 10)


def _opencv(superpixels: cv2.Algorithm) -> np.ndarray:
    superpixels.iterate(10)
    superpixels.enforceLabelConnectivity()
    return superpixels.getLabels() + 1


def opencv_slic(case: Case, count: int) -> np.ndarray:
    lab = cv2.cvtColor(_windowed(case), cv2.COLOR_RGB2Lab)
    module = cv2.ximgproc
    return _opencv(
        module.createSuperpixelSLIC(lab, module.SLIC, _side(case, count), 25)
    )


def opencv_lsc(case: Case, count: int) -> np.ndarray:
    lab = cv2.cvtColor(_windowed(case), cv2.COLOR_RGB2Lab)
    return _opencv(cv2.ximgproc.createSuperpixelLSC(lab, _side(case, count), 0.075))


def compact_watershed(case: Case, count: int) -> np.ndarray:
    """A stand-in for Waterpixels, as in scikit-image's gallery."""
    gradient = filters.sobel(color.rgb2gray(_windowed(case)))
    return segmentation.watershed(gradient, count, compactness=0.001)
