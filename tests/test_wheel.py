import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import tifffile
from phantoms import blobs

from napari_isf import segment

_USE = """
import sys, importlib.metadata, numpy as np, napari_isf
from npe2 import PluginManifest
from napari_isf.interactive.model.inference import weights_path
assert napari_isf.__file__.startswith(sys.argv[1]), napari_isf.__file__
assert np.load(weights_path(True)).size and np.load(weights_path(False)).size
assert np.load(napari_isf.learning.finder.network.WEIGHTS).size
manifest = PluginManifest.from_distribution("napari-isf")
assert len(manifest.contributions.widgets) == 4
"""


def test_the_wheel_installs_outside_the_checkout_and_segments_a_file(tmp_path):
    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(site), "NUMBA_OPT": "0"}
        subprocess.run(command, cwd=tmp_path, env=environment, check=True)

    python, site = sys.executable, tmp_path / "site"
    run(python, "-m", "build", "-wn", "-o", ".", Path(__file__).parents[1])
    (wheel,) = tmp_path.glob("*.whl")
    run(python, "-m", "pip", "install", "--no-deps", "--no-index", "-t", site, wheel)
    run(python, "-c", _USE, site)
    image = blobs((30, 40)).astype(np.float32)
    tifffile.imwrite(tmp_path / "in.tif", image)
    run(python, "-m", "napari_isf", "segment", "in.tif", "out.tif", "-n", "12")
    found = tifffile.imread(tmp_path / "out.tif")
    np.testing.assert_array_equal(found, segment(image, 12))
