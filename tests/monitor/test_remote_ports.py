"""A gateway of the lab behind a real ser2net, on loopback."""

import contextlib
import os
import shutil
import socket
import subprocess

import pytest
from networks import assert_unbroken, deploy, tiny_plan
from rigs import eventually, flashed_lab

from iwsn.errors import InputError, IwsnError
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.port_notices import find_notice
from iwsn.monitor.sharing import shared
from iwsn.monitor.source import wait_until
from iwsn.operations.drill import run_drills
from iwsn.operations.survey.rounds import run_survey
from iwsn.operations.update.fleet import update_nodes

SER2NET = shutil.which("ser2net", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
ACCEPTERS = {"socket": "tcp", "rfc2217": "telnet(rfc2217),tcp"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextlib.contextmanager
def ser2net(folder, scheme, port, device):
    """With the settings that docs/reference/remote-gateways.md gives."""
    settings = folder / "ser2net.yaml"
    settings.write_text(
        "connection: &gateway\n"
        f"  accepter: {ACCEPTERS[scheme]},127.0.0.1,{port}\n"
        f"  connector: serialdev,{device},115200n81,local,nobreak\n"
        "  options:\n    kickolduser: true\n    chardelay: false\n"
    )
    with subprocess.Popen([SER2NET, "-n", "-u", "-c", settings, "-P", folder / "pid"]) as server:
        try:
            yield f"{scheme}://127.0.0.1:{port}"
        finally:
            server.kill()


def attached(deployment, url, events):
    with contextlib.suppress(IwsnError):  # The server may not be listening yet.
        return Monitor(deployment, [url], [events.extend])
    return None


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    if not SER2NET:
        pytest.skip("ser2net is not installed")
    deployment = deploy(tmp_path_factory.mktemp("plant"), tiny_plan())
    with flashed_lab(deployment) as lab:
        yield deployment, lab.ports["G1"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")
@pytest.mark.parametrize("scheme", ACCEPTERS)
def test_a_monitor_outlasts_the_server_and_then_works_the_network(plant, tmp_path, scheme):
    (deployment, device), port, events = plant, free_port(), []

    def wait_for(kind, **fields):
        start, wanted = len(events), (fields | {"event": kind}).items()
        assert wait_until(monitor, lambda: any(wanted <= e.items() for e in events[start:]), 60)

    with contextlib.ExitStack() as stack:
        with ser2net(tmp_path, scheme, port, device) as url:
            monitor = stack.enter_context(eventually(lambda: attached(deployment, url, events)))
            wait_for("reading")
        wait_for("port", connected=False)
        stack.enter_context(ser2net(tmp_path, scheme, port, device))
        wait_for("reading", queued=0)
        with shared(monitor, deployment, [url]):
            assert find_notice(deployment.path, url)
        if scheme == "socket":
            assert [verdict.reasons for verdict in run_drills(monitor, ["H1"])] == [[]]
        else:
            assert run_survey(monitor).passed
            replanned = deploy(deployment.path, tiny_plan(period=0.4))
            assert [r.outcome for r in update_nodes(monitor, replanned, ["A1"])] == ["updated"]
    assert_unbroken(events)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ACCEPTERS)
def test_a_server_that_is_not_there_or_a_bad_address_is_named(tmp_path, scheme):
    deployment = deploy(tmp_path, tiny_plan())
    with pytest.raises(IwsnError, match=r"cannot be opened .*refused.*serial server"):
        Monitor(deployment, [f"{scheme}://127.0.0.1:{free_port()}"])
    with pytest.raises(InputError, match="HOST:PORT"):
        Monitor(deployment, [f"{scheme}://127.0.0.1"])
