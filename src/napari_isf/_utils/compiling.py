"""How kernels are compiled and cached.

They release the GIL and run on ordinary threads: numba's own `parallel=True` aborts the
process when napari enters it at the same moment.

numba stamps a cached kernel by its own file alone, though the kernel holds functions
and constants of others. So our cache files are named by a digest of all those files.
"""

import atexit
import hashlib
import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numba.extending
import numpy as np

# To a type checker, a kernel takes anything: numba converts between number types.
Compiler = Callable[[Callable[..., Any]], Callable[..., Any]]
# Parsing each file would take ten times as long, at every start.
_RELATIVE_IMPORT = re.compile(
    rb"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE
)


def _compiler(**options: Any) -> Compiler:
    return partial(
        numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
    )


def _caching_compiler(**options: Any) -> Compiler:
    def compile_(function: Callable[..., Any]) -> Callable[..., Any]:
        module, name = Path(function.__code__.co_filename), function.__qualname__
        function.__qualname__ = f"{digest_of(module)}.{name}"  # It names the files.
        compiled = _with_cache(function, options)
        function.__qualname__ = compiled.__qualname__ = name
        if folder := compiled.stats.cache_path:
            remove_outdated(Path(folder), module)
        return compiled

    return compile_


def _with_cache(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    try:
        return _compiler(cache=True, **options)(function)
    except RuntimeError:  # Neither the package's folder nor home can be written.
        # napari's own kernels, which cannot do without a cache, use this one too.
        numba.config.CACHE_DIR = folder = folder_until_exit() or ""  # type: ignore[attr-defined]
        return _compiler(cache=bool(folder), **options)(function)


def folder_until_exit() -> str | None:
    """Make a private cache folder that is removed at exit, or return None."""
    try:
        folder = tempfile.mkdtemp(prefix="napari-isf-")
    except OSError:
        return None
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


# Reference counting inside a loop costs more than the loop, so only kernels
# that allocate have it.
kernel = _caching_compiler(_nrt=False)
allocating_kernel = _caching_compiler(_nrt=True)
# Only kernels may call these three. With no way in from Python, they compile sooner.
inner = _compiler(_nrt=False, no_cpython_wrapper=True)
allocating_inner = _compiler(_nrt=True, no_cpython_wrapper=True)
inlined = _compiler(_nrt=False, forceinline=True, no_cpython_wrapper=True)
# Multiplies and adds in one instruction, so the last bit depends on the processor.
fused_kernel = _caching_compiler(_nrt=False, fastmath={"contract"})
# Its function gets types, and returns a signature and a writer of LLVM code.
intrinsic: Compiler = numba.extending.intrinsic


@cache
def digest_of(module: Path) -> str:
    """Hash a module's sources. numba itself checks its own version and Python's."""
    digest = hashlib.sha256(f"{np.__version__} {llvmlite.__version__}".encode())
    for path in sorted(sources_of(module)):
        digest.update(_content(path))
    return digest.hexdigest()[:12]


def sources_of(module: Path) -> set[Path]:
    """The module, and those of its package that it imports, however indirectly."""
    found, waiting = set(), {module}
    while waiting:
        found.add(path := waiting.pop())
        waiting |= _imported_by(path) - found
    return found


@cache
def remove_outdated(folder: Path, module: Path) -> None:
    current = f"{module.stem}.{digest_of(module)}."
    for path in folder.glob(f"{module.stem}.*.nb[ic]"):
        if not path.name.startswith(current):
            with suppress(OSError):
                path.unlink()


@cache
def _imported_by(module: Path) -> set[Path]:
    paths = set()
    for dots, dotted, names in _RELATIVE_IMPORT.findall(_content(module)):
        home = module.parents[len(dots) - 1].joinpath(*dotted.decode().split("."))
        paths.add(home.with_suffix(".py"))
        if home.is_dir():
            paths |= {home / f"{n}.py" for n in re.findall(r"\w+", names.decode())}
    return set(filter(Path.is_file, paths))


@cache
def _content(module: Path) -> bytes:
    try:
        return module.read_bytes()
    except OSError:  # As in a bundled program, which numba stamps as a whole.
        return b""
