"""Kernels are compiled in other processes, before the user needs them."""

import os
import subprocess
import sys

import numpy as np
import pytest

from napari_isf.isf.settings import Settings
from napari_isf.plugin.supervoxels.precompile_trials import Kind
from napari_isf.plugin.supervoxels.precompiler import Precompiler, precompiler

_FIRST_DAY = """
import time
import numpy as np
from numba.core import event
from napari_isf import Labeller, segment
from napari_isf.plugin.supervoxels.precompile_trials import Kind
from napari_isf.document.supervoxels import RegionIndex
from napari_isf.isf.image.features import prepare
from napari_isf.isf.graph.merge_tree import relabel
from napari_isf.isf.settings import Settings
from napari_isf._utils.threads import Workers
from napari_isf.interactive.border import refinement
from napari_isf.interactive.model import graph_features, network
from napari_isf.plugin.supervoxels.precompiler import precompiler

precompiler().prepare(Kind.of(3, 1, Settings(method="tissue")))
while not precompiler().is_compiling:
    time.sleep(0.05)
relabel(np.zeros(1, int), np.zeros(1, int))
print("helpers went on:", precompiler().is_compiling)
while precompiler().is_busy:
    time.sleep(0.05)

image = np.random.default_rng(0).integers(30, size=(40, 90, 300), dtype=np.int16)
image[10:30, 20:60, 50:120] += 100
with event.install_recorder("numba:compile") as recorder:
    segment(image[20], 50, method="tissue")
    labels = segment(image, 4000, method="tissue", spacing=(2, 1, 1)).astype(np.uint16)
    RegionIndex(prepare(image, Workers()), labels)
    labeller = Labeller(image, spacing=(2, 1, 1))
    labeller.mark([[20, 40, 80]], 1)
    labeller.mark([[20, 55, 115]], 0)
    for method in ("mix-root", "regmin", "dynamic", "merged"):  # Nor for other kinds.
        segment(np.stack([image, image], -1), 90, method=method, channel_axis=-1)
print("compiled:", [str(e.data["dispatcher"]) for _, e in recorder.buffer])
kernels = graph_features._solve_random_walker, network._convolve, refinement._refine
print("variants:", [len(kernel.signatures) for kernel in kernels])
"""


def test_helpers_give_way_to_the_user_and_then_compile_all(tmp_path):
    printed = subprocess.check_output(
        [sys.executable, "-c", _FIRST_DAY],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        text=True,
        timeout=600,
    )
    assert printed.splitlines() == [
        "helpers went on: False",
        "compiled: []",
        "variants: [1, 1, 1]",
    ]


def test_the_widget_asks_for_the_kind_of_its_image_and_method(user, monkeypatch):
    asked = []
    monkeypatch.setattr(Precompiler, "prepare", lambda _, kind: asked.append(kind))
    user.viewer.add_image(np.zeros((20, 30, 3), np.uint8), rgb=True)
    user.settle()
    assert asked[-1] == Kind.of(2, 3, Settings(convert2lab=True))
    user.viewer.add_image(np.zeros((9, 20, 30), np.int16))
    user.form.method.value = "regmin"
    user.settle()
    assert asked[-1] == Kind.of(3, 1, Settings(method="regmin", convert2lab=False))


@pytest.mark.parametrize(("action", "steps"), [("Run", 4), ("click", 6)])
def test_a_wait_for_kernels_says_how_far_it_is(growing, monkeypatch, action, steps):
    bar = growing.widget.compile_bar
    monkeypatch.setattr(precompiler(), "_wanted", object())
    monkeypatch.setattr(precompiler(), "_passed", 1)
    monkeypatch.setattr(Precompiler, "is_compiling", True)
    growing.press("Run") if action == "Run" else growing.click((12, 22, 16))
    growing.until(bar.native.isVisible)
    assert f"the forest (2 of {steps})" in bar.text.text()
    assert not {"supervoxels", "grown (preview)"} & set(map(str, growing.viewer.layers))
    monkeypatch.setattr(precompiler(), "_passed", steps)
    made = "supervoxels" if action == "Run" else "grown (preview)"
    growing.until(lambda: made in growing.viewer.layers)
    monkeypatch.setattr(precompiler(), "_wanted", None)
    growing.until(bar.native.isHidden)
