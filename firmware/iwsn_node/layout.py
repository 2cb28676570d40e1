"""A run of bytes with named fields, so that each message is defined once for boards and host."""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

U24 = "T"


class Layout:
    """Each field is a name and a code of `struct`, or U24. Integers are big-endian."""

    def __init__(self, *fields: "tuple[str, str]") -> None:
        self.fields = fields
        self._format = ">" + "".join("3s" if code == U24 else code for _, code in fields)
        self.size = struct.calcsize(self._format)

    def pack(self, **values: "Any") -> bytes:
        ordered = [
            values[name].to_bytes(3, "big") if code == U24 else values[name]
            for name, code in self.fields
        ]
        return struct.pack(self._format, *ordered)

    def unpack(self, data: bytes, offset: int = 0) -> "dict[str, Any]":
        """Raises ValueError if the data is too short."""
        if len(data) < offset + self.size:
            raise ValueError("too short")
        values = {}
        for place, value in enumerate(struct.unpack_from(self._format, data, offset)):
            name, code = self.fields[place]
            values[name] = int.from_bytes(value, "big") if code == U24 else value
        return values
