"""Running `iwsn plan` of this tree or of a release, so that a benchmark can show both."""

import io
import json
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path
from typing import NamedTuple

from measure import run_iwsn

from iwsn.arrays import Floats

ROOT = Path(__file__).parents[1]


class Run(NamedTuple):
    """A plan, and what the whole command took."""

    heads: int
    bound: int
    seconds: float
    processor_seconds: float
    mb: float


class Version:
    """One version of iwsn. With `is_cold`, its cache of compiled code starts empty."""

    def __init__(self, name: str, tree: Path, scratch: Path, is_cold: bool) -> None:
        self.name, self.tree, self._scratch = name, tree, scratch
        paths = os.pathsep.join(str(tree / part) for part in ("host", "firmware"))
        self._environment = {**os.environ, "PYTHONPATH": paths}
        if is_cold:
            self._environment["NUMBA_CACHE_DIR"] = str(scratch / f"cache of {name}")

    @classmethod
    def this(cls, scratch: Path, *, is_cold: bool = False) -> "Version":
        return cls("this", ROOT, scratch, is_cold)

    @classmethod
    def released(cls, commit: str, scratch: Path, *, is_cold: bool = False) -> "Version":
        archive = subprocess.check_output(["git", "archive", commit, "host", "firmware"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(scratch / commit, filter="data")
        return cls(commit, scratch / commit, scratch, is_cold)

    @property
    def demo_site(self) -> Path:
        return self.tree / "host/iwsn/demo_site/site.toml"

    def compile(self) -> None:
        """A limit on moves makes the command wait for the compiler."""
        self.plan(self.demo_site, "--iterations", 1)

    def plan(self, *arguments: object) -> Run:
        """Plan into a new folder, so that no earlier plan has a say."""
        with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
            took = run_iwsn("plan", "-o", folder, *arguments, environment=self._environment)
            plan = json.loads((Path(folder) / "plan.json").read_text())
        return Run(len(plan["heads"]), plan["lower_bound"], **took)

    def plan_places(self, sensors: Floats, *arguments: object) -> Run:
        table = self._scratch / "sensors.csv"
        table.write_text(
            "id,x,y\n" + "".join(f"S{n},{x},{y}\n" for n, (x, y) in enumerate(sensors))
        )
        return self.plan(table, *arguments)
