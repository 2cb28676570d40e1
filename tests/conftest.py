"""Fixtures for every test folder."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def iwsn():
    """Run the command as a user would, and check its exit status."""

    def run(*arguments, status=0, timeout=180, **options):
        done = subprocess.run(
            [sys.executable, "-m", "iwsn", *map(str, arguments)],
            capture_output=True,
            encoding="utf-8",
            timeout=timeout,
            **options,
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def shared():
    """The folder of real sites and benchmark fields, where one lies beside the checkout."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("no shared folder beside the checkout")
    return folder
