"""A node's messages under its own key: AES-128 in counter mode, and then HMAC-SHA256.

The host runs this same code. docs/internals/protocol.md says why no counter block comes twice.
"""

import hashlib

from iwsn_node.messages import DOWN, ORDER, REQUEST, TAG_SIZE, UP

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from iwsn_node.hardware import Cipher

# Heads change the head and the delay on the way, so the tag starts after them.
_UP_FIXED = UP.size - 9
_DOWN_FIXED = DOWN.size - 1


def xor(a: bytes, b: bytes) -> bytes:
    """Of equal lengths. As integers, which is many times faster than byte by byte."""
    return (int.from_bytes(a, "big") ^ int.from_bytes(b, "big")).to_bytes(len(a), "big")


class Hmac:
    """HMAC-SHA256 (RFC 2104). Stock MicroPython has no hmac module."""

    def __init__(self, key: bytes) -> None:
        if len(key) > 64:
            key = hashlib.sha256(key).digest()
        key += bytes(64 - len(key))
        self._inner = xor(key, b"\x36" * 64)
        self._outer = xor(key, b"\x5c" * 64)

    def digest(self, data: bytes) -> bytes:
        return hashlib.sha256(self._outer + hashlib.sha256(self._inner + data).digest()).digest()

    def fits(self, data: bytes, tag: bytes) -> bool:
        """Every byte is compared, so that the time taken says nothing of the tag."""
        expected = self.digest(data)[: len(tag)]
        return not int.from_bytes(expected, "big") ^ int.from_bytes(tag, "big")


def derive(key: bytes, purpose: bytes) -> bytes:
    """32 bytes of HKDF-Expand (RFC 5869)."""
    return Hmac(key).digest(purpose + b"\x01")


class Seal:
    """`open_up` and `open_down` take what `messages.split` gives, and return None for a forgery."""

    def __init__(self, key: bytes, aes: "Callable[[bytes], Cipher]") -> None:
        self._cipher = aes(derive(key, b"encrypt")[:16])
        self._hmac = Hmac(derive(key, b"authenticate"))

    def up(self, node: int, head: int, session: bytes, counter: int, body: bytes) -> bytes:
        size = UP.size + len(body) + TAG_SIZE
        start = UP.pack(
            size=size, node=node, head=head, delay=0, waited=0, session=session, counter=counter
        )
        nonce = b"U" + start[_UP_FIXED:]
        secret = self.crypt(nonce, body)
        return start + secret + self._hmac.digest(nonce + secret)[:TAG_SIZE]

    def open_up(self, message: bytes) -> "bytes | None":
        if not self._hmac.fits(b"U" + message[_UP_FIXED:-TAG_SIZE], message[-TAG_SIZE:]):
            return None
        return self.crypt(b"U" + message[_UP_FIXED : UP.size], message[UP.size : -TAG_SIZE])

    def down(self, node: int, head: int, session: bytes, kind: int, body: bytes) -> bytes:
        """It is good in that one session of the node, which is in the tag and is not sent."""
        size = DOWN.size + len(body) + TAG_SIZE
        start = DOWN.pack(size=size, node=node, head=head, kind=kind)
        message = start + self._crypt_down(session, kind, body)
        return message + self._hmac.digest(b"D" + session + message[_DOWN_FIXED:])[:TAG_SIZE]

    def open_down(self, message: bytes, session: bytes) -> "bytes | None":
        signed = b"D" + session + message[_DOWN_FIXED:-TAG_SIZE]
        if not self._hmac.fits(signed, message[-TAG_SIZE:]):
            return None
        return self._crypt_down(session, message[_DOWN_FIXED], message[DOWN.size : -TAG_SIZE])

    def crypt(self, nonce: bytes, data: bytes) -> bytes:
        """Counter mode, from the block that is the nonce padded with zeros. Up to 4 kB."""
        start = nonce + bytes(15 - len(nonce))
        blocks = b"".join([start + bytes([index]) for index in range(len(data) // 16 + 1)])
        return xor(data, self._cipher.encrypt(blocks)[: len(data)])

    def _crypt_down(self, session: bytes, kind: int, body: bytes) -> bytes:
        """A confirmation holds no secret. A request's order and salt are its nonce."""
        if kind != REQUEST:
            return body
        order = body[: ORDER.size]
        return order + self.crypt(b"D" + session + order, body[ORDER.size :])
