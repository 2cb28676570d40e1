"""Work out what the firmware's work costs on an ESP32, and write it down for the simulator.

A simulated network runs through a backlog and a dead head, and the hardware's answers to one board
of each role are recorded. The real driver then gets those answers again on the lab's MicroPython,
which times every turn. The times are scaled to an ESP32, and shared out by least squares among the
things that the simulator counts. Run it after any change to the firmware's busy paths.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from measure import print_table
from scipy.optimize import nnls

from iwsn import boards
from iwsn.arrays import Floats
from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.files import write_atomic
from iwsn.parts.assumed import YARDSTICK_MS
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import plan_to_json
from iwsn.site.model import Point, Rules, Site
from iwsn.site.network import NetworkSettings
from iwsn.virtual.simulator.board import SimulatedBoard
from iwsn.virtual.simulator.processor import COSTS_FILE
from iwsn.virtual.simulator.simulator import Simulation
from iwsn_node import booting, xbee_frames
from iwsn_node.driver import Driver

REPLAY = Path(__file__).parent / "on_board" / "replay.py"
YARDSTICK = Path(boards.__file__).parent / "on_board" / "yardstick.py"
# With 64-bit pointers, this stands for the 64 kB with which most ESP32s start.
HEAP_KB = 128
# Turns are timed in a heap so large that none is interrupted by a collection.
ROOMY_HEAP_KB = 1024
MOST_ERROR = 0.35
BOARDS = {"sensor": "S0", "head": "H0", "gateway": "G1"}
COUNTED = (
    *("turn", "frame_in", "frame_overheard", "frame_out", "frame_byte"),
    *("console_read", "console_byte", "line_in", "line_out", "aes", "reading"),
)


@dataclass
class Turn:
    results: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    counts: Counter[str] = field(default_factory=lambda: Counter(turn=1))

    @property
    def tape(self) -> dict[str, list[Any]]:
        return {call: results[::-1] for call, results in self.results.items()}


class Recording:
    """All that passes between one board's driver and its hardware. The first turn is the boot."""

    def __init__(self, board: SimulatedBoard) -> None:
        self.board = board
        # The XBee's framing is timed too, and an ESP-NOW node need not have it.
        framing = {"/xbee_frames.py": Path(xbee_frames.__file__).read_bytes()}
        self.files = board.files.contents | framing
        self.arguments: tuple[object, ...] = ()
        self.turns = [Turn()]
        self._overheard = False
        hardware, console, radio = board.hardware, board.console, board.radio
        for call in ("now", "clock_ms", "entropy", "microvolts", "collect", "recall"):
            self._tap(hardware, call)
        self._tap(hardware, "measure", lambda value: {"reading": 1})
        self._tap(console, "ready")
        self._tap(console, "read", self._count_read)
        self._tap(console, "write_line", lambda _, line: {"line_out": 1})
        self._tap(radio, "send", lambda _, *sent: {"frame_out": 1, "frame_byte": len(sent[2])})
        self._tap(radio, "receive", self._count_frame)
        receive, aes = radio.receive, hardware.aes

        def receive_after_a_look() -> object:
            self._overheard = bool(radio.inbox) and radio.inbox[0][3]
            return receive()

        def counted_aes(key: bytes) -> object:
            cipher = aes(key)
            self.turns[-1].counts["aes"] += 1
            self._tap(cipher, "encrypt", lambda *_: {"aes": 1}, keep=False)
            return cipher

        vars(radio)["receive"], vars(hardware)["aes"] = receive_after_a_look, counted_aes

    def _tap(
        self,
        part: object,
        call: str,
        count: Callable[..., dict[str, int]] = lambda *_: {},
        keep: bool = True,
    ) -> None:
        original = getattr(part, call)

        def tapped(*arguments: object) -> object:
            result = original(*arguments)
            self.turns[-1].counts.update(count(result, *arguments))
            if keep and result is not None:
                self.turns[-1].results[call].append(result)
            return result

        setattr(part, call, tapped)

    def _count_read(self, data: bytes, count: int) -> dict[str, int]:
        return {"console_read": 1, "console_byte": count, "line_in": data.count(b"\n")}

    def _count_frame(self, packet: tuple[bytes, object, int] | None) -> dict[str, int]:
        if packet is None:
            return {}
        if self._overheard:
            return {"frame_overheard": 1}
        return {"frame_in": 1, "frame_byte": len(packet[0])}


def sample_plan() -> Plan:
    """Two heads at the gateway, two behind them, and six sensors on each."""
    uplinks = {"H0": ("G1", "H1"), "H1": ("G1", "H0"), "H2": ("H0", "H1"), "H3": ("H1", "H0")}
    homes = {f"S{n}": (f"H{n % 4}", f"H{n % 4 ^ 1}") for n in range(24)}
    heads = tuple(Point(name, 10.0, float(n)) for n, name in enumerate(uplinks))
    sensors = tuple(Point(name, 20.0, float(n)) for n, name in enumerate(homes))
    site = Site(sensors, (Point("G1", 0.0, 0.0),), Rules(max_load=13), NetworkSettings(period=1))
    return Plan(site, heads, uplinks | homes)


