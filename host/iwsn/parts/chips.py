"""The ESP32 family, and which of it a MicroPython image is for."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from iwsn.errors import InputError
from iwsn.files import read_bytes

IMAGE_MAGIC = 0xE9
# What an EUI-64 has between the two halves of the MAC.
EUI64_FILLER = b"\xff\xfe"
_MAX_IMAGE_BYTES = 16 << 20


@dataclass(frozen=True)
class Chip:
    name: str  # as esptool's --chip takes it
    image_id: int
    offset: int  # where the image goes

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


CHIPS = {
    chip.name: chip
    for chip in (
        Chip("esp32", 0, 0x1000),
        Chip("esp32s2", 2, 0x1000),
        Chip("esp32s3", 9, 0),
        Chip("esp32c2", 12, 0),
        Chip("esp32c3", 5, 0),
        Chip("esp32c5", 23, 0x2000),
        Chip("esp32c6", 13, 0),
        Chip("esp32h2", 16, 0),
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
