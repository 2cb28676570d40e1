"""From a folder to the network that a survey measures: its boards, or a simulation of them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from iwsn.deployment.first_release import old_boards
from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError
from iwsn.monitor.source import Network
from iwsn.text import listing


@contextmanager
def boards_to_survey(deployment: Deployment, ports: Sequence[str]) -> Iterator[Network]:
    from iwsn.monitor.sharing import attach

    if old := old_boards(deployment):
        raise InputError(
            f"{listing(old)}: the first release's firmware cannot survey, and holds the others "
            "back. Flash these boards once more with iwsn flash."
        )
    with attach(deployment, ports) as network:
        yield network


@contextmanager
def simulation_to_survey(
    deployment: Deployment,
    air_file: Path | None,
    shadowing_db: float,
    seed: int,
    note: Callable[[str], None],
) -> Iterator[Network]:
    from iwsn.virtual.air import Air
    from iwsn.virtual.simulator.simulator import Simulation

    air = Air(deployment.plan, air_file, shadowing_db=shadowing_db, seed=seed, note=note)
    note(f"This survey is simulated, with no boards, on {air.description}.")
    if air.channels:
        known = listing([str(channel) for channel in air.channels], len(air.channels))
        note(f"That air has channels {known}. Nothing is heard on any other.")
    yield Simulation(deployment, seed=seed, air=air)
