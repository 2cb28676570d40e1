"""The checksums of the parts, worked bit by bit as their data sheets draw them."""


def _remainder(bits: str, polynomial: int, start: int) -> int:
    """A CRC-8 as a datasheet draws it: a shift register that takes one bit at a time."""
    register = start
    for bit in bits:
        feedback = register >> 7 ^ int(bit)
        register = (register << 1 ^ polynomial * feedback) & 0xFF
    return register


def dallas_crc(data: bytes) -> int:
    """x^8 + x^5 + x^4 + 1, with the lowest bit first."""
    bits = "".join(f"{byte:08b}"[::-1] for byte in data)
    return int(f"{_remainder(bits, 0x31, 0):08b}"[::-1], 2)


def sensirion_crc(data: bytes) -> int:
    """The same polynomial from 0xFF, with the highest bit first."""
    return _remainder("".join(f"{byte:08b}" for byte in data), 0x31, 0xFF)


def modbus_crc(data: bytes) -> bytes:
    """x^16 + x^15 + x^2 + 1 from all ones, with the lowest bit first, and the low byte first."""
    register = 0xFFFF
    for bit in "".join(f"{byte:08b}"[::-1] for byte in data):
        feedback = register >> 15 ^ int(bit)
        register = (register << 1 ^ 0x8005 * feedback) & 0xFFFF
    return int(f"{register:016b}"[::-1], 2).to_bytes(2, "little")
