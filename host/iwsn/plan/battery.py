"""How long a sensor's battery may last, from its simulated time awake and from assumed currents."""

from dataclasses import replace

from iwsn.site.model import Site
from iwsn.site.network import NetworkSettings
from iwsn.site.rhythm import Rhythm, rhythm_of
from iwsn.text import counted

# Of a board made for batteries. A plain development board can draw 15 mA asleep.
SLEEP_UA = {"light": 300.0, "deep": 20.0}
AWAKE_MA = 45.0
RADIO_MA = 100.0
_SELF_DISCHARGE_PER_DAY = 0.02 / 30
# How long the shipped measurements keep the processor waiting.
_READ_MS = {"ds18b20": 750.0, "sht3x": 16.0}


def life_days(network: NetworkSettings, rhythm: Rhythm, read_ms: float = 0.0) -> float:
    radio_ma = network.radio_ma or RADIO_MA
    mean_ma = radio_ma
    if rhythm.sleep:
        reading_ms, making_ms, radio_ms = network.radio_kind.wake_times[rhythm.sleep]
        on_air = min(1.0, radio_ms / 1000 / rhythm.send_s)
        awake_ms = (reading_ms + read_ms) * rhythm.send_every + making_ms + radio_ms
        awake = min(1.0, awake_ms / 1000 / rhythm.send_s)
        mean_ma = on_air * radio_ma + (awake - on_air) * (network.awake_ma or AWAKE_MA)
        mean_ma += (1 - awake) * (network.sleep_ua or SLEEP_UA[rhythm.sleep]) / 1000
        if network.sleep_pin is None:
            mean_ma += network.radio_kind.listening_ma
    return 1 / (24 * mean_ma / network.battery_mah + _SELF_DISCHARGE_PER_DAY)


def lives(site: Site) -> dict[str, float]:
    """The days of each sensor that sleeps."""
    return {
        sensor.id: life_days(site.network, rhythm, _read_ms(site, sensor.id))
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
    other = replace(rhythm, sleep="light" if rhythm.sleep == "deep" else "deep")
    # A current given for one kind of sleep says nothing of the other.
    instead = life_days(replace(network, sleep_ua=None), other, _read_ms(site, shortest))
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


def _read_ms(site: Site, sensor: str) -> float:
    instrument = site.instruments.get(sensor)
    return _READ_MS.get(str(instrument and instrument.measurement), 0.0)
