"""Earlier releases, from git history: what users' folders and boards were made by."""

import functools
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

_ROOT = Path(__file__).parents[1]


@functools.cache
def _unpacked(commit):
    archive = subprocess.run(
        ["git", "archive", commit, "host", "firmware"], cwd=_ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip(f"this checkout's history lacks {commit}")
    folder = tempfile.TemporaryDirectory()
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder.name, filter="data")
    return folder


@dataclass(frozen=True)
class Release:
    commit: str

    def tree(self):
        """A folder with that commit's host/ and firmware/."""
        return Path(_unpacked(self.commit).name)

    def python(self, *arguments, **options):
        """Run Python with that commit's packages in place of ours, and return what it printed."""
        path = os.pathsep.join(str(self.tree() / name) for name in ("host", "firmware"))
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            env=os.environ | {"PYTHONPATH": path},
            capture_output=True,
            encoding="utf-8",
            timeout=180,
            **options,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def iwsn(self, *arguments, **options):
        """Run that commit's command. Its solver compiles for 15 s, unless it is a swarm."""
        return self.python("-m", "iwsn", *arguments, **options)


FIRST = Release("dabb5b2")  # Its boards speak version 1 of the wire.
SECOND = Release("1578bf1")  # Its boards speak version 2, and take updates by radio.

released_tree, released_python, released_iwsn = FIRST.tree, FIRST.python, FIRST.iwsn
