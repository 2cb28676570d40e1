"""numba, set up so that a search made of many small functions compiles soon and runs fast."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

Function = TypeVar("Function", bound=Callable[..., Any])
Arrays = TypeVar("Arrays")
_OPTIONS = {"nogil": True, "error_model": "numpy"}


def compiled(function: Function, **options: bool) -> Function:
    """Compile at the first call, and keep the result on disk if there is anywhere to keep it."""
    try:
        return cast(Function, njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:
        return cast(Function, njit(**_OPTIONS, **options)(function))


def kernel(function: Function) -> Function:
    """Compile without numba's runtime: no allocation, and so no counting of references."""
    return compiled(function, _nrt=False)


def kernel_part(function: Function) -> Function:
    """Compile a function that only kernels call, once for all kinds of integer.

    Left alone, numba compiles it again for each constant and each width that it is called with.
    """
    part = njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    specialise = part.get_call_template

    def widen(kind: Any) -> Any:
        return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)

    part.get_call_template = lambda kinds, named: specialise(tuple(map(widen, kinds)), named)
    return cast(Function, part)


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
        return kind.target[kind.target.fields.index(name)]


@lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
def _load_attribute(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name)))


def _on_the_stack(typing_context: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return _Reference(target)(target), generate


# In a kernel, a named tuple of arrays is copied word by word into every call. This gives a
# stand-in that is passed as one pointer, and is good until the kernel returns.
by_reference: Callable[[Arrays], Arrays] = intrinsic(_on_the_stack)
