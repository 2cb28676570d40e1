"""Simulated boards that were flashed from a real folder, which holds their keys and their store.

A plain `Simulation` leaves its folder alone. This one treats it as a plant's computer would, so
that a folder can be copied, restored and used from two places.
"""

import shutil
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import BoardRecord, changing_inventory
from iwsn.deployment.outfit import outfit
from iwsn.operations.update.fleet import update_nodes
from iwsn.operations.update.results import UpdateResult
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import plan_to_json
from iwsn.virtual.simulator.board import SimulatedBoard
from iwsn.virtual.simulator.processor import Hang
from iwsn.virtual.simulator.simulator import Simulation
from iwsn.virtual.simulator.storing_host import StoringHost

# The air counts as quiet after so long without a frame.
_QUIET_S = 0.2
# Each poll costs the host a transaction, so an update looks for its answers only this often.
_SHORTEST_POLL_S = 0.1


@dataclass(frozen=True)
class Taken:
    """What a read() returned, and the true time at which it did."""

    value: int
    time: float


class Plant(Simulation):
    """Each sensor's read() counts up for ever, so a value names one reading."""

    host: StoringHost

    def __init__(self, folder: Path, plan: Plan, **settings: Any) -> None:
        self.folder = folder
        self._boards_flashed = 0
        self._write_plan(plan)
        # With no read() of its own, a sensor would be taken to measure its chip's temperature.
        (folder / "read.py").write_text("def read():\n    return 0\n", encoding="utf-8")
        super().__init__(Deployment(folder), host=partial(StoringHost, folder=folder), **settings)
        self.taken: dict[str, list[Taken]] = {sensor.id: [] for sensor in plan.site.sensors}
        self.hanging: set[str] = set()  # These sensors' read() never returns.
        for sensor in self.taken:
            self.boards[sensor].read = partial(self._read, sensor)

    @property
    def true_time(self) -> float:
        return self.host.true_time(self.elapsed)

    def replan(self, plan: Plan) -> None:
        self._write_plan(plan)
        self.follow(Deployment(self.folder))

    def update(self, *nodes: str, **options: Any) -> dict[str, UpdateResult]:
        results = update_nodes(_Attached(self), self.deployment, nodes, **options)
        return {result.node: result for result in results}

    def copy_folder(self, copy: Path) -> None:
        """With the monitor stopped for the moment that it takes."""
        self.host.close()
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(self.folder, copy)
        self.move_to(self.folder)

    def restore_folder(self, copy: Path) -> None:
        self.host.close()
        shutil.rmtree(self.folder)
        shutil.copytree(copy, self.folder)
        self.move_to(self.folder)

    def move_to(self, folder: Path) -> None:
        """Stop the monitor, and start one on this folder."""
        self.folder = self.host.folder = folder
        self.follow(Deployment(folder))
        self.host.restart()

    def jump(self, seconds: float) -> None:
        """Let time pass on every clock, in which nothing happens. No message may be under way."""
        frames = -1
        while frames != self.frames_sent or any(map(self._is_busy, self.boards.values())):
            frames = self.frames_sent
            self.poll(_QUIET_S)
        self.host.skip(seconds)
        for board in self.boards.values():
            board.hardware.jump(1000 * seconds)

    def _is_busy(self, board: SimulatedBoard) -> bool:
        """A board's turn runs ahead of the simulation, so its frame may be yet to leave."""
        return board.powered and board.processor.ms > 1000 * self.elapsed

    def _read(self, sensor: str) -> int:
        if sensor in self.hanging:
            raise Hang
        taken, moment = self.taken[sensor], self.boards[sensor].processor.ms / 1000
        taken.append(Taken(len(taken), self.host.true_time(moment)))
        return taken[-1].value

    def _write_plan(self, plan: Plan) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "plan.json").write_text(plan_to_json(plan), encoding="utf-8")

    def _with_own_keys(self, deployment: Deployment) -> Deployment:
        return deployment

    def _flash(self, name: str) -> dict[str, bytes]:
        deployment = self.deployment
        self._boards_flashed += 1
        mac = (b"\x24\x0a\xc4" + self._boards_flashed.to_bytes(3)).hex(":")
        extras = outfit(deployment, deployment.keyring, name, mac)
        deployment.keyring.confirm(name, extras.key_id)
        release = deployment.release(name)
        with changing_inventory(self.folder) as boards:
            for old in [old for old, record in boards.items() if record.node == name]:
                del boards[old]
            boards[mac] = BoardRecord(name, release.stamp)
        return {**release.files, **extras.files}


class _Attached:
    """The plant as an update sees a monitor: a network that follows its folder by itself."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._key = plant.deployment.keyring.link_key

    def __getattr__(self, name: str) -> Any:
        if name == "follow":
            raise AttributeError(name)
        return getattr(self._plant, name)

    def poll(self, seconds: float) -> list[dict[str, Any]]:
        plant = self._plant
        if self._key != plant.deployment.keyring.link_key:
            self._key = plant.deployment.keyring.link_key
            plant.follow(plant.deployment)
        return plant.poll(max(seconds, _SHORTEST_POLL_S))
