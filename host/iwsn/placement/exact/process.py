"""The exact method in a process of its own, because nothing can interrupt HiGHS within a process.

Run as a module, this reads a problem from its input and writes each finding to its output, as
pickles. It ends when its input closes, so that it does not outlive the planner.
"""

import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from iwsn.placement.problem import Problem
from iwsn.radio.links import Links

if TYPE_CHECKING:
    from iwsn.placement.exact.method import Finding

_log = logging.getLogger(__name__)


class ExactProcess:
    """A run of `method.findings`. If it fails, it only finds nothing more."""

    def __init__(self, problem: Problem, bound: int, known: int) -> None:
        self.has_ended = False
        # None follows the last finding.
        self._findings: queue.SimpleQueue[Finding | None] = queue.SimpleQueue()
        # The copy has no caches and no settings of single nodes, not all of which can be pickled.
        site = replace(
            problem.site, instruments={}, nodes={}, sources={}, drawing=None, floor_plan=None
        )
        arguments = pickle.dumps(
            (site, problem.model, problem.assignment, problem.spots, bound, known)
        )
        # The search needs the other cores.
        environment = {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if _log.isEnabledFor(logging.DEBUG) else subprocess.DEVNULL,
            env=os.environ | environment,
        )
        self._listener = threading.Thread(target=self._listen, args=(arguments,), daemon=True)
        self._listener.start()

    def news(self, wait_s: float = 0.0) -> "list[Finding]":
        """The findings since the last call, after waiting up to so long for the first."""
        found: list[Finding] = []
        with suppress(queue.Empty):
            while finding := self._findings.get(timeout=0 if found else wait_s):
                found.append(finding)
            self.has_ended = True
        return found

    def stop(self) -> None:
        self._process.kill()
        self._listener.join()
        # Leaving the block closes the pipes, of which the input may hold bytes that cannot be sent.
        with suppress(OSError), self._process:
            pass
        self._process.wait()

    def _listen(self, arguments: bytes) -> None:
        assert self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(arguments)
            self._process.stdin.flush()
            while True:
                self._findings.put(pickle.load(self._process.stdout))
        except (EOFError, OSError, pickle.UnpicklingError):
            _log.debug("the exact method has ended")
        finally:
            self._findings.put(None)


def _serve() -> None:
    from iwsn.placement.exact.method import findings

    # HiGHS sometimes prints, which must not get among the pickles.
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    site, model, assignment, spots, bound, known = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_the_planner, daemon=True).start()
    problem = Problem.build(Links(site), model, assignment, spots)
    for finding in findings(problem, bound, known):
        pickle.dump(finding, output)
        output.flush()


def _end_with_the_planner() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    _serve()
