"""The ESP32 family, and which of it a MicroPython image is for."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from iwsn.errors import InputError
from iwsn.files import read_bytes
from iwsn.parts.pins import Pinout

IMAGE_MAGIC = 0xE9
# What an EUI-64 has between the two halves of the MAC.
EUI64_FILLER = b"\xff\xfe"
_MAX_IMAGE_BYTES = 16 << 20


@dataclass(frozen=True)
class Chip:
    name: str  # as esptool's --chip takes it
    image_id: int
    offset: int  # where the image goes
    pinout: Pinout = field(compare=False, repr=False)
    # What MicroPython's heap can grow to while the radio still has room: twice its first size.
    heap_kb: int = 128
    uarts: int = 2  # of which the first is the console
    has_counter: bool = True
    # `flash` refuses an older MicroPython, for this reason.
    least_micropython: tuple[tuple[int, int], str] | None = None
    # The first MicroPython in which a pin can wake it.
    pin_wakes_from: tuple[int, int] = (1, 21)

    @property
    def title(self) -> str:
        return f"ESP32-{self.name[5:].upper()}".rstrip("-")

    @property
    def download(self) -> str:
        """The page with this chip's generic image."""
        return "https://micropython.org/download/" + self.title.replace(
            "ESP32", "ESP32_GENERIC"
        ).replace("-", "_")

    @property
    def has_wifi(self) -> bool:
        return self.name != "esp32h2"

    @property
    def has_eui64(self) -> bool:
        """The chips with an 802.15.4 radio do."""
        return self.name in ("esp32c5", "esp32c6", "esp32h2")


_ESP32_PINS = Pinout(
    gpios=(*range(20), 20, 21, 22, 23, 25, 26, 27, *range(32, 40)),
    flash=range(6, 12),
    adc1=range(32, 40),
    adc2=(0, 2, 4, 12, 13, 14, 15, 25, 26, 27),
    input_only=range(34, 40),
    wake=(0, 2, 4, 12, 13, 14, 15, 25, 26, 27, *range(32, 40)),
    console=(1, 3),
    awkward=(0, 2, 5, 12, 15, 16, 17, 20, 37, 38),
)
_S2_PINS = Pinout(
    gpios=(*range(22), *range(26, 47)),
    flash=range(27, 33),
    adc1=range(1, 11),
    adc2=range(11, 21),
    input_only=(46,),
    wake=range(22),
    awkward=(0, 19, 20, 26, 43, 44, 45, 46),
)
_S3_PINS = Pinout(
    gpios=(*range(22), *range(26, 49)),
    flash=range(27, 33),
    adc1=range(1, 11),
    adc2=range(11, 21),
    wake=range(22),
    awkward=(0, 3, 19, 20, 26, *range(33, 38), 43, 44, 45, 46),
)
_C2_PINS = Pinout(
    gpios=range(21),
    flash=range(11, 18),
    adc1=range(5),
    wake=range(6),
    console=(19, 20),
    awkward=(8, 9),
)
# Its one pin of ADC2 is unreliable, and ESP-IDF does not offer it.
_C3_PINS = Pinout(
    gpios=range(22),
    flash=range(12, 18),
    adc1=range(5),
    wake=range(6),
    awkward=(2, 8, 9, 11, 18, 19, 20, 21),
)
_C5_PINS = Pinout(
    gpios=range(29),
    flash=range(16, 23),
    adc1=range(1, 7),
    wake=range(8),
    awkward=(2, 7, 11, 12, 13, 14, 15, 27, 28),
)
_C6_PINS = Pinout(
    gpios=range(31),
    flash=range(24, 31),
    adc1=range(7),
    wake=range(8),
    awkward=(4, 5, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17),
)
_H2_PINS = Pinout(
    gpios=range(28),
    flash=range(15, 22),
    adc1=range(1, 6),
    wake=range(7, 15),
    awkward=(2, 3, 6, 7, 8, 9, 23, 24, 25, 26, 27),
)
_NO_TIMER = (1, 26), "its timer does not run, and so an update that fails could not go back"
_NO_WIFI = (1, 26), "Wi-Fi has been known not to start"

CHIPS = {
    chip.name: chip
    for chip in (
        Chip("esp32", 0, 0x1000, _ESP32_PINS, heap_kb=109, uarts=3),
        Chip("esp32s2", 2, 0x1000, _S2_PINS, least_micropython=_NO_WIFI),
        Chip("esp32s3", 9, 0, _S3_PINS, uarts=3),
        Chip("esp32c2", 12, 0, _C2_PINS, heap_kb=72, has_counter=False, pin_wakes_from=(1, 27)),
        Chip("esp32c3", 5, 0, _C3_PINS, has_counter=False, pin_wakes_from=(1, 27)),
        Chip("esp32c5", 23, 0x2000, _C5_PINS),
        Chip("esp32c6", 13, 0, _C6_PINS, least_micropython=_NO_TIMER),
        Chip("esp32h2", 16, 0, _H2_PINS),
    )
}


def chip_named(text: str) -> Chip | None:
    """The chip for ESP32-C3, esp32c3 or c3."""
    return CHIPS.get("esp32" + text.lower().replace("-", "").removeprefix("esp32"))


def image_chip(start: bytes) -> Chip | None:
    """The chip that an image's first bytes name."""
    if len(start) < 24 or start[0] != IMAGE_MAGIC:
        return None
    return next(
        (
            chip
            for chip in CHIPS.values()
            if chip.image_id == int.from_bytes(start[12:14], "little")
        ),
        None,
    )


@dataclass(frozen=True)
class Image:
    path: Path
    chip: Chip
    size: int
    sha256: str

    @classmethod
    def read(cls, path: Path) -> "Image":
        content = read_bytes(path, _MAX_IMAGE_BYTES)
        chip = image_chip(content)
        # An .app-bin has the same header, and then the application's own magic word.
        if chip is None or content[32:36] == b"\x32\x54\xcd\xab":
            raise InputError(
                f"{path} is not a whole MicroPython image for an ESP32. "
                "Download the .bin for your chip from https://micropython.org/download."
            )
        return cls(path, chip, len(content), hashlib.sha256(content).hexdigest())
