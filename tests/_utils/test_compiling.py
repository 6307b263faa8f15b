import os
import shutil
import subprocess
import sys
from pathlib import Path

import grimp

import napari_isf
from napari_isf._utils.compiling import sources_of

_CODE = """
import napari_isf
from napari_isf.isf.graph.merge_tree import relabel
import numpy as np
print(napari_isf.__file__, relabel(np.array([1]), np.array([0, 3]))[0])
"""


def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    """Files stand where the folders would go, as root may write anywhere."""
    copy, scratch = tmp_path / "site/napari_isf", tmp_path / "scratch"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(napari_isf.__file__).parent, copy, ignore=ignored)
    for init in list(copy.rglob("__init__.py")):
        init.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    scratch.mkdir()
    unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    environment = {key: value for key, value in os.environ.items() if key not in unset}
    environment |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(copy.parent)}
    printed = subprocess.check_output(
        [sys.executable, "-c", _CODE], env=environment | {"TMPDIR": str(scratch)}
    )
    assert printed.decode().split() == [str(copy / "__init__.py"), "3"]
    assert not list(scratch.iterdir())


def test_a_kernel_is_keyed_to_every_module_that_it_imports():
    """import-linter's graph is the second opinion."""
    site = Path(napari_isf.__file__).parents[1]
    graph = grimp.build_graph("napari_isf", cache_dir=None)
    users = graph.find_modules_that_directly_import("napari_isf._utils.compiling")
    assert len(users) > 20
    for user in (name for name in users if ".cli." not in name):
        names = {user, *graph.find_upstream_modules(user)}
        expected = {site / f"{name.replace('.', '/')}.py" for name in names}
        assert sources_of(site / f"{user.replace('.', '/')}.py") == expected


def test_an_upgrade_of_what_a_kernel_inlines_replaces_it(tmp_path):
    (package := tmp_path / "some").mkdir()
    (package / "__init__.py").touch()
    (package / "outer.py").write_text(
        "from napari_isf._utils.compiling import kernel\n"
        "from .inner import STEP\n"
        "@kernel\ndef add(x): return x + STEP"
    )
    code = "from some.outer import add; print(add(1), len(add.stats.cache_hits))"
    results = []
    for step in (1, 1, 20):
        (package / "inner.py").write_text(f"STEP = {step}")
        printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
        results.append(tuple(map(int, printed.split())))
    assert results == [(2, 0), (2, 1), (21, 0)]
    assert len(list(package.rglob("*.nbi"))) == 1
