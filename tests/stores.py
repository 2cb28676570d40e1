"""A store, written as a monitor writes it."""

import time

from iwsn.deployment.roster import FolderRoster
from iwsn.protocol.records import Batch
from iwsn.protocol.station import Station
from iwsn.store.clock import Clock
from iwsn.store.recorder import Recorder

START = 1_800_000_000.0


class Host:
    """A monitor without its ports. Its sensors read 1.5 times their seq, once a second."""

    def __init__(self, deployment, now=START + 20_000, **options):
        offset = now - time.monotonic()
        self.deployment = deployment
        self.recorder = Recorder(
            deployment.path, clock=Clock(lambda: time.monotonic() + offset), **options
        )
        self.station = Station(FolderRoster(deployment), self.recorder.ledger)

    def send(self, node, first, count, *, session=b"\0\1abc", start=START, owed_to=(), **fields):
        usual = {"readings": tuple((1.5 * seq,) for seq in range(first, first + count))}
        batch = Batch(
            address=self.deployment.book.addresses[node],
            head=self.deployment.book.addresses["H1"],
            session=session,
            boots=int.from_bytes(session[:2]),
            **{"first": first, "behind": 0, "age": 0, "period": 1, "delay_ms": 0} | usual | fields,
        )

        def produce():
            self.station.take(batch, start + first + count - 1)
            return self.station.take_events()

        return self.recorder.record(produce, owed_to)

    def close(self):
        self.recorder.close()


def seqs(events):
    return [event["seq"] for event in events if event["event"] == "reading"]
