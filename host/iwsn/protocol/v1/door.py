"""What the station asks of version 1."""

from collections.abc import Iterator

from iwsn.boards.state import State
from iwsn.protocol.ledger import Boot, Ledger
from iwsn.protocol.records import Arrival, Batch, Rejected, StatusReport
from iwsn.protocol.roster import Roster
from iwsn.protocol.v1 import codec
from iwsn.protocol.v1.dating import PeriodDating
from iwsn_node import lines, tuning

# It marks a serial frame whose messages are of this version.
FLAG = lines.OLD


def is_old_board(state: State) -> bool:
    """Whether a board has the first release's firmware, which has no key of its own."""
    return "key_id" not in state


def is_old_record(record: Batch | StatusReport) -> bool:
    """Whether it came in a message of this version, whose sender understands no later one."""
    if isinstance(record, Batch):
        return record.counter is None
    return record.number is not None


class Version1:
    """Decodes, dates and answers the messages of this version, for the station."""

    def __init__(self, ledger: Ledger, roster: Roster) -> None:
        self.roster = roster
        self._dating = PeriodDating(ledger)
        self._last_reports: dict[int, StatusReport] = {}  # by address

    def decode(self, payload: bytes) -> Iterator[Batch | StatusReport | Rejected]:
        """It is believed only until the last old board has been flashed."""
        is_welcome = self.roster.has_version_1_boards()
        for record in codec.decode(payload):
            if not is_welcome:
                yield Rejected(record.address, "version 1")
            elif isinstance(record, Batch) or self._is_news(record):
                yield record

    def date(self, boot: Boot, arrival: Arrival) -> list[Arrival]:
        """The batches that now have their ages in seconds. None do until the period is known."""
        return self._dating.offer(boot, arrival, self.roster)

    def on_new_stamp(self, boot: Boot) -> list[Arrival]:
        """Learn the period from a boot's first status, and return the batches that waited."""
        return self._dating.on_new_stamp(boot, self.roster)

    def confirm(self, batch: Batch, wanted: int) -> bytes:
        return codec.confirm(batch, wanted)

    def silence(self, report: StatusReport, seconds: int) -> bytes:
        return codec.silence(report, seconds)

    def request_to_retire(self, gateway: StatusReport) -> bytes | None:
        """A request to the tuning service, for a gateway that no longer needs this version.

        Once the last board is new the gateways switch, and the other nodes follow them.
        """
        if not gateway.old_wire or self.roster.has_version_1_boards():
            return None
        return bytes([tuning.SWITCH]) + tuning.MOMENT.pack(fingerprint=tuning.LATEST, in_ms=0)

    def _is_news(self, report: StatusReport) -> bool:
        last = self._last_reports.get(report.address)
        if last and codec.is_overtaken(report, last):
            return False
        self._last_reports[report.address] = report
        return True
