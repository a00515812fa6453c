"""Compiled kernels on disk: never stale, and never a reason for a run to fail.

Numba's own cache notices a change to a kernel's file only, and must be writable even to be read.
Here each kernel has a folder, under a digest of all the core's source and of what else decides the
machine code. A folder is filled under another name, and then named after a digest of its contents.
So it is whole or it is passed over, it is never written to again, and no process needs a lock.
"""

from __future__ import annotations

import hashlib
import logging
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

import numba
import numpy as np
from numba.core import caching, config, registry
from numba.misc.appdirs import AppDirs

_CORE = Path(__file__).parents[1]
_INSTALLED = _CORE / "__pycache__"
_PREFIX = "msab-kernels-"
_Built = TypeVar("_Built")


def built(function: Callable[..., object], build: Callable[[bool], _Built]) -> _Built:
    """A kernel from the cache, or else compiled and kept. ``build`` takes Numba's ``cache``."""
    name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
    name += f"-{function.__code__.co_firstlineno}"
    for folder in (found for home in _homes() for found in _listed(home, f"{name}-")):
        with suppress(OSError):
            if folder.name == f"{name}-{_digest_of(folder.iterdir())}":
                with _kept_in(function, folder):
                    return build(True)
            shutil.rmtree(folder)
    _say("compiling for this machine, which takes up to half a minute, once")
    for home in _homes():
        draft = home / f".{uuid.uuid4().hex}"
        try:
            _make(draft)
            with _kept_in(function, draft):
                kernel = build(True)
            with suppress(OSError):  # Another process was first.
                draft.rename(home / f"{name}-{_digest_of(draft.iterdir())}")
            return kernel
        except OSError:
            continue
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    _say("every start compiles, until NUMBA_CACHE_DIR names a folder that it can write to")
    return build(False)


@cache
def _homes() -> list[Path]:
    """The folders for this source and this machine, in Numba's own order of preference."""
    target = registry.cpu_target.target_context.codegen().magic_tuple()
    versions = sys.implementation.cache_tag, numba.__version__, np.__version__
    machine = repr((target, versions, config.BOUNDSCHECK, int(config.OPT))).encode()
    own = Path(_PREFIX + _digest_of(_CORE.rglob("*.py")), hashlib.sha256(machine).hexdigest()[:16])
    roots = config.CACHE_DIR, _INSTALLED, AppDirs("numba", appauthor=False).user_cache_dir
    return [Path(root).absolute() / own for root in roots if root]


def _digest_of(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"\0".join(map(Path.read_bytes, sorted(files)))).hexdigest()[:16]


def _listed(folder: Path, prefix: str) -> list[Path]:
    with suppress(OSError):
        return [folder / name for name in sorted(os.listdir(folder)) if name.startswith(prefix)]
    return []


def _make(draft: Path) -> None:
    """Make a folder. In the installation, those of earlier source can serve nobody, and go."""
    draft.mkdir(parents=True)
    if _INSTALLED in draft.parents:
        for earlier in {*_listed(_INSTALLED, _PREFIX)} - {*draft.parents}:
            shutil.rmtree(earlier, ignore_errors=True)


@dataclass(frozen=True)
class _Locator:
    """Tells Numba where one function's files are, in the words of its own locators."""

    function: Callable[..., object]
    folder: Path

    def from_function(self, function: object, _: str) -> _Locator | None:
        return self if function is self.function else None

    def get_cache_path(self) -> str:
        return str(self.folder)

    def get_source_stamp(self) -> str:
        return ""

    get_disambiguator = ensure_cache_path = get_source_stamp


@contextmanager
def _kept_in(function: Callable[..., object], folder: Path) -> Iterator[None]:
    locators = vars(caching.CacheImpl)["_locator_classes"]
    locators.insert(0, locator := _Locator(function, folder))
    try:
        yield
    finally:
        locators.remove(locator)


@cache
def _say(news: str) -> None:
    logging.getLogger("stonesoup_msab").warning("stonesoup-msab: %s", news)
