from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

collect_ignore = [
    "dicoms.py",
    "held.py",
    "oracle.py",
    "phantoms.py",
    "studies.py",
    "window.py",
]  # Helpers, with no doctests.

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def data():
    """The folder of real images, which cannot be shipped."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real images are not here")
    return folder


@pytest.fixture(autouse=True)
def own_data_folder(tmp_path, monkeypatch):
    """Tests must not see, or leave, the user's unsaved work."""
    monkeypatch.setenv("NAPARI_ISF_DATA", str(tmp_path / "user data"))


@pytest.fixture(autouse=True)
def no_precompiling(monkeypatch):
    """Their runs in the background would meet other tests' patches."""
    monkeypatch.setattr(
        "napari_isf.plugin.supervoxels.precompiler.Precompiler.prepare", lambda *_: None
    )
