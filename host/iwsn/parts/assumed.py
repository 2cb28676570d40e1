"""An ESP32's timings, as the simulator assumes them. `iwsn doctor` measures them."""

# boards/on_board/yardstick.py takes as long as 4.9 pystones, and an ESP32 runs 1,802 a second.
YARDSTICK_MS = 1000 * 4.9 / 1802
# One of littlefs's reads of the flash. The figure is second-hand, and the truth may be half.
FLASH_READ_MS = 0.11
# From a reset or a wake to the first line of main.py, as measured on an S3 by others.
TO_MAIN_PY_MS = 418.0
