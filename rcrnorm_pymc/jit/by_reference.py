"""Let compiled code pass a named tuple as one pointer.

numba passes a tuple of arrays as every field of every array, some 150 arguments for a sweep's data and state.
That slows both compiling and running. Nothing here is statistics: a reference has the same fields as its tuple.
"""

import ctypes
import struct
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    overload,
    register_model,
    unbox,
)


def by_reference[T](fields: T) -> T:
    """Return a view of a named tuple that a kernel takes in about a microsecond, however many arrays it holds.

    One that is made inside a kernel is valid while that kernel, which must own the tuple, runs.
    """
    return _Packed(fields)  # type: ignore[return-value]


def _packed(value: Any) -> tuple[str, list[Any]]:
    """Return the `struct` format and the numbers of a value as numba lays it out in memory. Zeros stand for owners."""
    if isinstance(value, tuple):
        formats, numbers = zip(*map(_packed, value), strict=True)
        return f"0Q{''.join(formats)}0Q", [number for part in numbers for number in part]
    if isinstance(value, bool | int | float):
        return "?" if isinstance(value, bool) else "q" if isinstance(value, int) else "d", [value]
    if isinstance(value, np.ndarray):
        words = [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]
    elif isinstance(value, np.record):
        words = [np.frombuffer(value, np.uint8).ctypes.data]
    elif isinstance(value, np.random.Generator):
        bits = value.bit_generator.ctypes
        pointers = (bits.state, bits.next_uint64, bits.next_uint32, bits.next_double)
        words = [0, bits.state_address, *(ctypes.cast(each, ctypes.c_void_p).value for each in pointers), 0, 0, 0]
    else:
        words = [value._address]
    return "q" * len(words), words


class _Packed:
    """A named tuple with a copy in numba's layout, which points to the same arrays."""

    def __init__(self, fields: Any) -> None:
        layout, numbers = _packed(fields)
        vars(self).update(fields._asdict())
        self._memory = np.frombuffer(struct.pack(layout, *numbers), np.int64).copy()
        self._address, self._numba_type_ = self._memory.ctypes.data, _Reference(numba.typeof(fields))


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.target

    def __hash__(self) -> int:
        return hash(self.name)  # numba would hash every field's type, each time that a kernel is looked up.


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@unbox(_Reference)
def _take_address(reference: _Reference, packed: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(packed, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), c.context.get_value_type(reference))
    c.pyapi.decref(address)
    return NativeValue(pointer)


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
