"""The registers of a MAX31865 or a MAX31856, on SPI in mode 1."""

from machine import Pin, SoftSPI

_WRITE = 0x80


class Registers:
    def __init__(self, pins: "tuple[int, ...]") -> None:
        clock, into_part, from_part, select = pins
        self._select = Pin(select, Pin.OUT, value=1)
        self._bus = SoftSPI(
            baudrate=200_000,
            polarity=0,
            phase=1,
            sck=Pin(clock),
            mosi=Pin(into_part),
            miso=Pin(from_part),
        )

    def write(self, first: int, *values: int) -> None:
        self._exchange(bytes([_WRITE | first]) + bytes(values))

    def read(self, first: int, count: int) -> bytearray:
        return self._exchange(bytes([first]) + bytes(count))[1:]

    def _exchange(self, data: bytes) -> bytearray:
        answer = bytearray(len(data))
        self._select.value(0)
        self._bus.write_readinto(data, answer)
        self._select.value(1)
        return answer
