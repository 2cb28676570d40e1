"""The serial port's lines. Checksums tell them from boot noise, and at a REPL none does anything.

Any board prints `iwsn1 state JSON *CRC32`, and hears `iwsn1 ask - *CRC32`. Messages cross a
gateway's port in parcels: `~2`, two hexadecimal digits that count the groups of four characters to
come, and in base 64 a byte of flags, a number, the messages and a CRC-32.

The chip's input ring holds 260 bytes and overflows in silence. So the host numbers its parcels, the
gateway's own bear the last number that it has read, and the host sends no more until then.
"""

import binascii

PREFIX = b"iwsn1 "
MAX_LINE = 4096
BYTES_PER_MS = 11  # at 115,200 baud

_MARK = b"~2"
# The bytes of messages in a host's parcel, which is then 245 characters long.
PARCEL_ROOM = 174
OLD = 1  # its messages are of version 1
BYE = 2  # the host is leaving
CONGESTED = 4  # the host expects congestion, which the gateway might otherwise see too late


def make_line(word: bytes, text: bytes = b"-") -> bytes:
    body = PREFIX + word + b" " + text
    return body + b" *" + _checksum(body)


def parse_line(line: bytes) -> "tuple[bytes, bytes]":
    """The word and the text; both empty unless the line, after any noise, is whole."""
    start = line.find(PREFIX)
    while start >= 0:
        whole = line[start:].rstrip()
        parts = whole[len(PREFIX) : -10].split(b" ", 1)
        if len(parts) == 2 and whole[-10:] == b" *" + _checksum(whole[:-10]):
            return parts[0], parts[1]
        start = line.find(PREFIX, start + 1)
    return b"", b""


def make_parcel(flags: int, number: int, payload: bytes) -> bytes:
    data = bytes([flags, number]) + payload
    text = to_text(data + binascii.crc32(data).to_bytes(4, "big"))
    return _MARK + binascii.hexlify(bytes([len(text) // 4])) + text


def parse_parcel(line: bytes) -> "tuple[int, int, bytes] | None":
    """The flags, the number and the messages, if the line ends in a whole parcel."""
    start = line.rfind(_MARK)
    data = from_text(line[start + 4 :].rstrip()) if start >= 0 else b""
    if len(data) < 6 or binascii.crc32(data[:-4]).to_bytes(4, "big") != data[-4:]:
        return None
    return data[0], data[1], data[2:-4]


def announced(start: bytes) -> int:
    """If these four bytes begin a host's parcel, how many more belong to it, with its newline."""
    if start[:2] != _MARK or len(start) < 4:
        return 0
    try:
        groups = binascii.unhexlify(start[2:])[0]
    except ValueError:
        return 0
    return 4 * groups + 1 if 3 * groups <= PARCEL_ROOM + 6 else 0


def to_text(data: bytes) -> bytes:
    return binascii.b2a_base64(data).rstrip()


def from_text(text: bytes) -> bytes:
    try:
        return binascii.a2b_base64(text)
    except ValueError:
        return b""


def _checksum(body: bytes) -> bytes:
    return f"{binascii.crc32(body):08x}".encode()
