"""How kernels are compiled. Arithmetic is never reordered, so a run is the same in any lane."""

from numba import njit

# Kernels allocate nothing, so they are spared numba's counting of references to arrays.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

#: For a kernel that Python calls, on any thread.
entry_point = njit(nogil=True, **_OPTIONS)
#: For a part of a kernel. Python cannot call it.
inlined = njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
