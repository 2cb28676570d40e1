"""The Modbus RTU measurement, against virtual devices and against pymodbus's own server."""

import asyncio
import os
import select
import threading

import pytest
from bench import Bench

from iwsn.virtual.instruments.modbus import RtuLine

TWO_DEVICES = {"flow": {"address": 3, "register": 0}, "level": {"address": 4, "register": 0}}


def with_line(tables, pins=(), **options):
    bench = Bench("modbus", pins, **options)
    bench.pins.serial[bench.measurement.setup.pin_numbers] = line = RtuLine()
    line.tables = tables
    return bench, line


@pytest.mark.parametrize(
    ("settings", "words", "value"),
    [
        ({}, [0xFFFE], 65534),
        ({"type": "int16", "scale": 0.1}, [0xFF29], -21.5),
        ({"type": "uint32"}, [0xFFFF, 0xFFFE], 4_294_967_294),
        ({"type": "int32", "word_order": "little"}, [0xFFFE, 0xFFFF], -2),
        ({"type": "uint32", "scale": 0.001}, [0x075B, 0xCD15], 123456.789),
        ({"type": "float32"}, [0x4640, 0xE400], 12345.0),
        ({"type": "float32", "word_order": "CDAB"}, [0xE400, 0x4640], 12345.0),
        ({"type": "float32", "word_order": "BADC"}, [0x4046, 0x00E4], 12345.0),
        ({"type": "float32", "word_order": "DCBA"}, [0x00E4, 0x4046], 12345.0),
        ({"type": "int64"}, [0xFFFF, 0xFFFE, 0x8000, 0x0001], -0x17FFFFFFF),
        ({"type": "uint64", "word_order": "little"}, [1, 0x8000, 2, 0], 0x280000001),
        ({"type": "float64"}, [0x4045, 0x2000, 0, 0], 42.25),
    ],
)
def test_each_type_and_word_order_gives_the_exact_value(settings, words, value):
    bench, _ = with_line({1: {3: dict(enumerate(words, 7))}}, register=7, **settings)
    assert bench.first() == value


def test_a_manuals_register_number_chooses_the_function():
    values = {"a": {"register": 40001}, "b": {"register": 30002}, "c": {"register": "0x9C41"}}
    values["d"] = {"register": 5, "function": "coil"}
    bench, _ = with_line({1: {3: {0: 10, 40001: 30}, 4: {1: 20}, 1: {5: 1}}}, values=values)
    assert bench.read() == {"a": 10, "b": 20, "c": 30, "d": 1}


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("open", "no reply from address {}"),
        ("noise", "bad CRC from address {}"),
        ("exception", "exception 4 from address {}: device failure"),
    ],
)
def test_a_fault_names_the_device(fault, reason):
    bench = Bench("modbus", values=TWO_DEVICES)
    bench.instrument.fail(fault)
    assert bench.read() == {"flow": reason.format(3), "level": reason.format(4)}


def test_a_silent_device_costs_one_timeout_and_only_its_own_values():
    values = {"total": {"address": 3, "register": 1}, **TWO_DEVICES}
    bench, _ = with_line({4: {3: {0: 7}}}, values=values)
    silent = "no reply from address 3"
    assert bench.read() == {"total": silent, "flow": silent, "level": 7}
    assert bench.ms < 1200


def test_a_float_that_is_no_number_is_a_fault():
    bench, _ = with_line({1: {3: {0: 0x7FC0, 1: 0}}}, register=0, type="float")
    assert bench.first().startswith("address 1 gives no number")


def test_a_transceiver_may_echo_and_may_need_its_direction_pin():
    bench, line = with_line({1: {3: {0: 7}}}, (25, 26, 27), register=0)
    line.echoes = True
    assert (bench.first(), bench.pins.levels[27]) == (7, 0)


def test_a_device_at_another_speed_does_not_answer():
    bench, _ = with_line({1: {3: {0: 7}}}, register=0, baud=19200, parity="even")
    assert bench.first() == "no reply from address 1"


class Pty:
    """The board's end of the line. Each look takes real time, so virtual time cannot run ahead."""

    def __init__(self, descriptor):
        self._descriptor = descriptor

    def write(self, data, framing, now):
        os.write(self._descriptor, data)

    def read(self, now):
        ready, _, _ = select.select([self._descriptor], [], [], 0.02)
        return os.read(self._descriptor, 256) if ready else b""


@pytest.fixture
def pymodbus_line():
    from pymodbus.server import ModbusSerialServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    device = SimDevice(
        3,
        [
            SimData(0, values=21.5, datatype=DataType.FLOAT32),
            SimData(2, values=-1234, datatype=DataType.INT16),
            SimData(3, values=4_000_000_001, datatype=DataType.UINT32),
            SimData(5, values=-(2**40) - 1, datatype=DataType.INT64),
        ],
    )
    ours, theirs = os.openpty()
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    async def start():
        server = ModbusSerialServer(device, port=os.ttyname(theirs), baudrate=9600)
        await server.serve_forever(background=True)
        return server

    try:
        server = asyncio.run_coroutine_threadsafe(start(), loop).result(30)
        yield Pty(ours)
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(30)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
        os.close(ours)
        os.close(theirs)


@pytest.mark.slow
def test_pymodbus_understands_the_requests_and_its_replies_are_understood(pymodbus_line):
    values = {
        "temperature": {"register": 0, "type": "float32"},
        "pressure": {"register": 30003, "type": "int16", "scale": 0.01},
        "total": {"register": 3, "type": "uint32"},
        "energy": {"register": 5, "type": "int64"},
        "missing": {"register": 900},
    }
    bench = Bench("modbus", address=3, values=values, timeout_ms=2500)
    bench.pins.serial[13, 14] = pymodbus_line
    assert bench.read() == {
        "temperature": 21.5,
        "pressure": -12.34,
        "total": 4_000_000_001,
        "energy": -(2**40) - 1,
        "missing": "exception 2 from address 3: no such register",
    }
