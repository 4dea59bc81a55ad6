"""How kernels are compiled, and the arrays they take."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., object])


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk.

    Kernels release the GIL so that a slow one cannot cost a worker its heartbeats. Dividing by zero
    gives infinity or NaN, as in numpy.
    """
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
