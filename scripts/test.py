"""Install what is needed, and run every check. Other arguments go to pytest.

With --quick, run only the linters and some tests that need no window.
"""

import subprocess
import sys

import environment

QUICK_TESTS = ["tests/document", "tests/interactive", "tests/io", "tests/released"]
PANES_AND_TOOLS = [
    "tests/plugin/orthoviews",
    "tests/plugin/label/test_labelling.py",
    "tests/plugin/label/test_finishing.py",
]


def command(program: str, *options: str) -> list:
    return [environment.PYTHON.with_name(program), *options]


arguments = [argument for argument in sys.argv[1:] if argument != "--quick"]
if not environment.install_debian_packages(["xvfb", *environment.QT_PACKAGES]):
    sys.exit(1)
environment.install_python_packages("test", "docs")
for check in ("ruff check .", "ruff format --check .", "lint-imports --no-logo"):
    environment.run(*command(*check.split()))
pytest = command("pytest", "--numprocesses=2", "--dist=worksteal", *arguments)
if "--quick" in sys.argv:
    environment.run(*pytest, *QUICK_TESTS)
else:
    # Beside the tests, as it would leave a core idle.
    with subprocess.Popen(command("mypy"), cwd=environment.ROOT) as mypy:
        environment.run(*command("npe2", "validate", "src/napari_isf/napari.yaml"))
        environment.run(*command("zensical", "build", "--strict", "--clean"))
        environment.run(environment.PYTHON, "scripts/resolve.py")
        environment.run(*pytest)
        if not arguments:  # napari offers this binding too.
            binding = dict.fromkeys(("QT_API", "PYTEST_QT_API"), "pyside6")
            environment.run(*pytest, *PANES_AND_TOOLS, **binding)
    sys.exit(mypy.returncode)
