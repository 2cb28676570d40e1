"""A run of bytes with named fields, so that each message is defined once for boards and host."""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Layout:
    """Each field is `name:code`, with a code of `struct`, or T for 24 bits. All are big-endian.

    They are kept as one string, which takes a tenth of the heap that tuples would.
    """

    def __init__(self, fields: str) -> None:
        self._fields = fields
        codes = "".join([code for _, code in self.fields()])
        self._format = ">" + codes.replace("T", "3s")
        self.size = struct.calcsize(self._format)

    def fields(self) -> "list[list[str]]":
        return [field.split(":") for field in self._fields.split()]

    def pack(self, **values: "Any") -> bytes:
        ordered = [
            values[name].to_bytes(3, "big") if code == "T" else values[name]
            for name, code in self.fields()
        ]
        return struct.pack(self._format, *ordered)

    def unpack(self, data: bytes, offset: int = 0) -> "dict[str, Any]":
        """Raises ValueError if the data is too short."""
        if len(data) < offset + self.size:
            raise ValueError("too short")
        values, unpacked = {}, struct.unpack_from(self._format, data, offset)
        for place, (name, code) in enumerate(self.fields()):
            value = unpacked[place]
            values[name] = int.from_bytes(value, "big") if code == "T" else value
        return values
