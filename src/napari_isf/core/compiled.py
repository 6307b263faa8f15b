"""How kernels are compiled.

They release the GIL and run on ordinary threads: numba's own `parallel=True`
aborts the process when napari enters it at the same moment.
"""

from collections.abc import Callable
from typing import Any

import numba

# To a type checker, a kernel takes anything: numba converts between number types.
Compiler = Callable[[Callable[..., Any]], Callable[..., Any]]


def _compiler(**options: Any) -> Compiler:
    return numba.njit(nogil=True, error_model="numpy", **options)


# Reference counting inside a loop costs more than the loop, so only kernels
# that allocate have it.
kernel = _compiler(cache=True, _nrt=False)
allocating_kernel = _compiler(cache=True, _nrt=True)
inlined = _compiler(_nrt=False, forceinline=True, no_cpython_wrapper=True)
# Multiplies and adds in one instruction, so the last bit depends on the processor.
fused_kernel = _compiler(cache=True, _nrt=False, fastmath={"contract"})
