"""Compiling kernels with Numba, and keeping the machine code on disk."""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def compiled(function: Function) -> Function:
    """Compile with exact IEEE arithmetic."""
    return _kernel(function, fastmath=False)


def vectorised(function: Function) -> Function:
    """Compile with leave to reorder sums, which SIMD needs. For samples, never for orbits."""
    return _kernel(function, fastmath=True)


def inner(function: Function) -> Function:
    """As `vectorised`, for a function that makes no array, and so need not count references to any."""
    return _kernel(function, fastmath=True, _nrt=False)


def inlined(function: Function) -> Function:
    """As `inner`, for a few instructions that only other kernels call, and hold in their own machine code."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", fastmath=True, **options)(function))


def _kernel(function: Function, **options: bool) -> Function:
    kernel = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if not numba.config.DISABLE_JIT:
        kernel._cache = _KernelCache(function)
    return cast(Function, kernel)


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """A kernel's machine code holds its callees and constants, wherever they were written.

    Numba's own cache goes stale only when the kernel's file changes. This one does when any module
    of the project that the file imports changes, directly or not.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename)
        root = source.parents[function.__module__.count(".")]
        self._cache_file = _CacheFile(
            self.cache_path, self._impl.filename_base, _sources_digest(source, root)
        )


class _CacheFile(caching.IndexDataCacheFile):  # type: ignore[misc]
    def _load_index(self) -> Any:
        """An index names its arguments' records, and is read before it is known to be stale."""
        try:
            return super()._load_index()
        except (AttributeError, ImportError):  # one has since been renamed or moved
            return {}


@cache
def _sources_digest(source: Path, root: Path) -> bytes:
    reached = {source}
    pending = [source]
    while pending:
        imported = _imported_files(pending.pop(), root) - reached
        reached |= imported
        pending += imported
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(reached))).digest()


@cache
def _imported_files(source: Path, root: Path) -> frozenset[Path]:
    """The files under `root` that `source` names in `from ... import ...`, the project's only form."""
    candidates = []
    for module, names in _IMPORT.findall(source.read_bytes()):
        path = root.joinpath(*module.decode().split("."))
        if path.is_dir():
            candidates += [path / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)]
        else:
            candidates.append(path.with_suffix(".py"))
    package = root / source.relative_to(root).parts[0]
    return frozenset(path for path in candidates if path.is_relative_to(package) and path.is_file())


@contextmanager
def compile_lock() -> Iterator[None]:
    """Let one process compile while the others wait to load its work.

    The lock is taken at the first kernel that is not in the cache, so warm starts never wait.
    """
    with ExitStack() as held, event.install_listener("numba:compile", _LockOnCompile(held)):
        yield


class _LockOnCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, held: ExitStack) -> None:
        self._held = held
        self._is_taken = False

    def on_start(self, _: object) -> None:
        if sys.platform != "win32" and not self._is_taken:
            import fcntl

            self._is_taken = True
            with suppress(OSError):  # without a lock the work is only repeated
                folder = os.open(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parent, os.O_RDONLY)
                self._held.callback(os.close, folder)
                fcntl.flock(folder, fcntl.LOCK_EX)

    def on_end(self, _: object) -> None:
        """The lock is held until every kernel is compiled."""
