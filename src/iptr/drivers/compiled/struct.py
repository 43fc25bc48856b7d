"""Named arrays and numbers that compiled code reaches through one pointer, and calls through a C function pointer.

numba passes a tuple of arrays as seven words for each, and counts references to them. Among the loop's functions that
would cost more than the arithmetic.
"""

import ctypes
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, intrinsic, models, overload, register_model, unbox

CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
WORD, HEADER = 8, 5  # bytes; and the words of numba's array before its shape: owner, parent, size, item size and data
LINE = 128  # bytes, of the longest cache line in common use
VERSION = sha256(Path(__file__).read_bytes()).digest() if Path(__file__).is_file() else b""


class StructType(types.Type):
    """Its name changes with the fields and with this file, so the cache holds no code for another layout."""

    def __init__(self, fields: tuple[tuple[str, Any], ...]) -> None:
        self.places, self.words = {}, 0
        for name, kind in fields:
            self.places[name] = kind, self.words
            self.words += HEADER + 2 * kind.ndim if isinstance(kind, types.Array) else 1
        super().__init__(f"Struct_{sha256(VERSION + repr(fields).encode()).hexdigest()[:16]}")


class Struct:
    """The fields keep the types that they begin with. Compiled code may assign numbers, and write into arrays.

    Python does not see the numbers that compiled code assigns. It may replace an array between two compiled calls.
    """

    def __init__(self, **fields: Any) -> None:
        kind = StructType(tuple((name, numba.typeof(value)) for name, value in fields.items()))
        memory = np.zeros(kind.words, np.int64)
        vars(self).update(_numba_type_=kind, _memory=memory, address=memory.ctypes.data)
        for name, value in fields.items():
            setattr(self, name, value)

    @classmethod
    def packed(cls, **fields: Any) -> "Struct":
        """With copies of the arrays in one block of memory, so that two threads never write to one cache line."""
        arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
        starts = np.cumsum([LINE, *(WORD * (1 + array.nbytes // WORD) for array in arrays.values())]).tolist()
        block = np.zeros(starts[-1] + LINE, np.uint8)
        for start, (name, array) in zip(starts, arrays.items(), strict=False):
            fields[name] = np.ndarray(array.shape, array.dtype, block, start)
            fields[name][...] = array
        return cls(**fields)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the struct has no field {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        kind, place = self._numba_type_.places[name]
        if isinstance(kind, types.Array):
            words = 0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides
            self._memory[place : place + len(words)] = words
        else:
            value = np.dtype(kind.name).type(value)
            self._memory[place:].view(value.dtype)[0] = value
        vars(self)[name] = value


register_model(StructType)(models.OpaqueModel)


@unbox(StructType)
def _unbox(kind: StructType, struct: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(struct, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.places[name][0] if name in struct.places else None


def _field(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> tuple[Any, Any]:
    """The field's type and its address."""
    kind, place = struct.places[name]
    address = builder.gep(pointer, [cgutils.intp_t(WORD * place)])
    return kind, builder.bitcast(address, context.get_data_type(kind).as_pointer())


@imputils.lower_getattr_generic(StructType)
def _read(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    kind, address = _field(context, builder, struct, pointer, name)
    if not isinstance(kind, types.Array):
        return context.unpack_value(builder, kind, address)
    array = builder.load(address)
    array.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that loops read it once
    return array


@imputils.lower_setattr_generic(StructType)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    kind, address = _field(context, builder, signature.args[0], arguments[0], name)
    if isinstance(kind, types.Array):
        raise TypeError(f"compiled code may not replace the array {name}")
    context.pack_value(builder, kind, context.cast(builder, arguments[1], signature.args[1], kind), address)


def invoke(function: int, argument: int) -> int:
    """Call the `CALLBACK` at the address `function`."""
    return int(CALLBACK(int(function))(int(argument)))


@intrinsic
def _call_pointer(typing: Any, function: Any, argument: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.inttoptr(values[0], ir.FunctionType(ir.IntType(64), [cgutils.voidptr_t]).as_pointer())
        return builder.call(pointer, [builder.inttoptr(values[1], cgutils.voidptr_t)])

    return types.int64(types.int64, types.int64), generate


@overload(invoke)
def _invoke(function, argument):  # type: ignore[no-untyped-def]  # numba compares the two signatures
    return lambda function, argument: _call_pointer(function, argument)
