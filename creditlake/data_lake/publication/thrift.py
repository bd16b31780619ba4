"""Read and write Thrift's compact protocol, in which a Parquet footer is encoded.

The Parquet libraries can read a footer, but cannot change the offsets in it. This module needs no schema, so a field
that it does not know is written back as it was read.
"""

import io
from typing import Any, NamedTuple

_TRUE, _FALSE, _BYTE, _I16, _I32, I64, _DOUBLE, _BINARY, _LIST = range(1, 10)
_STRUCT = 12
_FIXED_SIZES = {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}  # A Boolean takes a byte only as an item of a list.
_LONG_LIST = 15  # The length of a shorter list shares a byte with the type of its items.
_MAX_ID_STEP = 15  # A field's id shares a byte with its type if it is at most this far from the id before.


class Field(NamedTuple):
    type: int
    value: Any


class Items(NamedTuple):
    """A list, and the type of its items."""

    type: int
    values: list[Any]


Struct = dict[int, Field]  # by the field's id


def decode(data: bytes) -> Struct:
    """Return the struct that `data` encodes. Raise ValueError if it is malformed."""
    try:
        return _read_struct(io.BytesIO(data))
    except (IndexError, OverflowError, RecursionError) as error:
        raise ValueError("the Thrift struct is malformed") from error


def encode(struct: Struct) -> bytes:
    out = bytearray()
    _write_struct(out, struct)
    return bytes(out)


def encode_around(struct: Struct, field_id: int, length: int) -> tuple[bytes, bytes]:
    """Encode a struct that has a list of `length` structs in this field, and return the bytes before and after them."""
    struct = struct | {field_id: Field(_LIST, Items(_STRUCT, [{}] * length))}
    # An empty struct takes one byte, and so does the end of the outer one.
    start = len(encode({key: field for key, field in struct.items() if key <= field_id})) - length - 1
    encoded = encode(struct)
    return encoded[:start], encoded[start + length :]


def _read_struct(source: io.BytesIO) -> Struct:
    struct = {}
    field_id = 0
    while header := source.read(1)[0]:
        step, kind = divmod(header, 16)
        field_id = field_id + step if step else _read_value(source, _I16)
        struct[field_id] = Field(kind, None if kind in (_TRUE, _FALSE) else _read_value(source, kind))
    return struct


def _read_value(source: io.BytesIO, kind: int) -> Any:
    if kind in (_I16, _I32, I64):
        zigzag = _read_varint(source)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind == _STRUCT:
        return _read_struct(source)
    if kind == _BINARY:
        return source.read(_read_varint(source))
    if kind == _LIST:
        length, item_kind = divmod(source.read(1)[0], 16)
        if length == _LONG_LIST:
            length = _read_varint(source)
        return Items(item_kind, [_read_value(source, item_kind) for _ in range(length)])
    if kind in _FIXED_SIZES and (data := source.read(_FIXED_SIZES[kind])):
        return data
    raise ValueError(f"a value of the Thrift type {kind} cannot be read")  # Parquet uses no sets or maps.


def _read_varint(source: io.BytesIO) -> int:
    number = shift = 0
    while (byte := source.read(1)[0]) & 0x80:
        number |= (byte & 0x7F) << shift
        shift += 7
    return number | byte << shift


def _write_struct(out: bytearray, struct: Struct) -> None:
    previous_id = 0
    for field_id, (kind, value) in sorted(struct.items()):
        if 0 < field_id - previous_id <= _MAX_ID_STEP:
            out.append((field_id - previous_id) << 4 | kind)
        else:
            out.append(kind)
            _write_value(out, _I16, field_id)
        if kind not in (_TRUE, _FALSE):
            _write_value(out, kind, value)
        previous_id = field_id
    out.append(0)


def _write_value(out: bytearray, kind: int, value: Any) -> None:
    if kind in (_I16, _I32, I64):
        _write_varint(out, (value << 1) ^ (value >> 63))
    elif kind == _LIST:
        out.append(min(len(value.values), _LONG_LIST) << 4 | value.type)
        if len(value.values) >= _LONG_LIST:
            _write_varint(out, len(value.values))
        for item in value.values:
            _write_value(out, value.type, item)
    elif kind == _STRUCT:
        _write_struct(out, value)
    else:
        if kind == _BINARY:
            _write_varint(out, len(value))
        out += value


def _write_varint(out: bytearray, number: int) -> None:
    while number >= 0x80:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    out.append(number)
