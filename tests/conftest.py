"""Fixtures for every test folder."""

import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from iwsn.placement.search.warming import compile_in_background, is_cold

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("networks", "rehearsal", "rigs")

if not hasattr(os, "openpty"):
    collect_ignore = ["virtual/lab"]

    @pytest.fixture(scope="session", autouse=True)
    def skip_what_needs_a_pty():
        def skip(*arguments, **options):
            pytest.skip("this needs a pty, which Windows lacks")

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("iwsn.virtual.lab.lab.Lab.__init__", skip)
            patch.setattr("rigs.Running.__init__", skip)  # It is ended by POSIX signals.
            patch.setattr(os, "openpty", skip, raising=False)
            yield


# They take longest, so they start first and the run does not end with one worker busy.
_LONGEST_FILES = ("test_package.py", "test_guide.py", "test_live.py", "test_power_cuts.py")
# Each of these takes over half a second to start.
_SLOW_FIXTURES = {"iwsn", "browser", "opcua"}
_NICENESS = 10


def pytest_sessionstart():
    """Compile the search once, while the boards' tests run, and not in every worker."""
    if is_cold():
        compile_in_background()


@functools.cache
def runs_in_real_time(module):
    """Whether a test file waits for processes, ports or servers, which a busy computer upsets."""
    sources = {getattr(value, "__module__", None) for value in vars(module).values()}
    waits = sources & {"rigs", "iwsn.virtual.lab.lab", "playwright.sync_api"}
    return bool(waits) or Path(module.__file__).name in _LONGEST_FILES


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The files that run in real time come first, and those that only compute come last."""
    for item in items:
        if _SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    items.sort(
        key=lambda item: (item.path.name not in _LONGEST_FILES, not runs_in_real_time(item.module))
    )


def pytest_runtest_setup(item):
    """A worker that has reached the computing tests leaves the cores to the last of the others."""
    is_worker = "PYTEST_XDIST_WORKER" in os.environ and hasattr(os, "nice")
    if is_worker and not runs_in_real_time(item.module):
        os.nice(max(0, _NICENESS - os.nice(0)))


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


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium: the system's, or else the one that Playwright has installed."""
    from playwright.sync_api import sync_playwright

    found = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        running = playwright.chromium.launch(executable_path=found, args=quiet)
        yield running
        running.close()


@pytest.fixture
def page(browser):
    """A page on which any script error, or anything that its policy blocks, fails the test."""
    opened = browser.new_page(viewport={"width": 1300, "height": 800})
    errors = []
    opened.on("pageerror", errors.append)
    opened.on("console", lambda m: errors.append(m.text) if "Content Security" in m.text else None)
    yield opened
    opened.close()
    assert errors == []
