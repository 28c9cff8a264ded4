"""How kernels are compiled. Arithmetic is never reordered, so a run is the same in any lane."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from numba import njit

# Kernels allocate nothing, so they are spared numba's counting of references to arrays.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

#: For a kernel that Python calls, on any thread.
entry_point = njit(nogil=True, **_OPTIONS)
#: For a part of a kernel. Python cannot call it.
inlined = njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


def built_once(build: Callable[..., Any]) -> Callable[..., Any]:
    """Keep the kernels that ``build`` makes. Threads that ask at once get the same one."""
    cached, lock = lru_cache(maxsize=32)(build), threading.Lock()

    def kernel(*arguments: Any) -> Any:
        with lock:
            return cached(*arguments)

    return kernel
