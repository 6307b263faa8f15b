"""Install what is needed, and run every check. Arguments go to pytest."""

import sys

import environment

if not environment.install_debian_packages(["xvfb", *environment.QT_PACKAGES]):
    sys.exit(1)
environment.install_python_packages("test")
for check in (
    ["ruff", "check", "."],
    ["ruff", "format", "--check", "."],
    ["mypy"],
    ["npe2", "validate", "src/napari_isf/napari.yaml"],
    ["pytest", *sys.argv[1:]],
):
    environment.run(environment.PYTHON.with_name(check[0]), *check[1:])
