"""Compiling inner loops with Numba, once for each installation.

Each kernel has one signature, read from its annotations, so all compiling is done at the first
import. Numba notices a change to a kernel's own file only: after editing a helper that other files'
kernels call, delete the ``*.nbi`` files in ``__pycache__``.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Annotated, TypeVar, get_args, get_type_hints

import numba
import numpy as np
from filelock import FileLock
from numba.core import event
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

# The arrays that kernels take, by their entries and their number of axes.
Floats1 = Annotated[NDArray[np.floating], numba.float64, 1]
Floats2 = Annotated[NDArray[np.floating], numba.float64, 2]
Floats3 = Annotated[NDArray[np.floating], numba.float64, 3]
Ints1 = Annotated[NDArray[np.integer], numba.intp, 1]
Ints2 = Annotated[NDArray[np.integer], numba.intp, 2]
Bools1 = Annotated[NDArray[np.bool_], numba.boolean, 1]
Bools2 = Annotated[NDArray[np.bool_], numba.boolean, 2]

_SCALARS = {float: numba.float64, int: numba.intp, bool: numba.boolean}
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_Function = TypeVar("_Function", bound=Callable[..., object])
_Built = TypeVar("_Built")


def compiled(function: _Function) -> _Function:
    """A kernel, which takes arrays of any strides and does not change them."""
    signature = tuple(_signature(function, readonly=True))
    return _built(lambda keep: numba.njit([signature], cache=keep, **_OPTIONS)(function))


def broadcasting(axes: str) -> Callable[[Callable[..., None]], np.ufunc]:
    """A kernel on the last ``axes`` of its arguments, which NumPy applies along all the others.

    Its results are its last arguments, and a result with no axis is written as ``result[0]``.
    """

    def build(function: Callable[..., None]) -> np.ufunc:
        signature = numba.void(*_signature(function, readonly=False))

        def vectorised(keep: bool) -> np.ufunc:
            # Numba caches such a kernel and its outer loop in two files, and the loop calls it by
            # a name that differs between processes. A pair from two processes would crash.
            with _cache_lock(function) if keep else nullcontext():
                return numba.guvectorize([signature], axes, cache=keep)(function).ufunc

        return _built(vectorised)

    return build


def helper(function: _Function) -> _Function:
    """A function that only kernels call, and that is compiled as a part of them."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def _signature(function: Callable[..., object], readonly: bool) -> Iterator[numba.types.Type]:
    hints = get_type_hints(function, include_extras=True)
    for hint in (hint for name, hint in hints.items() if name != "return"):
        yield _SCALARS.get(hint) or numba.types.Array(*get_args(hint)[1:], "A", readonly)


def _cache_lock(function: Callable[..., object]) -> AbstractContextManager[object]:
    return FileLock(Path(FunctionCache(function).cache_path, "kernels.lock"))


def _built(build: Callable[[bool], _Built]) -> _Built:
    with event.install_listener("numba:compile", _Announcer()):
        try:
            return build(True)
        except RuntimeError:  # Neither the installation nor the user's cache can be written to.
            _say("every start compiles, until NUMBA_CACHE_DIR names a folder that it can write to")
            return build(False)


class _Announcer(event.Listener):
    def on_start(self, _: object) -> None:
        _say("compiling for this machine, which takes up to half a minute, once")

    def on_end(self, _: object) -> None:
        pass


@cache
def _say(news: str) -> None:
    logging.getLogger("stonesoup_msab").warning("stonesoup-msab: %s", news)
