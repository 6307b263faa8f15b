"""Images to try the plugin on, none of which needs a download."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.draw import ellipse

from .io.errors import missing_extra
from .io.reading import read
from .io.scan import Scan
from .io.space.geometry import Geometry
from .io.window import CT_WINDOWS

_ICBM152 = "datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
# The seeds of "tissue" start where they end, which leaves no convergence to watch.
_LIVELY = {"method": "mix-mean", "n_segments": 1500, "alpha": 0.12}
_KNEE_SHAPE, _KNEE_SPACING = (64, 160, 128), (1.5, 0.8, 0.8)
_NUCLEI, _NUCLEI_SIDE = 120, 512


def brain() -> Scan:
    """The ICBM152 2009a T1 template (Fonov et al., McConnell Brain Imaging Centre)."""
    package = find_spec("nilearn")  # Its file is all we need, and it is slow to import.
    if package is None or package.origin is None:
        raise missing_extra("nilearn", "samples", "The brain sample")
    (scan,) = read(Path(package.origin).parent / _ICBM152)
    return replace(scan, name="brain", notes=(), limits=(0, 255), settings=_LIVELY)


def knee() -> Scan:
    return knee_with_patella()[0]


def knee_with_patella() -> tuple[Scan, np.ndarray]:
    """A synthetic CT of a knee in sagittal slices, in HU, and its true patella."""
    across, down, back = (
        (np.arange(n) + 0.5).reshape([-1 if a == axis else 1 for a in range(3)]) * side
        for axis, (n, side) in enumerate(zip(_KNEE_SHAPE, _KNEE_SPACING, strict=True))
    )

    def ellipsoid(centre: tuple[float, ...], radii: tuple[float, ...]) -> np.ndarray:
        axes = zip((across, down, back), centre, radii, strict=True)
        return np.less_equal(sum(((at - mid) / r) ** 2 for at, mid, r in axes), 1)

    patella = ellipsoid((37, 32, 23), (21, 21, 11))
    femur = (
        ellipsoid((45, 0, 66), (17, 70, 16))
        | ellipsoid((30, 52, 66), (16, 21, 26))
        | ellipsoid((60, 52, 66), (16, 21, 26))
    )
    tibia = ellipsoid((45, 90, 64), (33, 12, 25)) | ellipsoid(
        (45, 135, 60), (17, 50, 16)
    )
    image = np.full(_KNEE_SHAPE, -1000.0)
    image[ellipsoid((45, 60, 52), (52, 400, 50))] = -90
    image[ellipsoid((45, 60, 58), (44, 400, 40))] = 45
    image[femur | tibia] = 520
    image[patella] = 700
    image = ndimage.gaussian_filter(image, (0.3, 0.6, 0.6))
    image += np.random.default_rng(0).normal(0, 18, _KNEE_SHAPE)
    # Columns run to the back, rows to the feet, and slices to the left.
    affine = np.array(
        [[0, 0, -1.5, 48], [-0.8, 0, 0, 51], [0, -0.8, 0, 64], [0, 0, 0, 1]]
    )
    geometry = Geometry.of_patient(affine, _KNEE_SHAPE, "mm")
    return Scan(
        image.round().astype(np.int16),
        "ZYX",
        geometry,
        "synthetic knee CT",
        ct_window=CT_WINDOWS["bone"],
    ), patella


def nuclei() -> Scan:
    return nuclei_with_truth()[0]


def nuclei_with_truth(seed: int = 0) -> tuple[Scan, np.ndarray]:
    """A synthetic fluorescence picture of nuclei, some touching, and their numbers."""
    rng, side = np.random.default_rng(seed), _NUCLEI_SIDE
    truth, light = np.zeros((side, side), np.uint16), np.zeros((side, side))
    while (number := truth.max() + 1) <= _NUCLEI:
        short, long = rng.uniform(9, 14) * np.array([1, rng.uniform(1, 1.5)])
        (row, column), turn = rng.uniform(20, side - 20, 2), rng.uniform(0, np.pi)
        pixels = ellipse(row, column, short, long, truth.shape, turn)
        if np.mean(truth[pixels] > 0) < 0.04:
            truth[pixels], light[pixels] = number, rng.uniform(500, 1500)
    chromatin = ndimage.gaussian_filter(rng.normal(size=truth.shape), 1.5)
    light = ndimage.gaussian_filter(light * np.exp(0.8 * chromatin), 1.2)
    image = 100 + 8 * rng.poisson(10 + light / 8).astype(np.uint16)
    return Scan(image, "YX", Geometry((0.5, 0.5), "µm"), "synthetic nuclei"), truth


def photograph() -> Scan:
    """The astronaut Eileen Collins (NASA, public domain), as scikit-image ships it."""
    from skimage import data

    return Scan(data.astronaut(), "YXS", Geometry((1, 1)), "astronaut")


SAMPLES = {"brain": brain, "knee": knee, "nuclei": nuclei, "photograph": photograph}
_NAMES = {
    "brain": brain,
    "synthetic knee CT": knee,
    "synthetic nuclei": nuclei,
    "astronaut": photograph,
}


def sample_named(name: str) -> list[Scan]:
    """The sample whose layer has this name, if there is one."""
    return [_NAMES[name]()] if name in _NAMES else []
