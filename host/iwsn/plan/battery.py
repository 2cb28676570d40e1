"""How long a sensor's battery may last, from its simulated time awake and from assumed currents."""

from dataclasses import replace

from iwsn.site.model import Site
from iwsn.site.network import NetworkSettings
from iwsn.site.rhythm import Rhythm, rhythm_of
from iwsn.site.supply import Supply
from iwsn.text import counted

# Of a board made for batteries. A plain development board can draw 15 mA asleep.
SLEEP_UA = {"light": 300.0, "deep": 20.0}
AWAKE_MA = 45.0
RADIO_MA = 100.0
_SELF_DISCHARGE_PER_DAY = 0.02 / 30


def life_days(
    network: NetworkSettings, rhythm: Rhythm, read_ms: float = 0.0, supply: Supply | None = None
) -> float:
    """An instrument without a switched `supply` is taken to draw nothing, or to have its own."""
    radio_ma = network.radio_ma or RADIO_MA
    mean_ma = radio_ma
    if rhythm.sleep:
        reading_ms, making_ms, radio_ms = network.radio_kind.wake_times[rhythm.sleep]
        if supply and rhythm.sleep == "deep":  # A light sleeper sleeps through the warm-up.
            reading_ms += 1000 * supply.warm_up
        on_air = min(1.0, radio_ms / 1000 / rhythm.send_s)
        awake_ms = (reading_ms + read_ms) * rhythm.send_every + making_ms + radio_ms
        awake = min(1.0, awake_ms / 1000 / rhythm.send_s)
        mean_ma = on_air * radio_ma + (awake - on_air) * (network.awake_ma or AWAKE_MA)
        mean_ma += (1 - awake) * (network.sleep_ua or SLEEP_UA[rhythm.sleep]) / 1000
        if network.sleep_pin is None:
            mean_ma += network.radio_kind.listening_ma
    if supply:
        mean_ma += supply.milliamps * min(1.0, (supply.warm_up + read_ms / 1000) / rhythm.period)
    return 1 / (24 * mean_ma / network.battery_mah + _SELF_DISCHARGE_PER_DAY)


def lives(site: Site) -> dict[str, float]:
    """The days of each sensor that sleeps."""
    return {
        sensor.id: life_days(site.network, rhythm, *_instrument(site, sensor.id))
        for sensor in site.sensors
        if (rhythm := rhythm_of(site, sensor.id)).sleep
    }


def battery_summary(site: Site) -> list[tuple[str, str]]:
    """Rows as in `plan.summary`; none if no sensor sleeps."""
    if not (days := lives(site)):
        return []
    network, shortest = site.network, min(days, key=days.__getitem__)
    low, high = (f"{each:,.0f}" for each in (days[shortest], max(days.values())))
    life = f"{low} days" if low == high else f"{low} days ({shortest}) to {high}"
    rhythm = rhythm_of(site, shortest)
    assert rhythm.sleep
    asleep = network.sleep_ua or SLEEP_UA[rhythm.sleep]
    awake, radio = network.awake_ma or AWAKE_MA, network.radio_ma or RADIO_MA
    currents = f"{asleep:g} µA asleep, {awake:g} mA awake and {radio:g} mA with the radio on"
    if supply := _instrument(site, shortest)[1]:
        currents += (
            f"; its instrument takes {supply.milliamps:g} mA, with {supply.warm_up:g} s of warm-up"
        )
    other = replace(rhythm, sleep="light" if rhythm.sleep == "deep" else "deep")
    # A current given for one kind of sleep says nothing of the other.
    instead = life_days(replace(network, sleep_ua=None), other, *_instrument(site, shortest))
    best = other if instead > days[shortest] else rhythm
    return [
        (
            "Battery life",
            f"an estimate for {counted(len(days), 'sleeper')}: {life} on "
            f"{network.battery_mah:,g} mAh, at {currents}",
        ),
        (
            "Sleep",
            f"{best.sleep} sleep suits a period of {rhythm.period:g} s; "
            f"{other.sleep} would give about {instead:,.0f} days",
        ),
    ]


def _instrument(site: Site, sensor: str) -> tuple[float, Supply | None]:
    """For how long a reading keeps the processor waiting, and the instrument's switched supply."""
    instrument = site.settings_of(sensor).instrument
    return instrument.setup.read_ms if instrument.setup else 0.0, instrument.supply
