"""A run of bytes with named fields, so that each message is defined once for boards and host."""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Layout:
    """Each field is `name:code`, with a code of `struct`, or T for 24 bits. All are big-endian.

    They are kept as that one string, which takes a tenth of the heap that a list would.
    """

    def __init__(self, fields: str) -> None:
        pairs = [field.split(":") for field in fields.split()]
        self._fields = fields
        self._format = ">" + "".join([code for _, code in pairs]).replace("T", "3s")
        self._wide = bytes([place for place, (_, code) in enumerate(pairs) if code == "T"])
        self.size = struct.calcsize(self._format)

    def names(self) -> "list[str]":
        return self._fields.replace(":", " ").split()[::2]

    def pack(self, **values: "Any") -> bytes:
        ordered = [values[name] for name in self.names()]
        for place in self._wide:
            ordered[place] = ordered[place].to_bytes(3, "big")
        return struct.pack(self._format, *ordered)

    def unpack(self, data: bytes, offset: int = 0) -> "dict[str, Any]":
        """Raises ValueError if the data is too short."""
        if len(data) < offset + self.size:
            raise ValueError("too short")
        ordered = list(struct.unpack_from(self._format, data, offset))
        for place in self._wide:
            ordered[place] = int.from_bytes(ordered[place], "big")
        return dict(zip(self.names(), ordered))  # noqa: B905
