"""One seed: a random plant, a storm, a calm, and the verdict."""

import contextlib
import random
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

from iwsn.errors import IwsnError
from iwsn.monitor.flags import Flag
from iwsn.monitor.source import wait_until
from iwsn_node import messages
from iwsn_node.sensor import Sensor
from storms.events import KINDS, Storm
from storms.plant import Plant
from storms.sites import random_plan

EVENTS_PER_SEED = 6
_PAUSES_S = (0, 2, 10, 30, 60)
# A sleeper that has backed off, a read() that is left out and a change of channel that undoes
# itself are all over within this.
_RECOVERY_S = 1500
# These tell of the storm, and rightly outlast it.
_MEMORIES = {Flag.LOST_READINGS, Flag.WEAK_LINK, Flag.WEAK_BACKUP}
# Each commit is synced, which costs nothing in memory.
_FAST_DISK = Path("/dev/shm")
# Simulated boards run this checkout's code, whatever their files hold. With two small modules in
# place of the thirty, an update takes half the time, and a seed outlasts changes to the bytecode.
_FEW_MODULES = mock.patch(
    "iwsn.release.build.firmware",
    lambda *needs: {f"iwsn_node/{name}.mpy": bytes(1500) for name in ("board", "node")},
)


@dataclass(frozen=True)
class Outcome:
    seed: int
    faults: list[str]
    story: list[str]
    kinds: list[str]
    readings: int
    seconds: float  # that were simulated, without the jumps


def run_seed(seed: int, kinds: Sequence[Callable[[Storm], None]] = ()) -> Outcome:
    """With no `kinds` of event, the seed picks them."""
    rng = random.Random(seed)
    kinds = kinds or rng.choices(KINDS, k=EVENTS_PER_SEED)
    disk = _FAST_DISK if _FAST_DISK.is_dir() else None
    with tempfile.TemporaryDirectory(dir=disk) as scratch, _seeded_secrets(seed), _FEW_MODULES:
        plant = Plant(Path(scratch, "plant"), random_plan(rng), seed=seed)
        _start_near_the_wraps(plant, rng)
        wait_until(
            plant, lambda: all(plant.view.nodes[s].reading for s in plant.taken), _RECOVERY_S
        )
        storm = Storm(plant, rng, Path(scratch))
        storm.tell(_describe(plant))
        try:
            for kind in kinds:
                storm.tell(kind.__name__.replace("_", " ").upper())
                kind(storm)
                storm.wait(rng.choice(_PAUSES_S))
            _recover(storm)
        finally:
            plant.host.close()
    names, readings = [kind.__name__ for kind in kinds], sum(map(len, plant.taken.values()))
    return Outcome(seed, storm.faults, storm.story, names, readings, plant.elapsed)


def _recover(storm: Storm) -> None:
    """Every node must come back by itself, take an update, and then be healthy."""
    plant = storm.plant
    storm.calm()
    storm.tell("CALM")
    calm_since = plant.now

    def unheard() -> list[str]:
        nodes = plant.view.nodes.items()
        return [node for node, state in nodes if (state.heard or 0) <= calm_since]

    if not _wait_for(storm, lambda: not unheard()):
        storm.faults.append(f"{unheard()} did not come back")
        return
    storm.note_sleep()
    _change_every_release(plant)
    try:
        outcomes = storm.bring_up_to_date()
    except IwsnError as error:
        outcomes = {"the network": str(error)}
    storm.tell(f"the last update gives {outcomes}")
    if set(outcomes.values()) != {"updated"}:
        storm.faults.append(f"not every node can be updated: {outcomes}")
        return
    due = {sensor: len(taken) for sensor, taken in plant.taken.items()}

    def troubles() -> dict[str, set[str]]:
        found = {node: set(flags) - _MEMORIES for node, flags in plant.flags().items()}
        for sensor, count in due.items():
            shown = plant.view.nodes[sensor].reading
            if not shown or shown.kind != "reading" or (shown.value or 0) < count:
                found.setdefault(sensor, set()).add("behind")
        return {node: flags for node, flags in found.items() if flags}

    if not _wait_for(storm, lambda: not troubles()):
        storm.faults.append(f"not every node is healthy: {troubles()}")
    storm.judge_the_store(due)


def _wait_for(storm: Storm, condition: Callable[[], bool]) -> bool:
    deadline = storm.plant.elapsed + _RECOVERY_S
    while not condition() and storm.plant.elapsed < deadline:
        storm.wait(2)
    return condition()


def _change_every_release(plant: Plant) -> None:
    """The period is in every node's config, and no storm picks this one."""
    plan = plant.deployment.plan
    plant.replan(
        replace(plan, site=replace(plan.site, network=replace(plan.site.network, period=6)))
    )


def _start_near_the_wraps(plant: Plant, rng: random.Random) -> None:
    """A sensor's seqs wrap after 16 million readings, and its clock after 497 days."""
    for sensor in plant.taken:
        node = plant.boards[sensor].node
        assert isinstance(node, Sensor)
        if rng.random() < 0.5:
            node.readings.ram.seq = messages.U24_MASK - rng.randrange(10)
            # A sleeper that had been on for so long would know its clock's error by then.
            if not node.sleeps:
                node.clock.base_ms -= 10 * messages.TIME_MASK - rng.randrange(300_000)


def _describe(plant: Plant) -> str:
    plan = plant.deployment.plan
    network, sleeps = plan.site.network, {s: plant.view.rhythm(s).sleep for s in plant.taken}
    return (
        f"{network.radio}, period {network.period}, send_every {network.send_every}, "
        f"queue {network.queue}, {sleeps}, {dict(plan.choices)}"
    )


@contextlib.contextmanager
def _seeded_secrets(seed: int) -> Iterator[None]:
    """Keys and salts follow from the seed as well, so that a seed repeats exactly."""
    chance = random.Random(f"secrets {seed}")
    with mock.patch.multiple("secrets", token_bytes=chance.randbytes, randbits=chance.getrandbits):
        yield
