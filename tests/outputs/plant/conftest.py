"""Clients that share no code with the servers: mbpoll, on libmodbus, and node-opcua."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from rigs import PATIENCE_S

from iwsn.events import Quantity, Reading


@pytest.fixture(scope="session")
def free_port():
    def find():
        with socket.create_server(("127.0.0.1", 0)) as probe:
            return probe.getsockname()[1]

    return find


@pytest.fixture(scope="session")
def reading():
    def make(node, *values, seq=0, taken=None, queued=0, units=None, kind=Reading, received=None):
        received = received or time.time()
        named = tuple(Quantity(*each) for each in (units or {}).items())
        return kind(
            node, 1, seq, "H1", values, taken or received, queued, received, 0, quantities=named
        )

    return make


@pytest.fixture(scope="session")
def mbpoll():
    """The numbers from a register on. `kind` is 3 for input and 4 for holding registers."""
    if not shutil.which("mbpoll"):
        pytest.skip("mbpoll is missing, and run.py can install it only as root, with apt")

    def poll(port, register, kind="4", count=1, flags=("-B",), write=()):
        counts = () if write else ("-c", count)
        options = ("-1", "-0", "-o", 10, "-p", port, "-r", register, "-t", kind, *counts, *flags)
        command = map(str, ("mbpoll", *options, "127.0.0.1", *write))
        done = subprocess.run([*command], capture_output=True, text=True, timeout=PATIENCE_S)
        if done.returncode:
            raise ConnectionError(done.stderr)
        return [float(number) for number in re.findall(r"(?m)^\[\d+\]:\s+(\S+)", done.stdout)]

    return poll


@pytest.fixture(scope="session")
def opcua(tmp_path_factory):
    """Calls a request of opcua_client.js."""
    modules = Path(sys.prefix) / "opcua-client" / "node_modules"
    node = shutil.which("node", path=Path(sys.executable).parent) or shutil.which("node")
    if not (node and (modules / "node-opcua-client").exists()):
        pytest.skip("node-opcua-client is missing: python3 run.py test installs it with npm")
    with subprocess.Popen(
        [node, Path(__file__).with_name("opcua_client.js"), tmp_path_factory.mktemp("pki")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        env=os.environ | {"NODE_PATH": str(modules)},
    ) as client:

        def call(*request):
            print(json.dumps(request), file=client.stdin, flush=True)
            answer = json.loads(client.stdout.readline())
            if "error" in answer:
                raise ConnectionError(answer["error"])
            return answer["result"]

        yield call
