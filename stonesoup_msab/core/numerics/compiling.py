"""Compiling inner loops with Numba, once for each installation.

Each kernel has one signature, read from its annotations, so it is compiled when it is imported.
Kernels check no sizes: a public method that reaches one checks them first.
"""

from __future__ import annotations

import re
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba.core import config
from numba.extending import overload, register_jitable
from numpy.typing import NDArray

from .kernel_cache import built

# The arrays that kernels take, by their entries and their number of axes.
Floats1 = Annotated[NDArray[np.floating], numba.float64, 1]
Floats2 = Annotated[NDArray[np.floating], numba.float64, 2]
Floats3 = Annotated[NDArray[np.floating], numba.float64, 3]
Ints1 = Annotated[NDArray[np.integer], numba.intp, 1]
Ints2 = Annotated[NDArray[np.integer], numba.intp, 2]
Bools1 = Annotated[NDArray[np.bool_], numba.boolean, 1]
Bools2 = Annotated[NDArray[np.bool_], numba.boolean, 2]
# And those that a kernel writes to, which must be contiguous.
Out1 = Annotated[NDArray[np.floating], numba.float64, 1, "C"]
Out2 = Annotated[NDArray[np.floating], numba.float64, 2, "C"]
Out3 = Annotated[NDArray[np.floating], numba.float64, 3, "C"]

_SCALARS: dict[object, numba.types.Type] = {
    float: numba.float64,
    int: numba.intp,
    bool: numba.boolean,
}
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_Function = TypeVar("_Function", bound=Callable[..., object])


def compiled(function: _Function) -> _Function:
    """A kernel, which takes arrays of any strides, and changes only those marked ``Out``."""
    if config.DISABLE_JIT:
        return function
    signature = tuple(_signature(function, readonly=True))
    with _signals_held():
        return built(
            function, lambda keep: numba.njit([signature], cache=keep, **_OPTIONS)(function)
        )


def broadcasting(axes: str) -> Callable[[Callable[..., None]], np.ufunc]:
    """A kernel on the last ``axes`` of its arguments, which NumPy applies along all the others.

    Its results are its last arguments, and a result with no axis is written as ``result[0]``.
    """

    def build(function: Callable[..., None]) -> np.ufunc:
        types = list(_signature(function, readonly=False))
        if config.DISABLE_JIT:
            return _interpreted(function, axes, types)
        signatures = [numba.void(*types)]
        with _signals_held():
            return built(
                function, lambda keep: numba.guvectorize(signatures, axes, cache=keep)(function)
            ).ufunc

    return build


def helper(function: _Function) -> _Function:
    """A function that only kernels call, and that is compiled as a part of them.

    It makes no array, and so counts no references, which would take longer than its work.
    """
    return numba.njit(function, no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)


def portable(function: _Function) -> _Function:
    """A helper that Python may call too, with arrays where a kernel gives it numbers."""
    return register_jitable(**_OPTIONS)(function)


def in_kernels(form: Callable[..., object]) -> Callable[[_Function], _Function]:
    """Where a kernel calls the decorated function, it calls ``form`` in its place.

    So a driver has one source. Compiled, it works on arrays; run by Python, it is given objects,
    and through such functions it reaches a user's own models.
    """

    def register(function: _Function) -> _Function:
        overload(function, jit_options=_OPTIONS, strict=False)(lambda *_: form)
        return function

    return register


def _signature(function: Callable[..., object], readonly: bool) -> Iterator[numba.types.Type]:
    hints = get_type_hints(function, include_extras=True)
    return (_type(hint, readonly) for name, hint in hints.items() if name != "return")


def _type(hint: object, readonly: bool) -> numba.types.Type:
    if get_origin(hint) is tuple:
        return numba.types.Tuple([_type(part, readonly) for part in get_args(hint)])
    kind = get_args(hint)[1:]
    if len(kind) == 1:  # Python gives a driver an object here, and a kernel gives it this.
        return _type(kind[0], readonly)
    return _SCALARS.get(hint) or numba.types.Array(*kind, *("A", readonly) * (len(kind) == 2))


def _interpreted(
    function: Callable[..., None], axes: str, types: list[numba.types.Type]
) -> np.ufunc:
    """What ``guvectorize`` gives, in Python."""
    given, wanted = (re.findall(r"\(([a-z,]*)\)", side) for side in axes.split("->"))
    dtypes = [np.dtype(kind.dtype.name) for kind in types[len(given) :]]

    def one(*arguments: NDArray) -> object:
        named = (zip(names.split(","), np.shape(part)) for names, part in zip(given, arguments))
        sizes = {"": 1} | {name: size for pairs in named for name, size in pairs}
        shapes = ([sizes[name] for name in names.split(",")] for names in wanted)
        results = [*map(np.empty, shapes, dtypes)]
        function(*arguments, *results)
        shaped = [result if names else result[0] for result, names in zip(results, wanted)]
        return tuple(shaped) if len(shaped) > 1 else shaped[0]

    return cast(np.ufunc, np.vectorize(one, dtypes, signature=axes))


@contextmanager
def _signals_held() -> Iterator[None]:
    """Deliver Ctrl-C after the block: LLVM's calls back to Python swallow what it raises."""
    main, caught = threading.current_thread() is threading.main_thread(), []
    earlier = {
        stop: signal.signal(stop, lambda number, _: caught.append(number))
        for stop in (signal.SIGINT, signal.SIGTERM)
        if main and callable(signal.getsignal(stop))
    }
    try:
        yield
    finally:
        for stop, handler in earlier.items():
            signal.signal(stop, handler)
        for number in caught:
            signal.raise_signal(number)
