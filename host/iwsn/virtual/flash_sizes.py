"""The sizes of flash that virtual boards come in."""

from iwsn.errors import InputError

FLASH_MB = (4, 8, 16)
# MicroPython itself takes this much, and the filesystem has the rest.
IMAGE_MB = 2


def checked_flash_mb(megabytes: int) -> int:
    if megabytes not in FLASH_MB:
        raise InputError(f"no virtual board has {megabytes} MB of flash. Give 4, 8 or 16.")
    return megabytes
