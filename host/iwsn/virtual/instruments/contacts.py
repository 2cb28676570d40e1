"""A contact that opens and closes now and then, and a meter that gives pulses."""

import math

from iwsn.errors import InputError
from iwsn.virtual.instruments.instrument import VirtualInstrument
from iwsn.virtual.instruments.switch import Switch
from iwsn.virtual.instruments.wiring import Wiring

_CONTACT_CHANGES_S = 60.0
_USUAL_HZ = 2.0
_MOST_HZ = 40_000
_CHATTER_S = 0.004


class SwitchInstrument(VirtualInstrument):
    """A broken wire looks like an open switch, here as in a plant."""

    FAULTS = ("open", "chatter")

    def build(self) -> None:
        self.switch = Switch(bounces=bool(self.setup.settings["debounce_ms"]))
        self._changed()

    def work(self, now: float) -> None:
        """Set the switch going, as it does with no fault."""
        raise NotImplementedError

    def wiring(self, now: float) -> Wiring:
        return Wiring(switches={self.pins[0]: self.switch})

    def _changed(self) -> None:
        now = self._clock()
        if self.fault == "open":
            self.switch.hold(False, now)
        elif self.fault == "chatter":
            self.switch.alternate(_CHATTER_S, now)
        else:
            self.work(now)
        super()._changed()


class Contact(SwitchInstrument):
    def usual(self) -> dict[str, tuple[float, float]]:
        return {"state": (0.5, 0.5)}

    def check(self, name: str, value: float) -> None:
        if value not in (0, 1):
            raise InputError(f"{self.node} is a contact. Give 0 or 1.")

    def work(self, now: float) -> None:
        if "state" in self._held:
            self.switch.hold(self._held["state"] != self.setup.settings["invert"], now)
        else:
            self.switch.alternate(_CONTACT_CHANGES_S * self._pace, now)


class PulseMeter(SwitchInstrument):
    """Setting `pulses` has it give so many more at its usual rate, and then stand still."""

    @property
    def _per_hz(self) -> float:
        return float(self.setup.values["rate"].scale)

    def usual(self) -> dict[str, tuple[float, float]]:
        return {"rate": (_USUAL_HZ * self._per_hz, 0.0), "pulses": (0.0, 0.0)}

    def check(self, name: str, value: float) -> None:
        if name == "rate" and not 0 <= value / self._per_hz <= _MOST_HZ:
            raise InputError(f"{self.node}'s rate can be 0 to {_MOST_HZ * self._per_hz:g}.")
        if name == "pulses" and (value < 0 or value % 1):
            raise InputError(f"{self.node} gives whole pulses. Give 0 or more.")

    def work(self, now: float) -> None:
        self.switch.advance(now)
        if (pulses := self._held.pop("pulses", None)) is not None:
            self._held["rate"] = 0
            self.switch.alternate(0.5 / _USUAL_HZ, now, changes=2 * pulses)
            return
        hz = self._held["rate"] / self._per_hz if "rate" in self._held else _USUAL_HZ * self._pace
        self.switch.alternate(0.5 / hz if hz else math.inf, now)
