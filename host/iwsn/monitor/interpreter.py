"""From a board's numbers to the values that users get: corrected, and marked where in doubt.

Every reading passes through here before it is stored, so that all outputs say the same of it.
"""

import contextlib
from dataclasses import fields, replace
from typing import NamedTuple, TypeVar

from iwsn.deployment.corrections import Correction, Corrections, known_boards
from iwsn.deployment.folder import Deployment
from iwsn.deployment.meanings import CHIP, Meaning, read_meanings
from iwsn.errors import InputError
from iwsn.events import AnyReading, Current, Event, Status
from iwsn.monitor.view import View
from iwsn.protocol.ledger import Ledger
from iwsn.site.correcting import LOOP_VALUES, corrected, corrected_loop
from iwsn.site.instruments import LOOP

Taken = TypeVar("Taken", bound=AnyReading)

_NOT_UPDATED = "the board is not updated yet"


class _Planned(NamedTuple):
    """What the present plan says that a sensor measures."""

    meaning: Meaning
    # The name and the unit of each value. There are none if read() returns a bare number.
    quantities: tuple[tuple[str, str], ...]


class Interpreter:
    """Applies each sensor's correction, and marks readings that may not mean what is planned.

    The `ledger` tells which release each boot ran. Without it, the record of boards does.
    """

    def __init__(self, deployment: Deployment, ledger: Ledger | None = None) -> None:
        self._ledger = ledger or Ledger()
        # What this host has seen for itself: a release that was the planned one means as planned.
        self._seen: dict[str, dict[str, Meaning]] = {}
        self._boots_seen: dict[str, int] = {}
        self.follow(deployment)

    def follow(self, deployment: Deployment) -> None:
        """Go by the folder as it is now. If it cannot be read, this raises and nothing changes."""
        corrections, recorded = Corrections(deployment), read_meanings(deployment.path)
        self._flashed = {record.node: record.stamp for record in known_boards(deployment).values()}
        self._corrections, self._recorded, self._site = corrections, recorded, deployment.plan.site
        self._planned: dict[str, _Planned] = {}
        for sensor in self._site.sensors:
            # Flashing tells what is wrong with a measurement. It must not stop the others.
            with contextlib.suppress(InputError):
                units = deployment.measurement(sensor.id).units
                self._planned[sensor.id] = _Planned(
                    deployment.meaning(sensor.id), (*units.items(),)
                )
        self._to_review = set(self._planned)

    def interpret(self, event: Event) -> Event:
        if isinstance(event, Status):
            self._learn_from(event)
        if not isinstance(event, AnyReading):
            return event
        if description := self._site.settings_of(event.node).description:
            event = replace(event, description=description)
        if event.node not in self._planned:
            return event
        meaning = self._meaning_of(event)
        correction = self._corrections.in_force(event.node, event.time, event.received)
        if correction:
            event = _corrected(event, correction, meaning)
        return self._judged(event, meaning, correction)

    def judged_again(self, reading: Taken) -> Taken:
        """A reading that was interpreted earlier, marked as the folder now has it."""
        if reading.node not in self._planned:
            return reading
        correction = self._corrections.in_force(reading.node, reading.time, reading.received)
        return self._judged(reading, self._meaning_of(reading), correction if reading.raw else None)

    def review(self, view: View) -> list[Event]:
        """The newest reading again, of each sensor for which a new plan has changed its mark.

        Outputs hold a value until the next, which for a sleeper may be hours away.
        """
        events: list[Event] = []
        while self._to_review:
            state = view.nodes.get(self._to_review.pop())
            held = state.reading if state else None
            if held and (judged := self.judged_again(held)).uncertain != held.uncertain:
                events.append(Current(**{f.name: getattr(judged, f.name) for f in fields(judged)}))
        return events

    def _learn_from(self, status: Status) -> None:
        node = status.node
        if node not in self._planned or self._boots_seen.get(node) == status.boot:
            return
        self._boots_seen[node] = status.boot
        self._to_review.add(node)  # A reading that came before this status was judged by a guess.
        boot = self._ledger.numbered(node, status.boot)
        if boot and boot.stamp and not status.stale:
            self._seen.setdefault(node, {}).setdefault(boot.stamp, self._planned[node].meaning)

    def _meaning_of(self, reading: AnyReading) -> Meaning:
        """That of the release which took it. One of which nothing is known counts as planned."""
        node, planned = reading.node, self._planned[reading.node].meaning
        known = self._seen.get(node, {}) | self._recorded.get(node, {})
        if all(meaning == planned for meaning in known.values()):
            return planned
        return known.get(self._stamp_of(reading) or "", planned)

    def _stamp_of(self, reading: AnyReading) -> str | None:
        """Of the reading's boot. If that has sent no status, it is the likeliest one."""
        node = reading.node
        boot = self._ledger.numbered(node, reading.boot)
        flashed = self._flashed.get(node)
        is_running = boot is None or boot is self._ledger.latest(node)
        if is_running and flashed and not (boot and boot.stamp):
            return flashed
        while boot and not boot.stamp:
            boot = self._ledger.previous(boot)
        return boot.stamp if boot else flashed

    def _judged(self, reading: Taken, meaning: Meaning, correction: Correction | None) -> Taken:
        planned = self._planned[reading.node]
        doubt = None
        if change := meaning.change_to(planned.meaning):
            doubt = f"{change}, and {_NOT_UPDATED}"
        elif reading.quantities[: len(planned.quantities)] != planned.quantities:
            doubt = f"its values or their units are not the planned ones, since {_NOT_UPDATED}"
        elif correction:
            doubt = self._corrections.doubt(reading.node, correction, meaning)
        if change and meaning.measurement == CHIP and not reading.quantities:
            # It was meant to have an instrument, and its chip's temperature could pass for that.
            return replace(reading, values=(None,), raw=(), reason=doubt, uncertain=doubt)
        return reading if doubt == reading.uncertain else replace(reading, uncertain=doubt)


def _corrected(reading: Taken, correction: Correction, meaning: Meaning) -> Taken:
    names = tuple(quantity.name for quantity in reading.quantities) or ("",)
    # A user's copy of the loop's file is a loop too.
    if names == LOOP_VALUES and (meaning.measurement == LOOP or meaning.range):
        values, fault = corrected_loop(correction.settings, meaning.range, reading.values)
    else:
        values, fault = corrected(correction.settings, names, reading.values)
    reason = (fault or reading.reason) if None in values else None
    return replace(reading, values=values, raw=reading.values, reason=reason)
