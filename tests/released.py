"""The first release, from git history: what users' folders and boards were made by."""

import functools
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pytest

COMMIT = "dabb5b2"
_ROOT = Path(__file__).parents[1]


@functools.cache
def _unpacked():
    archive = subprocess.run(
        ["git", "archive", COMMIT, "host", "firmware"], cwd=_ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip(f"this checkout's history lacks {COMMIT}")
    folder = tempfile.TemporaryDirectory()
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def released_tree():
    """A folder with that commit's host/ and firmware/."""
    return Path(_unpacked().name)


def released_python(*arguments, **options):
    """Run Python with that commit's packages in place of ours, and return what it printed."""
    path = os.pathsep.join(str(released_tree() / name) for name in ("host", "firmware"))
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


def released_iwsn(*arguments, **options):
    """Run that commit's command. Its solver compiles for 15 s, unless it is one of the swarms."""
    return released_python("-m", "iwsn", *arguments, **options)
