"""What a lab board's program costs it in reads of flash and in heap, for tests and benchmarks."""

from dataclasses import dataclass, field

from iwsn_node import wire

_MAC_BYTES = 6


@dataclass
class Gauge:
    """A read is one call of the partition's `readblocks`, and a turn ends at a look at the radio.

    Set `watches_heap` before a boot. It slows the board, and tidies its heap at every write.
    """

    watches_heap: bool = False
    least_free_bytes: int | None = None  # during any write to flash
    reads: int = 0  # since the last reset or wake
    reads_to_ready: int | None = None  # of those, the ones before its first turn
    reads_by_wake: list[int] = field(default_factory=list)  # from each wake to the next deep sleep
    longest_turn: int = 0  # in reads, once it is ready
    # The same, of the turns that a child of an ESP-NOW head had not been warned of.
    longest_unannounced_turn: int = 0
    _woke: bool = False
    _warned: dict[bytes, bool] = field(default_factory=dict)  # by the child's MAC

    def on_reset(self, *, from_deep_sleep: bool) -> None:
        self.reads, self.reads_to_ready, self._woke = 0, None, from_deep_sleep
        self._warned.clear()

    def on_packet(self, kind: bytes, payload: bytes) -> None:
        """silicon/bus.py lists the kinds."""
        match kind:
            case b"r":
                self._count(int.from_bytes(payload))
            case b"p" if self.reads_to_ready is None:
                self.reads_to_ready = self.reads
            case b"h":
                free = int.from_bytes(payload)
                self.least_free_bytes = min(free, self.least_free_bytes or free)
            case b"D" if self._woke:
                self.reads_by_wake.append(self.reads)
            case b"s" if len(payload) >= _MAC_BYTES + wire.OVERHEAD:
                frame = wire.Frame(payload[_MAC_BYTES:])
                if frame.kind == wire.DOWN:
                    # A child that has been turned away waits for nothing.
                    is_safe = frame.flags & wire.WRITING or not frame.flags & wire.SERVING
                    self._warned[payload[:_MAC_BYTES]] = bool(is_safe)

    def _count(self, reads: int) -> None:
        self.reads += reads
        if self.reads_to_ready is not None:
            self.longest_turn = max(self.longest_turn, reads)
        if not all(self._warned.values()):
            self.longest_unannounced_turn = max(self.longest_unannounced_turn, reads)
