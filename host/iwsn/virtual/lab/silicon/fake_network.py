"""`network`, as far as ESP-NOW needs it."""

import bus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

STA_IF = 0
AP_IF = 1
# Of the default country, "01".
_LAST_CHANNEL = 11
# In quarters of a dBm. ESP-IDF takes 8 to 84, and rounds down to one of these.
_POWER_STEPS = (8, 20, 28, 34, 44, 52, 56, 60, 66, 72, 80)
_MOST_POWER = 84


class _Interface:
    PM_NONE = 0

    def __init__(self, is_station: bool) -> None:
        self._is_station = is_station
        # A soft reset leaves the station as it was.
        self._active = is_station and bool(bus.facts["channel"])
        self._settings: dict[str, Any] = {
            "channel": bus.facts["channel"] or 1,
            "pm": 1,
            "txpower": _POWER_STEPS[-1] / 4,
            "mac": bytes.fromhex(bus.facts["mac"]),
        }

    def active(self, flag: "bool | None" = None) -> bool:
        if flag is not None:
            self._active = flag
            self._tune()
        return self._active

    def config(self, name: str = "", **settings: float) -> object:
        if settings and not self._active:
            raise OSError("Wifi Not Started")
        if not 1 <= settings.get("channel", 1) <= _LAST_CHANNEL:
            raise RuntimeError("Wifi Unknown Error 0x0102")  # ESP_ERR_INVALID_ARG
        if "txpower" in settings:
            quarters = int(4 * settings["txpower"])
            if not _POWER_STEPS[0] <= quarters <= _MOST_POWER:
                raise RuntimeError("Wifi Unknown Error 0x0102")
            settings["txpower"] = max([step for step in _POWER_STEPS if step <= quarters]) / 4
        if settings:
            self._settings.update(settings)
            self._tune()
        return self._settings[name] if name else None

    def forget_channel(self) -> None:
        """Light sleep does not keep it, nor the power."""
        self._settings["txpower"] = _POWER_STEPS[-1] / 4
        self._settings["channel"] = 1
        self._tune()

    def _tune(self) -> None:
        if self._is_station:
            bus.facts["channel"] = self._settings["channel"] if self._active else 0
            below_full = _POWER_STEPS[-1] - int(4 * self._settings["txpower"])
            bus.send(b"C", bytes([bus.facts["channel"], below_full]))


_interfaces = (_Interface(True), _Interface(False))


def WLAN(interface: int = STA_IF) -> _Interface:
    return _interfaces[interface]
