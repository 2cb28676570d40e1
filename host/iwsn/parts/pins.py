"""What a node wants of each pin, and whether a chip's pin can do that."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class PinUse:
    """`need` is "output", "input", "analog", "wake" or "any". `setting` is what moves it.

    An instrument's pin also has a `name`, such as SDA.
    """

    pin: int
    name: str
    need: str
    setting: str
    is_default: bool = False

    def __str__(self) -> str:
        if self.setting != "pins":
            return f"its {self.setting}"
        return f"its measurement's {self.name} pin" if self.name else "its measurement"


@dataclass(frozen=True, kw_only=True)
class Pinout:
    """A chip's GPIOs, from ESP-IDF's summary of each chip and MicroPython's table of pins."""

    gpios: Collection[int]
    flash: Collection[int]
    adc1: Collection[int]
    adc2: Collection[int] = ()  # which Wi-Fi takes over
    input_only: Collection[int] = ()
    wake: Collection[int]  # those that can end a sleep
    # The serial port that flashes the board, where the chip has no USB to do that instead.
    console: Collection[int] = ()
    # These work on some boards: they choose how the chip boots, or go to USB, a UART or PSRAM.
    awkward: Collection[int] = ()

    def fault(self, use: PinUse, *, wifi: bool) -> str | None:
        """Why the pin cannot be used so, as the end of "pin 6, which ..."."""
        pin, need = use.pin, use.need
        if pin in self.flash:
            return "is wired to the flash"
        if pin not in self.gpios:
            return "does not exist"
        if pin in self.console:
            return "is the serial port's"
        if need == "output" and pin in self.input_only:
            return "is only an input"
        if need == "analog" and pin in self.adc2 and wifi:
            return "belongs to ADC2, and so cannot be read beside Wi-Fi"
        if need == "analog" and pin not in self.adc1 and pin not in self.adc2:
            return "has no ADC"
        if need == "wake" and pin not in self.wake:
            return "cannot wake the chip"
        return None

    def free_pin(self, use: PinUse, taken: Collection[int], *, wifi: bool) -> int | None:
        """The best pin that would do instead. Pins that have an ADC are kept for that."""
        fit = [
            pin
            for pin in sorted(self.gpios)
            if pin not in taken and not self.fault(PinUse(pin, "", use.need, ""), wifi=wifi)
        ]
        return min(
            fit,
            key=lambda pin: (pin in self.awkward, (pin in self.adc1) != (use.need == "analog")),
            default=None,
        )


def clash(uses: Sequence[PinUse]) -> tuple[PinUse, PinUse] | None:
    """The first two uses of one pin."""
    first: dict[int, PinUse] = {}
    for use in uses:
        if first.setdefault(use.pin, use) is not use:
            return first[use.pin], use
    return None
