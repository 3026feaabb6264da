"""Let compiled code pass a named tuple as one pointer.

numba passes a tuple of arrays as every field of every array, some 150 arguments for a sweep's data and state.
That slows both compiling and running. Nothing here is statistics: in plain Python, `by_reference` does nothing.
"""

from typing import Any

from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, overload, register_model


def by_reference[T](fields: T) -> T:
    """Return a view of a named tuple that is valid while the calling kernel, which must own the tuple, runs."""
    return fields


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.target


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _FieldType(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.target[reference.target.fields.index(name)]


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    return impl_ret_borrowed(context, builder, reference.target[index], value)


@intrinsic
def _on_stack(_: Any, fields: Any) -> Any:
    return _Reference(fields)(fields), lambda _, builder, __, args: cgutils.alloca_once_value(builder, args[0])


@overload(by_reference, inline="always", strict=False)
def _by_reference(fields: Any) -> Any:
    return lambda fields: _on_stack(fields)
