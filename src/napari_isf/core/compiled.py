"""How kernels are compiled.

They release the GIL and run on ordinary threads: numba's own `parallel=True`
aborts the process when napari enters it at the same moment.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiler(**options: bool) -> Callable[[Function], Function]:
    compile_ = numba.njit(nogil=True, error_model="numpy", **options)
    return cast("Callable[[Function], Function]", compile_)


# Reference counting inside a loop costs more than the loop, so only kernels
# that allocate have it.
kernel = _compiler(cache=True, _nrt=False)
allocating_kernel = _compiler(cache=True, _nrt=True)
inlined = _compiler(_nrt=False, forceinline=True, no_cpython_wrapper=True)
