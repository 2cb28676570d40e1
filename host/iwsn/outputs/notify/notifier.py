"""The output that sends alarms to one recipient: from the store, in good time, and each once."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path

from iwsn.errors import IwsnError
from iwsn.events import Alarm, Event
from iwsn.monitor.alarms.kinds import Kind
from iwsn.monitor.delivery import Output
from iwsn.outputs.notify.messages import Message, is_news, message_for
from iwsn.outputs.notify.outbox import Outbox
from iwsn.outputs.notify.recipient import Recipient
from iwsn.store.alarm_subscription import AlarmSubscription
from iwsn.store.alarms import StoredAlarms
from iwsn.store.database import StoreError
from iwsn.store.history import History
from iwsn.text import counted

_LOOK_S = 0.2
# While no alarm comes, the store is told only this often how far the recipient has got.
_BOOKMARK_S = 60.0
# The other recipients are told of one that has taken nothing for this long.
_TROUBLE_AFTER_S = 120.0
_LAST_TRY_S = 5.0
_MOST_REMEMBERED = 50_000


class Notifier(Output):
    """Sends one recipient its alarms.

    It keeps its own place in the store, because it gathers alarms before it sends them.

    It also takes alarms as they come, so that one about a broken store still goes out.
    """

    def __init__(self, recipient: Recipient, folder: Path, note: Callable[[str], None]) -> None:
        self._recipient, self._note = recipient, note
        self.title = recipient.title
        self._site = folder.resolve().name
        self._outbox = Outbox()
        # Each alarm comes twice, from the monitor and from the store. A dict keeps their order.
        self._seen: dict[tuple[object, ...], None] = {}
        self._looked = self._bookmarked = time.monotonic()
        self._interrupted: Future[None] = Future()
        self._sending: Future[None] | None = None
        name = f"notify {recipient.fingerprint}"
        with contextlib.suppress(StoreError), History(folder) as history:
            # A new recipient is told what stands, or its first message would be an all-clear.
            if not history.is_subscribed(name):
                self._take(StoredAlarms(history.database).standing())
        self._stored = AlarmSubscription(folder, name)

    def write(self, events: Sequence[Event]) -> None:
        now, alarms = time.monotonic(), [event for event in events if isinstance(event, Alarm)]
        if alarms or now - self._looked >= _LOOK_S:
            self._looked = now
            self._read_the_store()
        if self._stored.is_held:  # Of two monitors with the same URL, one sends for both.
            self._take(alarms)
        if self._outbox.is_due(now) and not self._interrupted.done():
            self._send(give_up=self._interrupted)
        elif not self._outbox.alarms and now - self._bookmarked >= _BOOKMARK_S:
            self._bookmark()

    def interrupt(self) -> None:
        self._interrupted.set_result(None)

    def close(self) -> None:
        self._read_the_store()
        if self._outbox.alarms and not self._sending and self._outbox.failing_since is None:
            self._send(patience_s=_LAST_TRY_S)
        if left := len(self._outbox.alarms):
            self._note(
                f"{self.title} has yet to get {counted(left, 'alarm')}. "
                "The next monitor with this URL sends them from the store."
            )
        self._stored.close()

    def _read_the_store(self) -> None:
        with contextlib.suppress(StoreError):  # That has an alarm of its own.
            self._take(self._stored.take_new())

    def _take(self, alarms: Iterable[Alarm]) -> None:
        for alarm in alarms:
            identity = alarm.key, alarm.active, alarm.time, alarm.received
            if identity in self._seen:
                continue
            self._seen[identity] = None
            if len(self._seen) > _MOST_REMEMBERED:
                del self._seen[next(iter(self._seen))]
            is_about_itself = (alarm.condition, alarm.name) == (Kind.OUTPUT, self.title)
            if is_news(alarm) and not alarm.shelved and not is_about_itself:
                self._outbox.add(alarm, time.monotonic())

    def _send(self, give_up: Future[None] | None = None, patience_s: float | None = None) -> None:
        message = message_for(self._outbox.alarms, self._site)
        self._sending = sending = _in_a_thread(self._recipient.send, message)
        wait([sending, give_up or sending], patience_s, FIRST_COMPLETED)
        if not sending.done():
            return
        self._sending = None
        try:
            sending.result()
        except IwsnError as error:
            self._fail(str(error))
        else:
            if self._outbox.failing_since is not None:
                self._note(f"{self.title} takes messages again.")
            self._outbox.sent(time.monotonic())
            self.fault = None
            self._bookmark()

    def _fail(self, why: str) -> None:
        now, since = time.monotonic(), self._outbox.failing_since
        self._outbox.failed(now)
        if since is None:
            self._note(f"{why} Its alarms wait, and are tried again.")
        elif now - since >= _TROUBLE_AFTER_S:
            self.fault = why

    def _bookmark(self) -> None:
        self._bookmarked = time.monotonic()
        self._stored.all_done()


def _in_a_thread(send: Callable[[Message], None], message: Message) -> Future[None]:
    """Unlike an executor's, this thread does not keep the program from ending."""
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            send(message)
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    threading.Thread(target=run, daemon=True).start()
    return outcome
