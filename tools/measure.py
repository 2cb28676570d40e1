"""What the benchmarks share: running the command, and keeping results between runs."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.files import write_atomic
from iwsn.plan.plan_json import plan_to_json

IWSN = (sys.executable, "-m", "iwsn")


def run_iwsn(*arguments: object, environment: dict[str, str] | None = None) -> dict[str, float]:
    """Run a command that must succeed. Returns its seconds, its processor's, and its peak MB."""
    started = time.monotonic()
    command = [*IWSN, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=environment
    ) as process:
        assert process.stderr
        errors = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed:\n{errors}")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return {
        "seconds": time.monotonic() - started,
        "processor_seconds": usage.ru_utime + usage.ru_stime,
        "mb": kilobytes / 1024,
    }


@contextmanager
def variant(folder: Path, **settings: Any) -> Iterator[Deployment]:
    """The folder's plan, with other network settings where they are given."""
    plan = Deployment(folder).plan
    network = replace(plan.site.network, **{k: v for k, v in settings.items() if v is not None})
    with tempfile.TemporaryDirectory() as scratch:
        changed = replace(plan, site=replace(plan.site, network=network))
        write_atomic(Path(scratch) / PLAN_FILE, plan_to_json(changed))
        yield Deployment(scratch)


class Results:
    """Measurements by name. With a file, an interrupted benchmark goes on where it stopped."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._known: dict[str, Any] = json.loads(path.read_text()) if path and path.exists() else {}

    def get(self, name: str, measure: Callable[[], Any]) -> Any:
        if name not in self._known:
            self._known[name] = measure()
            print(f"{name}: {self._known[name]}", file=sys.stderr, flush=True)
            if self._path:
                write_atomic(self._path, json.dumps(self._known))
        return self._known[name]


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, for the docs."""
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def print_row(row: dict[str, object]) -> None:
    print_table(list(row), [list(row.values())])