def record(folder: Path) -> dict[str, Recording]:
    write_atomic(folder / PLAN_FILE, plan_to_json(sample_plan()))
    network = Simulation(Deployment(folder), loss=0.02)
    recordings = {role: Recording(network.boards[name]) for role, name in BOARDS.items()}
    boot, turn = booting.boot, Driver.turn

    def recorded_boot(hardware: Any, *arguments: Any) -> Driver:
        for recording in recordings.values():
            if recording.board.hardware is hardware:
                recording.arguments = arguments
        return boot(hardware, *arguments)

    def recorded_turn(driver: Driver) -> int:
        for recording in recordings.values():
            if recording.board.driver is driver:
                recording.turns.append(Turn())
        return turn(driver)

    with patch.object(booting, "boot", recorded_boot), patch.object(Driver, "turn", recorded_turn):
        for name in BOARDS.values():
            network.power_on(name)
        network.poll(30)
        network.host_present = False
        network.poll(10)
        network.host_present = True
        network.poll(15)
        network.power_off("H1")
        network.poll(15)
    return recordings


def replay(recording: Recording, turns: list[Turn], heap_kb: int, runs: int) -> dict[str, Floats]:
    """What replay.py prints, by its first word. Each figure is the lower quartile of several runs.

    Load on this computer only adds time, but the least would be that of the luckiest yardstick.
    """
    lines = [(recording.board.hardware.mac, recording.arguments, recording.turns[0].tape)]
    tape = "".join(f"{line!r}\n" for line in [*lines, *(turn.tape for turn in turns)])
    figures: dict[str, list[Floats]] = defaultdict(list)
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as scratch:
            root, tape_file = Path(scratch, "board"), Path(scratch, "tape")
            tape_file.write_text(tape)
            for name, content in recording.files.items():
                path = root / name.lstrip("/")
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
            micropython = Path(sys.executable).with_name("micropython")
            command = [
                micropython,
                "-X",
                f"heapsize={heap_kb}K",
                REPLAY,
                tape_file,
                root,
                YARDSTICK,
            ]
            done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"the replay failed:\n{done.stdout[-1000:]}{done.stderr}")
        rows = defaultdict(list)
        for word, *numbers in map(str.split, done.stdout.splitlines()):
            rows[word].append(list(map(float, numbers)))
        for word, table in rows.items():
            figures[word].append(np.array(table))
    return {word: np.quantile(tables, 0.25, axis=0) for word, tables in figures.items()}


def measure_costs(recording: Recording, runs: int) -> dict[str, float]:
    """Costs in ms, for the things that happened at all."""
    turns = recording.turns[1:]
    figures = replay(recording, turns, ROOMY_HEAP_KB, runs)
    memory = replay(recording, [], HEAP_KB, 1)
    counts = np.array([[turn.counts[name] for name in COUNTED] for turn in turns])
    yardsticks, outputs = figures["turn"].T
    # MicroPython orders a dict differently, so a replay may stray from its recording.
    faithful = outputs == [turn.counts["frame_out"] + turn.counts["line_out"] for turn in turns]
    if faithful.mean() < 0.9:
        raise SystemExit(
            f"{recording.board.name} did as recorded in only {faithful.mean():.0%} of its turns. "
            "Make replay.py answer every call that the driver now makes."
        )
    ms = yardsticks[faithful] * YARDSTICK_MS
    shares, _ = nnls(counts[faithful], ms)
    error = np.abs(counts[faithful] @ shares - ms).sum() / ms.sum()
    if error > MOST_ERROR or not shares[COUNTED.index("turn")]:
        raise SystemExit(
            f"{recording.board.name}'s times cannot be shared out (mean error {error:.0%}). "
            "Run this again on a quieter computer, or with more --runs."
        )
    print(f"{recording.board.name}: {len(ms):,} turns, mean error {error:.0%}", file=sys.stderr)
    (small, small_ms), (large, large_ms) = figures["xbee"] * (1, YARDSTICK_MS)
    xbee_byte = max(0.0, (large_ms - small_ms) / (large - small))
    free = memory["free"].item()
    garbage_per_ms = figures["garbage"].sum() / (yardsticks.sum() * YARDSTICK_MS)
    seen = zip(COUNTED, shares.tolist(), counts.sum(axis=0), strict=True)
    return {name: share for name, share, happened in seen if happened} | {
        "xbee_frame": max(0.0, small_ms - small * xbee_byte),
        "xbee_byte": xbee_byte,
        "collection": float(np.median(memory["collection"])) * YARDSTICK_MS,
        # A board collects whenever it has used a quarter of its free memory.
        "work_between_collections": free / 4 / garbage_per_ms,
        "free_bytes": int(free),
    }


def derive(runs: int) -> dict[str, dict[str, float]]:
    with tempfile.TemporaryDirectory() as scratch:
        recordings = record(Path(scratch))
    costs = {role: measure_costs(recording, runs) for role, recording in recordings.items()}
    # What one role never did costs it what it costs another.
    others = dict.fromkeys(COUNTED, 0.0) | costs["sensor"] | costs["head"] | costs["gateway"]
    return {
        role: {name: round(ms, 4) for name, ms in (others | own).items()}
        for role, own in costs.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=7, help="of each replay")
    parser.add_argument("-o", "--output", type=Path, default=COSTS_FILE)
    args = parser.parse_args()
    costs = derive(args.runs)
    write_atomic(args.output, json.dumps({"format": 1, "roles": costs}, indent=2) + "\n")
    rows = [(name, *(each[name] for each in costs.values())) for name in costs["sensor"]]
    print_table(("Cost (ms)", *costs), rows)


if __name__ == "__main__":
    main()
