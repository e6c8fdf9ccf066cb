"""Compiling kernels with Numba, and keeping the machine code on disk."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
from numba.core import caching

if TYPE_CHECKING:
    from filelock import BaseFileLock

Function = TypeVar("Function", bound=Callable[..., Any])

_LONGEST_WAIT_S = 120.0  # for another process to compile one kernel, which takes seconds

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


def internal(function: Function) -> Function:
    """As `inner`, for a function that Python never calls, and which so compiles sooner."""
    return cast(Function, _dispatcher(function, fastmath=True, _nrt=False, no_cpython_wrapper=True))


def inlined(function: Function) -> Function:
    """As `internal`, for a few instructions that its callers hold in their own machine code."""
    options = {"no_cpython_wrapper": True, "forceinline": True, "_nrt": False}
    return cast(Function, _dispatcher(function, fastmath=True, **options))


def is_compiled(kernel: Any) -> bool:
    """Whether the cache holds this kernel's current machine code, for any types of argument."""
    return bool(numba.config.DISABLE_JIT or kernel._cache._cache_file._load_index())


def lock_beside(kernel: Any, name: str) -> "BaseFileLock":
    """Return a lock that is shared by all the processes that share this kernel's cache."""
    return _file_lock(Path(kernel._cache.cache_path, name))


def _kernel(function: Function, **options: bool) -> Function:
    kernel = _dispatcher(function, nogil=True, **options)
    if not numba.config.DISABLE_JIT:
        kernel._cache = _KernelCache(function)
    return cast(Function, kernel)


def _dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    kernel = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if not numba.config.DISABLE_JIT:
        # Numba would compile a callee again for each constant that is passed to it. LLVM folds them anyway.
        template_for = kernel.get_call_template
        kernel.get_call_template = lambda types, named: template_for(
            tuple(map(numba.types.unliteral, types)), named
        )
    return kernel


def _file_lock(path: Path) -> "BaseFileLock":
    from filelock import FileLock  # which would add 60 ms to every warm start

    return FileLock(path.with_name(f"{path.name}.lock"))


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """A kernel's machine code holds its callees and constants, wherever they were written.

    Numba's own cache goes stale only when the kernel's file changes. This one does when any module
    of the project that the file imports changes, directly or not.

    A process that misses the cache locks that kernel until it has saved it. So others wait and then load
    its work, while they are free to compile other kernels.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename)
        root = source.parents[function.__module__.count(".")]
        self._cache_file = _CacheFile(
            self.cache_path, self._impl.filename_base, _sources_digest(source, root)
        )
        self._lock: BaseFileLock | None = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = super().load_overload(signature, context)
        if loaded is not None:
            return loaded
        self._lock = self._lock or _file_lock(Path(self.cache_path, self._impl.filename_base))
        with suppress(OSError, NotImplementedError):  # a timeout too. Without it, work is only repeated
            self._lock.acquire(timeout=_LONGEST_WAIT_S)
        loaded = super().load_overload(signature, context)
        if loaded is not None:
            self._lock.release(force=True)
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        finally:
            if self._lock:
                self._lock.release(force=True)


class _CacheFile(caching.IndexDataCacheFile):  # type: ignore[misc]
    def save(self, key: Any, data: Any) -> None:
        """The code first and then the index, or a reader in between would load an older release's code."""
        names = self._load_index()
        name = names.setdefault(key, self._data_name(len(names) + 1))
        self._save_data(name, data)
        self._save_index(names)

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
