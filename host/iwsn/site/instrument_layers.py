"""One sensor's instrument, from its layers of settings, and whose fault a wrong setting is.

site.toml is written for iwsn, so a wrong setting there is refused. A table was written for other
purposes, so a wrong cell gives a warning, and the sensor reports null with the reason.
"""

import reprlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from iwsn.errors import InputError
from iwsn.parts.measurements.kinds import Kind, kinds
from iwsn.parts.measurements.settings import SettingError
from iwsn.parts.measurements.setup import option_keys
from iwsn.site.instruments import ALARM_LIMITS, SUPPLY_KEYS, Instrument, is_scaled
from iwsn.site.network import NetworkSettings
from iwsn.site.node_pins import pin_uses, shared_pin
from iwsn.site.resolved import NodeSettings
from iwsn.site.settings.by_value import ByValue
from iwsn.site.settings.sources import Source
from iwsn.site.settings.spellings import Quantity

Settings = dict[str, Any]
Warn = Callable[[str], None]


@dataclass
class Layers:
    """[instruments], the sensor's row and its own table. Each beats those before it."""

    defaults: Settings
    row: Settings
    own: Settings
    # The texts of the row's cells that could not be read, and that it cannot do without.
    unread: dict[str, str] = field(default_factory=dict)

    @property
    def measurement(self) -> object:
        return (self.defaults | self.row | self.own).get("measurement")

    def inherited(self) -> Settings:
        """The defaults that apply. The default wiring and range are the default measurement's.

        So is an option that it has. Any other option is for each measurement that has it.
        """
        measurement, default = self.measurement, self.defaults.get("measurement")
        wired_so = measurement is not None and default in (None, measurement)
        unfit = {"pins": not wired_so, "range": not (wired_so and is_scaled(measurement))}
        for key in options_in(self.defaults):
            unfit[key] = not _takes(measurement, key) or (_takes(default, key) and not wired_so)
        declaration = kind.declaration if (kind := _kind(measurement)) else {}
        unfit["supply_pin"] = bool(declaration.get("watched"))
        return {key: value for key, value in self.defaults.items() if not unfit.get(key)}

    def instrument(self, network: NetworkSettings, warn: Warn) -> Instrument:
        self._drop_what_does_not_apply()
        self._keep_awake(network, warn)
        self._point_out_overridden_cells(warn)
        figures = {key: cell for key, cell in self.row.items() if isinstance(cell, Quantity)}
        self.row = {key: value for key, value in self.row.items() if key not in figures}
        instrument = self._wired(network, warn)
        if figures:
            instrument = self._with_figures(figures, instrument, warn)
        _point_out_shared_pin(instrument, network, warn)
        return instrument

    def _drop_what_does_not_apply(self) -> None:
        self.defaults = self.inherited()
        idle = [key for key in options_in(self.row) if not _takes(self.measurement, key)]
        if "supply_pin" not in self.defaults | self.row | self.own:
            idle += SUPPLY_KEYS
            self.defaults = {k: v for k, v in self.defaults.items() if k not in SUPPLY_KEYS}
        self.row = {key: value for key, value in self.row.items() if key not in idle}
        self.unread = {k: v for k, v in self.unread.items() if k not in (*idle, *self.own)}

    def _point_out_overridden_cells(self, warn: Warn) -> None:
        for key, cell in self.row.items():
            value = ByValue.first(cell.figure) if isinstance(cell, Quantity) else cell
            own = self.own.get(key, value)
            # A table by name may only add to the cell, which is for the first value.
            adds_to_it = isinstance(own, ByValue) and len(own.names) == len(own.items)
            if own != value and not adds_to_it:
                warn(f"its own table in site.toml wins over this row's {key}.")

    def _keep_awake(self, network: NetworkSettings, warn: Warn) -> None:
        """A sleep that is set for all is not for a node that must stay awake."""
        kind, sleep = _kind(self.measurement), self.defaults.get("sleep", network.sleep)
        if kind and kind.declaration.get("stays_awake") and sleep not in (None, "none"):
            self.defaults["sleep"] = "none"
            if "sleep" not in self.row | self.own:
                warn(f"{kind.name} needs a node that stays awake, so this one will not sleep.")

    def _wired(self, network: NetworkSettings, warn: Warn) -> Instrument:
        for key, text in self.unread.items():
            self._give_up(f"{key} {reprlib.repr(text)} is not understood. Correct the cell.", warn)
        while True:
            try:
                instrument = self._merged()
                _check_warm_up(instrument, network)
            except SettingError as error:
                if not self._is_the_rows_fault(error.key):
                    raise
                self.row.pop(error.key, None)
                self._give_up(str(error), warn)
            else:
                return instrument

    def _is_the_rows_fault(self, key: str) -> bool:
        """A setting that is missing is the fault of whatever named the measurement."""
        if key not in self.defaults | self.row | self.own:
            key = "measurement"
        return key in self.row and key not in self.own

    def _give_up(self, why: str, warn: Warn) -> None:
        warn(f"{why} Until then it reports null.")
        self.row.setdefault("problem", f"wrong setting: {why}")

    def _with_figures(
        self, figures: dict[str, Quantity], instrument: Instrument, warn: Warn
    ) -> Instrument:
        """Add the row's offset and limits, unless they are in another unit or out of order."""
        units = [value.unit for value in instrument.values.values()] or [""]
        unit = instrument.range.unit if instrument.range else units[0]
        for key, cell in figures.items():
            if cell.is_in(unit):
                self.row[key] = ByValue.first(cell.figure)
            else:
                warn(f"the {key} is left out: it is in {cell.unit}, and the sensor reads {unit}.")
        try:
            return self._merged()
        except InputError as error:
            warn(f"the alarm limits are left out. {error}")
            self.row = {key: value for key, value in self.row.items() if key not in ALARM_LIMITS}
            return self._merged()

    def _merged(self) -> Instrument:
        settings: Settings = {}
        sources = {}
        for source, layer in (
            (Source.INSTRUMENTS, self.defaults),
            (Source.ROW, self.row),
            (Source.OWN_TABLE, self.own),
        ):
            for key, value in layer.items():
                adds_to_it = isinstance(settings.get(key), ByValue)
                settings[key] = settings[key] | value if adds_to_it else value
                sources[key] = source
        options = options_in(settings)
        others = {key: value for key, value in settings.items() if key not in options}
        return Instrument(**others, options=options, sources=sources)


def options_in(settings: Settings) -> Settings:
    """Those that a measurement declares."""
    return {key: value for key, value in settings.items() if key in option_keys()}


def _kind(measurement: object) -> Kind | None:
    return kinds().get(measurement) if isinstance(measurement, str) else None


def _takes(measurement: object, key: str) -> bool:
    kind = _kind(measurement)
    return kind is not None and key in option_keys(kind)


def _check_warm_up(instrument: Instrument, network: NetworkSettings) -> None:
    period, supply = instrument.period or network.period, instrument.supply
    if supply and supply.warm_up >= period and not instrument.problem:
        raise SettingError(
            "warm_up" if instrument.warm_up else "supply_pin",
            f"warm_up is {supply.warm_up:g} s, and the period {period:g} s. Make it shorter.",
        )


def _point_out_shared_pin(instrument: Instrument, network: NetworkSettings, warn: Warn) -> None:
    if instrument.setup or instrument.supply:
        own = NodeSettings.resolve(network, {}, instrument, {}).network
        wired = instrument.setup.pins if instrument.setup else ()
        if fault := shared_pin(pin_uses(own, "sensor", wired, instrument.supply)):
            warn(f"{fault} It cannot be flashed until one of them is moved.")
