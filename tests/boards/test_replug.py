"""A gateway that comes back under another name. The ports are ptys, and the USB list is made up."""

import contextlib
import json
import os
import queue
import select
import tty
from types import SimpleNamespace

import pytest
from rigs import eventually

from iwsn.boards import replug
from iwsn.monitor import serial_line
from iwsn.monitor.serial_line import SerialLine
from iwsn.store.clock import monotonic
from iwsn_node.lines import make_line, make_parcel

CH340, FTDI = (0x1A86, 0x7523), (0x0403, 0x6001)


def state(node, network="plant"):
    fields = {"id": node, "network": network, "role": "gateway", "mac": "02:00:00:00:00:01"}
    return make_line(b"state", json.dumps(fields | {"stamp": "0", "host": False}).encode())


class Usb:
    def __init__(self, folder):
        self.folder, self.ports, self.ends, self.opened = folder, {}, {}, []

    def plug(self, name, socket, model=CH340):
        self.ends[name] = ours, theirs = os.openpty()
        tty.setraw(theirs)
        (self.folder / name).symlink_to(os.ttyname(theirs))
        facts = {"location": socket, "vid": model[0], "pid": model[1], "serial_number": None}
        self.ports[name] = SimpleNamespace(device=str(self.folder / name), **facts)
        return ours

    def unplug(self, name):
        del self.ports[name]
        (self.folder / name).unlink()
        for end in self.ends.pop(name):
            os.close(end)


@pytest.fixture
def usb(tmp_path, monkeypatch):
    usb, really_open = Usb(tmp_path), replug.open_stream

    def open_stream(port):
        stream = really_open(port)
        usb.opened.append(os.path.basename(port))
        return stream

    monkeypatch.setattr(replug.list_ports, "comports", lambda: list(usb.ports.values()))
    monkeypatch.setattr(replug, "open_stream", open_stream)
    monkeypatch.setattr(serial_line, "_REOPEN_S", 0.02)
    yield usb
    for name in list(usb.ports):
        usb.unplug(name)


@pytest.fixture
def arrivals():
    return queue.Queue()


@pytest.fixture
def line(usb, arrivals):
    """To G1 on ttyUSB0, beside another device with the same kind of adapter."""
    usb.plug("ttyUSB5", "1-5")
    gateway = usb.plug("ttyUSB0", "1-1")
    with contextlib.closing(SerialLine(str(usb.folder / "ttyUSB0"), arrivals)) as line:
        os.write(gateway, state("G1") + b"\n")
        assert arrivals.get(timeout=60)[1] == [state("G1")]
        yield line


def was_written_to(end):
    return bool(select.select([end], [], [], 0)[0])


def test_it_is_found_in_its_socket_and_what_took_its_name_is_left_alone(usb, line, arrivals):
    usb.unplug("ttyUSB0")
    assert arrivals.get(timeout=60)[1] is None
    usb.plug("ttyUSB0", "1-2", FTDI)
    gateway = usb.plug("ttyUSB1", "1-1")
    eventually(lambda: line.send([b"ask"]) or was_written_to(gateway))
    assert usb.opened == ["ttyUSB1"] and line.device.endswith("ttyUSB1")


def test_in_another_socket_it_must_say_who_it_is_before_anything_is_written(usb, line, arrivals):
    usb.unplug("ttyUSB0")
    assert arrivals.get(timeout=60)[1] is None
    stranger = usb.plug("ttyUSB0", "1-2")
    eventually(lambda: usb.opened)
    line.send([b"ask"])
    os.write(stranger, state("G1", "another plant") + b"\n")
    gateway = usb.plug("ttyUSB1", "1-3")
    eventually(lambda: len(usb.opened) == 2)
    os.write(gateway, state("G1") + b"\n")
    eventually(lambda: line.send([b"ask"]) or was_written_to(gateway))
    assert usb.opened == ["ttyUSB0", "ttyUSB1"] and not was_written_to(stranger)


def test_lines_that_waited_through_a_stall_are_not_dated_at_its_end(usb, arrivals, monkeypatch):
    old, new = (make_parcel(0, number, b"") for number in (1, 2))
    script = [(0.05, b""), (27, old + b"\n" + state("G1") + b"\n"), (0.01, old + b"\n")]
    script += [(0.05, b"")] * 10 + [(0.05, new + b"\n")]
    time = [monotonic()]

    def read():
        if not script:
            raise OSError("that is all")
        seconds, data = script.pop(0)
        time[0] += seconds
        return data

    stream = SimpleNamespace(read=read, close=lambda: None)
    monkeypatch.setattr(serial_line, "open_stream", lambda port: stream)
    monkeypatch.setattr(serial_line, "monotonic", lambda: time[0])
    with contextlib.closing(SerialLine(str(usb.folder / "port"), arrivals)):
        assert [arrivals.get(timeout=60)[1] for _ in range(3)] == [[state("G1")], [new], None]
