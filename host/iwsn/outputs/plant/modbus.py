"""The points as Modbus registers, and their alarms as discrete inputs, made at each request."""

import asyncio
import math
import struct
import time
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.pdu.bit_message import ReadDiscreteInputsRequest, ReadDiscreteInputsResponse
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from iwsn.deployment.registers import BLOCK, FIRST, assign_registers
from iwsn.deployment.tags import Tag
from iwsn.errors import IwsnError
from iwsn.monitor.alarms.kinds import Kind
from iwsn.outputs.plant.points import Points, PointValue, Quality
from iwsn.outputs.plant.services import Modbus, Note

KNOWN_FLOAT = 12345.0
_READ_INPUTS = 2
_READ_REGISTERS = (3, 4)  # the holding and the input registers
# A value's discrete inputs have the addresses of its registers. The first is set with any of these.
_INPUTS = (Kind.LOW_LOW, Kind.LOW, Kind.HIGH, Kind.HIGH_HIGH)
_ADDRESSES = 65_536
_ANY_UNIT = 0
_OLDEST_S = 0xFFFF
_NO_WHOLE_NUMBER = -(2**31)
_RETRY_S = 5


class ModbusServer:
    """A Modbus TCP server that lets clients read the points, and write nothing."""

    def __init__(self, service: Modbus, folder: Path, points: Points, note: Note) -> None:
        self._service, self._folder, self._points, self._note = service, folder, points, note
        self._tags: dict[int, Tag] = {}
        self._assigned: dict[Tag, str] | None = None
        self._server: ModbusTcpServer | None = None
        self._retry_at = math.inf

    async def prepare(self) -> None:
        self._assign()

    async def listen(self) -> None:
        everything = SimData(0, count=_ADDRESSES, datatype=DataType.REGISTERS)
        self._server = ModbusTcpServer(
            SimDevice(_ANY_UNIT, [everything], action=self._fill),
            address=self._service.address,
            trace_pdu=self._screen,
        )
        if not await self._server.listen():
            raise OSError("it is in use")

    async def follow(self) -> None:
        try:
            self._assign()
        except IwsnError as error:
            if self._retry_at == math.inf:
                self._note(f"{error} Until then, new values have no Modbus registers.")
            self._retry_at = time.monotonic() + _RETRY_S

    def _assign(self) -> None:
        if (units := self._points.units) is not self._assigned:
            registers = assign_registers(self._folder, units, self._note)
            self._tags = {entry.register: tag for tag, entry in registers.items()}
            self._assigned, self._retry_at = units, math.inf

    async def refresh(self, nodes: Collection[str]) -> None:
        if time.monotonic() > self._retry_at:
            await self.follow()

    def connections(self) -> Iterable[asyncio.WriteTransport]:
        handlers = self._server.active_connections.values() if self._server else ()
        return [cast(asyncio.WriteTransport, each.transport) for each in handlers if each.transport]

    def _screen(self, sending: bool, pdu: ModbusPDU) -> ModbusPDU:
        """pymodbus answers some functions itself, and would report a file record as written."""
        if sending or pdu.function_code in _READ_REGISTERS:
            return pdu
        if pdu.function_code == _READ_INPUTS:
            return _ReadInputs(pdu, self._input)
        refused = _Refused(dev_id=pdu.dev_id, transaction_id=pdu.transaction_id)
        refused.function_code = pdu.function_code
        return refused

    def _input(self, address: int) -> bool:
        place = (address - FIRST) % BLOCK
        tag = self._tags.get(address - place)
        passed = self._points.limits_passed(tag) if tag else []
        if place == 0:
            return bool(passed)
        return place <= len(_INPUTS) and _INPUTS[place - 1] in passed

    async def _fill(
        self, function: int, start: int, address: int, count: int, registers: list[int], _: Any
    ) -> None:
        now = self._points.now
        if address < FIRST:
            registers[:4] = *self._float(KNOWN_FLOAT), *self._whole(int(now))
        first = max(FIRST, address - (address - FIRST) % BLOCK)
        for register in range(first, address + count, BLOCK):
            if tag := self._tags.get(register):
                registers[register : register + BLOCK] = self._block(
                    self._points.point(tag, now), now
                )

    def _block(self, point: PointValue, now: float) -> tuple[int, ...]:
        value = point.value if point.quality is Quality.GOOD else None
        age = _OLDEST_S if point.time is None else min(max(0, int(now - point.time)), _OLDEST_S)
        whole = round(value) if value is not None and abs(value) < 2**31 - 0.5 else _NO_WHOLE_NUMBER
        return (
            *self._float(math.nan if value is None else value),
            point.quality,
            age,
            *self._whole(whole),
        )

    def _float(self, value: float) -> tuple[int, int]:
        return self._whole(int.from_bytes(struct.pack(">f", value)))

    def _whole(self, value: int) -> tuple[int, int]:
        high, low = divmod(value % 2**32, 0x10000)
        return (low, high) if self._service.low_word_first else (high, low)


class _Refused(ReadHoldingRegistersRequest):
    """A request that is answered with "illegal function"."""

    async def datastore_update(self, *_: Any, **__: Any) -> ModbusPDU:
        return ExceptionResponse(self.function_code, ExcCodes.ILLEGAL_FUNCTION)


class _ReadInputs(ReadDiscreteInputsRequest):
    """pymodbus would give the bits of the registers."""

    def __init__(self, request: ModbusPDU, read: Callable[[int], bool]) -> None:
        super().__init__(request.dev_id, request.transaction_id, request.address, request.count)
        self._read = read

    async def datastore_update(self, *_: Any, **__: Any) -> ModbusPDU:
        if not 1 <= self.count <= self.MAX_COUNT:
            return ExceptionResponse(self.function_code, ExcCodes.ILLEGAL_VALUE)
        if self.address + self.count > _ADDRESSES:
            return ExceptionResponse(self.function_code, ExcCodes.ILLEGAL_ADDRESS)
        bits = [self._read(self.address + offset) for offset in range(self.count)]
        return ReadDiscreteInputsResponse(self.dev_id, self.transaction_id, bits=bits)
