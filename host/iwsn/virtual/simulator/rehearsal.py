"""Drills in the simulator, on all of the computer's cores.

The heads are dealt out into runs, and each run has a simulation of its own. The runs follow from
the list of heads alone, so a seed gives the same verdicts on any number of cores.
"""

import logging
import math
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from iwsn.deployment.folder import Deployment
from iwsn.events import Verdict
from iwsn.operations.drill import run_drills_back_to_back
from iwsn.virtual.air import Air
from iwsn.virtual.simulator.simulator import Simulation

_log = logging.getLogger(__name__)

# A run first waits for its network to settle, which takes as long as this many drills.
_SETTLING_IN_DRILLS = 3


@dataclass(frozen=True)
class Conditions:
    """All that a rehearsal depends on, but for the deployment. They are as in `Simulation`."""

    seed: int = 0
    loss: float = 0.0
    delay_ms: float = 0.0
    read_ms: float = 0.0
    air_file: Path | None = None
    shadowing_db: float = 0.0

    def air(self, deployment: Deployment, note: Callable[[str], None] = lambda text: None) -> Air:
        return Air(
            deployment.plan,
            self.air_file,
            shadowing_db=self.shadowing_db,
            seed=self.seed,
            note=note,
        )

    def simulation(self, deployment: Deployment) -> Simulation:
        return Simulation(
            deployment,
            seed=self.seed,
            loss=self.loss,
            delay_ms=self.delay_ms,
            read_ms=self.read_ms,
            air=self.air(deployment),
        )

    def in_words(self, deployment: Deployment, note: Callable[[str], None]) -> str:
        """`note` is told what had to be assumed of the air."""
        return (
            f"the simulator, with no boards, on {self.air(deployment, note).description}: "
            f"seed {self.seed}, loss {100 * self.loss:g}%, delay {self.delay_ms:g} ms, "
            f"read() takes {self.read_ms:g} ms"
        )


def rehearse(
    deployment: Deployment,
    heads: Sequence[str],
    conditions: Conditions,
    note: Callable[[str], None] = lambda text: None,
) -> Iterator[Verdict]:
    """Drill each head or gateway in a simulation, and yield the verdicts in their order."""
    deployment.require_network()
    runs = _runs(heads)
    workers = min(len(runs), _cores())
    _log.debug("rehearsing %d drills in %d runs, on %d cores", len(heads), len(runs), workers)
    note("Waiting for the network to settle.")
    if workers == 1:
        for run in runs:
            yield from _drill(deployment, conditions, run)
        return
    # A folder may still lack its keys, which two processes must not both make.
    for node in deployment.plan.roles:
        deployment.board_config(node)
    # Leaving the block ends the workers, so Ctrl-C need reach only this process.
    with multiprocessing.get_context("spawn").Pool(workers, _ignore_ctrl_c) as pool:
        for verdicts in pool.imap(partial(_drill_in_worker, deployment.path, conditions), runs):
            yield from verdicts


def _runs(heads: Sequence[str]) -> list[Sequence[str]]:
    """Runs of equal length: enough to keep the cores busy, and few enough to waste little.

    Their number is a power of two, as that of most computers' cores is.
    """
    count = 2 ** math.ceil(math.log2(max(1, math.sqrt(len(heads)) / _SETTLING_IN_DRILLS)))
    ends = [round(len(heads) * each / count) for each in range(count + 1)]
    return [heads[ends[each] : ends[each + 1]] for each in range(count)]


def _drill(deployment: Deployment, conditions: Conditions, run: Sequence[str]) -> Iterator[Verdict]:
    network = conditions.simulation(deployment)
    return run_drills_back_to_back(network, run, network.air.links_at_fault)


def _drill_in_worker(folder: Path, conditions: Conditions, run: Sequence[str]) -> list[Verdict]:
    return list(_drill(Deployment(folder), conditions, run))


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1
