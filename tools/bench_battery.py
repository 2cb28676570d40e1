"""A sleeper's simulated time awake on a clean link, and the battery life that iwsn estimates.

The first table is where the `wake_times` in iwsn.parts.radios come from.
"""

import tempfile
from pathlib import Path

from measure import print_table

from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.plan.battery import life_days
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import plan_to_json
from iwsn.site.model import Point, Site
from iwsn.site.network import NetworkSettings
from iwsn.site.rhythm import Rhythm
from iwsn.virtual.simulator.simulator import Simulation

CONTACTS = 12


def contact_ms(radio: str, sleep: str, period: float, send_every: int = 1) -> tuple[float, float]:
    """The time awake from one contact to the next, and the part of it with the radio on."""
    network = NetworkSettings(radio, period, sleep=sleep, send_every=send_every)
    site = Site((Point("S", 20, 0),), (Point("G", 0, 0),), network=network)
    choices = {"H1": ("G", "H2"), "H2": ("G", "H1"), "S": ("H1", "H2")}
    plan = Plan(site, (Point("H1", 15, 5), Point("H2", 15, -6)), choices)
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / PLAN_FILE).write_text(plan_to_json(plan), encoding="utf-8")
        simulation = Simulation(Deployment(folder), sleep_drift=0)
        board = simulation.boards["S"]
        simulation.poll(130 + 2 * period * send_every)
        awake_ms, radio_ms = board.awake.ms, board.radio.on.ms
        simulation.poll(CONTACTS * period * send_every)
    return (board.awake.ms - awake_ms) / CONTACTS, (board.radio.on.ms - radio_ms) / CONTACTS


def main() -> None:
    rows: list[list[object]] = []
    for radio in ("espnow", "xbee"):
        for sleep in ("light", "deep"):
            awake, on_air = contact_ms(radio, sleep, 60)
            four_awake, four_on_air = contact_ms(radio, sleep, 15, 4)
            reading = (four_awake - four_on_air - awake + on_air) / 3
            rows.append([radio, sleep, *map(round, (reading, awake - on_air - reading, on_air))])
    print_table(("Radio", "Sleep", "A reading (ms)", "Making its messages", "Radio on"), rows)
    rows = []
    for period in (10, 60, 600):
        rows.append([f"{period} s"])
        for sleep in ("light", "deep"):
            days = life_days(NetworkSettings(), Rhythm(period, sleep))
            rows[-1] += [f"{contact_ms('espnow', sleep, period)[1]:.0f} ms", f"{days:.0f} days"]
    print_table(("Period", "Light: radio on", "Life", "Deep: radio on", "Life"), rows)


if __name__ == "__main__":
    main()
