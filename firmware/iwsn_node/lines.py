"""The serial port's lines: `iwsn1 WORD TEXT *CRC32`. The checksum tells them from boot noise.

A board prints `state` (JSON) and, if it is a gateway, `up` (messages in base 64). It hears `ask`,
and a gateway also `host`, `bye` and `down`. Typed at a REPL, each of those is a syntax error.
"""

import binascii

PREFIX = b"iwsn1 "
MAX_LINE = 4096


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


def to_text(data: bytes) -> bytes:
    return binascii.b2a_base64(data).rstrip()


def from_text(text: bytes) -> bytes:
    try:
        return binascii.a2b_base64(text)
    except ValueError:
        return b""


def _checksum(body: bytes) -> bytes:
    return f"{binascii.crc32(body):08x}".encode()
