"""Up to eight values from Modbus RTU devices on RS-485. The host scales them."""

import struct
import time

import machine

DECLARATION = {
    "names": {"modbus": "(rs485)?modbus(rtu)?(rs485|overrs485)?|rs485(rtu)?|mbrtu"},
    "pins": {"TX": "output", "RX": "input"},
    "optional_pins": {"DE": "output"},
    "settings": {
        "baud": (1200, 2400, 4800, 9600, 14400, 19200, 38400, 57600, 115200),
        "parity": ("none", "even", "odd"),
        "stop_bits": (1, 2),
        # Eight silent devices must not outlast the watchdog.
        "timeout_ms": {"from": 20, "to": 2500},
    },
    "values": "registers",
    "read_ms": 50,
    "needs": "uart",
    "hardware": ("RS-485 transceiver for 3.3 V",),
    "part": "modbus",
}
VALUES = {"value": ""}
PINS = (13, 14)
UART = 1
BAUD = 9600
PARITY = "none"
STOP_BITS = 1
TIMEOUT_MS = 1000
# Each value's name, its device, the function that reads it, its first register from 0, its code
# for `struct`, and whether the words, and the bytes in each word, come lowest first.
REGISTERS = (("value", 1, 3, 0, "H", False, False),)

_LAST_BIT_FUNCTION = 2
_EXCEPTION = 0x80
_EXCEPTIONS = {
    1: "illegal function",
    2: "no such register",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
}
# Frames are 3.5 characters of 11 bits apart, and never less than 1.75 ms.
_GAP_MS = max(2, 38_500 // BAUD + 1) + 1


def read() -> "dict[str, float | OSError]":
    uart = machine.UART(
        UART,
        baudrate=BAUD,
        parity={"none": None, "even": 0, "odd": 1}[PARITY],
        stop=STOP_BITS,
        tx=PINS[0],
        rx=PINS[1],
    )
    values: dict[str, float | OSError] = {}
    # A device that was late is left alone, or its reply would be taken for the next one.
    silent: dict[int, OSError] = {}
    for name, address, function, register, code, low_word_first, low_byte_first in REGISTERS:
        try:
            if address in silent:
                raise silent[address]
            data = _ask(uart, address, function, register, struct.calcsize(">" + code) // 2)
            if data is None:
                raise silent.setdefault(address, OSError(f"no reply from address {address}"))
            if function > _LAST_BIT_FUNCTION:
                data = _highest_first(data, low_word_first, low_byte_first)
            values.update(_decoded(name, code, data, address))
        except OSError as error:
            values[name] = error
    return values


def _ask(uart: machine.UART, address: int, function: int, first: int, count: int) -> "bytes | None":
    """The registers' bytes, or None if nothing comes. A bit comes as a register of 0 or 1."""
    request = _with_crc(struct.pack(">BBHH", address, function, first, count))
    size = 2 * count if function > _LAST_BIT_FUNCTION else 1
    _send(uart, request)
    reply = _receive(uart, request, 5 + size)
    if not reply:
        return None
    if reply != _with_crc(reply[:-2]):
        raise OSError(f"bad CRC from address {address}")
    if reply[:2] == bytes([address, function | _EXCEPTION]):
        meaning = _EXCEPTIONS.get(reply[2], "see its manual")
        raise OSError(f"exception {reply[2]} from address {address}: {meaning}")
    if reply[:3] != bytes([address, function, size]) or len(reply) != 5 + size:
        raise OSError(f"a wrong reply to address {address}: is there another master?")
    return reply[3:-2] if size > 1 else bytes([0, reply[3] & 1])


def _send(uart: machine.UART, request: bytes) -> None:
    time.sleep_ms(_GAP_MS)
    uart.read()  # What has come since the last reply is noise, or is late.
    driver = machine.Pin(PINS[2], machine.Pin.OUT, value=1) if len(PINS) > 2 else None
    uart.write(request)
    uart.flush()
    if driver:
        driver.value(0)


def _receive(uart: machine.UART, request: bytes, size: int) -> bytes:
    """A whole reply, or what has come of it in the time."""
    heard, began = b"", time.ticks_ms()
    while True:
        late = time.ticks_diff(time.ticks_ms(), began) > TIMEOUT_MS + size * _GAP_MS // 3
        # A transceiver may make a zero of turning round, and may hear its own request.
        heard = (heard + (uart.read() or b"")).lstrip(b"\x00")
        reply = heard[len(request) :].lstrip(b"\x00") if heard.startswith(request) else heard
        wanted = 5 if reply[1:] and reply[1] & _EXCEPTION else size
        may_be_echo = request.startswith(heard)
        if late or (len(reply) >= wanted and not may_be_echo):
            return reply[:wanted]
        time.sleep_ms(2)


def _with_crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return frame + struct.pack("<H", crc)


def _highest_first(data: bytes, low_word_first: bool, low_byte_first: bool) -> bytes:
    count = len(data) // 2
    words = list(struct.unpack(("<" if low_byte_first else ">") + "H" * count, data))
    if low_word_first:
        words.reverse()
    return struct.pack(">" + "H" * count, *words)


def _decoded(name: str, code: str, data: bytes, address: int) -> "dict[str, float]":
    """A reading holds signed 32-bit numbers. The host joins the halves, and knows the sign."""
    if code in "qQ":
        high, low = struct.unpack(">ii", data)
        return {name: low, name + ".high": high}
    value = struct.unpack(">i" if code == "I" else ">" + code, data)[0]
    if code in "fd" and not -3.4e38 < value < 3.4e38:
        raise OSError(f"address {address} gives no number: its sensor may have failed")
    return {name: value}
