"""Compiling inner loops with Numba, once for each installation.

Each kernel has one signature, read from its annotations, so all compiling is done at the first
import. Numba notices a change to a kernel's own file only: after editing a helper that other files'
kernels call, delete the ``*.nbi`` files in ``__pycache__``.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, TypeVar, get_args, get_type_hints

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

# The arrays that kernels take, by their entries and their number of axes.
Floats1 = Annotated[NDArray[np.floating], "float64", 1]
Floats2 = Annotated[NDArray[np.floating], "float64", 2]
Floats3 = Annotated[NDArray[np.floating], "float64", 3]
Ints1 = Annotated[NDArray[np.integer], "intp", 1]
Ints2 = Annotated[NDArray[np.integer], "intp", 2]
Bools1 = Annotated[NDArray[np.bool_], "boolean", 1]
Bools2 = Annotated[NDArray[np.bool_], "boolean", 2]

_SCALARS = {float: numba.float64, int: numba.intp, bool: numba.boolean}
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """A kernel, which takes arrays of any strides and does not change them."""
    signature = tuple(_signature(function, readonly=True))
    return _built(function, numba.njit, [signature], error_model="numpy")


def broadcasting(axes: str) -> Callable[[Callable[..., None]], Callable[..., Any]]:
    """A kernel on the last ``axes`` of its arguments, which NumPy applies along all the others.

    Its results are its last arguments, and a result with no axis is written as ``result[0]``.
    """

    def build(function: Callable[..., None]) -> Callable[..., Any]:
        signature = numba.void(*_signature(function, readonly=False))
        return _built(function, numba.guvectorize, [signature], axes).ufunc

    return build


def helper(function: _Function) -> _Function:
    """A function that only kernels call, and that is compiled as a part of them."""
    return numba.njit(function, error_model="numpy", no_cpython_wrapper=True)


def _signature(function: Callable[..., Any], readonly: bool) -> list[Any]:
    hints = get_type_hints(function, include_extras=True)
    hints.pop("return")
    return [
        _SCALARS.get(hint)
        or numba.types.Array(getattr(numba, get_args(hint)[1]), get_args(hint)[2], "A", readonly)
        for hint in hints.values()
    ]


def _built(function: Callable[..., Any], compiler: Any, *arguments: Any, **options: Any) -> Any:
    with event.install_listener("numba:compile", _Announcer()):
        try:
            return compiler(*arguments, cache=True, **options)(function)
        except RuntimeError:  # Neither the installation nor the user's cache can be written to.
            _say("every start compiles, until NUMBA_CACHE_DIR names a folder that it can write to")
            return compiler(*arguments, **options)(function)


class _Announcer(event.Listener):
    def on_start(self, _: object) -> None:
        _say("compiling for this machine, which takes up to half a minute, once")

    def on_end(self, _: object) -> None:
        pass


@cache
def _say(news: str) -> None:
    logging.getLogger("stonesoup_msab").warning("stonesoup-msab: %s", news)
