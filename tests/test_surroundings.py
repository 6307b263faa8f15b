import os
import shutil
import subprocess
import sys
from pathlib import Path

import napari_isf

_CODE = """
import napari_isf
from napari_isf.core.merging.merge_tree import relabel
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
