"""Install what is needed, and build the manual into `site`; or `serve` it."""

import sys

import environment

environment.install_python_packages("docs")
arguments = sys.argv[1:] or ["build", "--strict", "--clean"]
environment.run(environment.PYTHON.with_name("zensical"), *arguments)
