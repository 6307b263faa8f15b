"""Install what is needed, and open the brain sample with the widget."""

import os
import sys
from pathlib import Path

import environment

if os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
    environment.install_debian_packages(environment.QT_PACKAGES)
environment.install_python_packages()
environment.run(
    environment.PYTHON, "-m", "napari_isf", *sys.argv[1:], folder=Path.cwd()
)
