"""numba, set up so that a search made of many small functions compiles soon and runs fast."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, njit, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_jitable,
    register_model,
    type_callable,
)

from iwsn.caches import writable_cache

Function = TypeVar("Function", bound=Callable[..., Any])
Arrays = TypeVar("Arrays")
INTERPRETING = ContextVar("INTERPRETING", default=False)
_PACKAGE = Path(__file__).parent
_CONSTANTS_IN_KERNELS = ("arrays.py", "placement/search/tuning.py")


@cache
def cache_folder() -> Path | None:
    """Where compiled code is kept, if anywhere can be written.

    numba notices an edit only in the file of the function that Python calls, so the folder is
    named for the content of every file that goes into compiled code.
    """
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for name in _CONSTANTS_IN_KERNELS:
        digest.update((_PACKAGE / name).read_bytes())
    for path in sorted([*_PACKAGE.glob("placement/**/*.py"), *_PACKAGE.glob("radio/*.py")]):
        if b"@kernel" in (source := path.read_bytes()):
            digest.update(source)
    chosen = Path(config.CACHE_DIR) if config.CACHE_DIR else None
    return writable_cache("solver", digest.hexdigest(), chosen)


def compiled(function: Function, **options: bool) -> Function:
    """Compile at the first call, and keep the result on disk if there is anywhere to keep it."""
    folder, usual = cache_folder(), config.CACHE_DIR
    config.CACHE_DIR = str(folder or "")
    try:
        fast = njit(cache=bool(folder), nogil=True, error_model="numpy", **options)(function)
    finally:
        config.CACHE_DIR = usual

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return function(*map(_for_python, arguments)) if INTERPRETING.get() else fast(*arguments)

    return cast(Function, call)


@contextmanager
def interpreted() -> Iterator[None]:
    """Have this thread run kernels as plain Python: at once, but some fifty times as slowly."""
    token = INTERPRETING.set(True)
    try:
        yield
    finally:
        INTERPRETING.reset(token)


def _for_python(value: Any) -> Any:
    """The same memory, in forms that Python indexes quickly and whose records have attributes."""
    if isinstance(value, tuple):
        return type(value)(*map(_for_python, value))
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names is None:
        return value.data
    return list((_structure(value.dtype) * len(value)).from_buffer(value))


@cache
def _structure(record: "np.dtype[Any]") -> Any:
    return np.ctypeslib.as_ctypes_type(record)


def kernel(function: Function) -> Function:
    """Compile without numba's runtime: no allocation, and so no counting of references."""
    return compiled(function, _nrt=False)


def kernel_part(function: Function) -> Function:
    """A function that kernels call. To Python it stays a plain function."""
    options = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, register_jitable(**options)(function))


@kernel_part
def wide(number: int) -> int:
    """A narrow integer as a full one. numba compiles a function again for each width it gets."""
    return number + 0


class _Reference(types.Type):  # type: ignore[misc]
    """A pointer to a named tuple, with the tuple's attributes."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference({target})")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _ReferenceAttributes(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        member = kind.target[kind.target.fields.index(name)]
        return _Reference(member) if isinstance(member, types.BaseNamedTuple) else member


@lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
def _load_attribute(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    member = cgutils.gep_inbounds(builder, pointer, 0, index)
    return member if isinstance(kind.target[index], types.BaseNamedTuple) else builder.load(member)


def by_reference(arrays: Arrays) -> Arrays:
    """In a kernel, a named tuple of arrays is copied word by word into every call.

    This gives a stand-in that is passed as one pointer, and is good until the kernel returns.
    """
    return arrays


@type_callable(by_reference)  # type: ignore[untyped-decorator]
def _type_reference(context: Any) -> Any:
    return lambda arrays: _Reference(arrays)


@lower_builtin(by_reference, types.BaseNamedTuple)  # type: ignore[untyped-decorator]
def _put_on_the_stack(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.alloca_once_value(builder, values[0])
