"""corrections.json: each sensor's offsets and calibrations, since when, and what they were for.

The plan has a sensor's present correction. This record adds the moment at which it was saved, the
board and the measurement that it was made on, and those before it, which a backlog may still need.
"""

import json
import time
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.deployment.inventory import BoardRecord, is_virtual
from iwsn.deployment.locks import locked
from iwsn.deployment.meanings import Meaning
from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.files import read_versioned, write_atomic
from iwsn.site.instruments import Instrument

FORMAT = 1
CORRECTIONS_FILE = "corrections.json"
_KEPT = 16
_NONE = Instrument()


@dataclass(frozen=True)
class Correction:
    """`settings` has only an offset, a calibration and their date, or else nothing at all."""

    settings: Instrument
    saved: float
    meaning: Meaning
    # The MAC of the sensor's board: of a real one, of the lab's, or of one of each. A correction
    # that is saved before any board is flashed is for the first.
    boards: tuple[str, ...] = ()

    @property
    def since(self) -> float:
        at = self.settings.calibrated_at
        return at.timestamp() if at else self.saved

    def is_for(self, board: str) -> bool:
        alike = [mac for mac in self.boards if is_virtual(mac) == is_virtual(board)]
        return not alike or board in alike


def known_boards(deployment: Deployment) -> dict[str, BoardRecord]:
    """The flashed boards, or none if their record is damaged: that must not stop a monitor."""
    try:
        return deployment.boards()
    except InputError:
        return {}


class Corrections:
    """A deployment's record, with any correction that its plan has and the file still lacks."""

    def __init__(self, deployment: Deployment, now: float | None = None) -> None:
        """Such a correction counts as saved `now`, or else when plan.json was written."""
        self._deployment, self._path = deployment, deployment.path / CORRECTIONS_FILE
        self._boards = {record.node: mac for mac, record in known_boards(deployment).items()}
        self._stored = self._read()
        self._history = dict(self._stored)
        if now is None:
            plan_file = deployment.path / PLAN_FILE
            now = plan_file.stat().st_mtime if plan_file.exists() else 0.0
        for sensor in {*self._stored, *deployment.plan.site.instruments}:
            history = self._stored.get(sensor, [])
            if self._planned(sensor) != (history[-1].settings if history else _NONE):
                self._add(sensor, now)

    @property
    def sensors(self) -> list[str]:
        """Those that are corrected now, in the plan's order."""
        instruments = self._deployment.plan.site.instruments
        return [sensor for sensor in instruments if self._planned(sensor) != _NONE]

    def latest(self, sensor: str) -> Correction:
        return self._history[sensor][-1]

    def in_force(self, sensor: str, taken: float, received: float) -> Correction | None:
        """For a reading with these times, if it is to be corrected at all."""
        for each in reversed(self._history.get(sensor, ())):
            # It is on file, so the reading has come after it was saved. A clock that says otherwise
            # is unset, or is a simulation's.
            if each.since <= taken or received < each.saved:
                return None if each.settings == _NONE else each
        return None

    def doubt(self, sensor: str, correction: Correction, meaning: Meaning) -> str | None:
        """Why a correction may not fit the sensor, whose values now have this `meaning`."""
        board = self._boards.get(sensor)
        if board and correction is self.latest(sensor) and not correction.is_for(board):
            return "its board has been replaced since it was calibrated"
        # Another pin of the same board measures the same way.
        change = correction.meaning.change_to(replace(meaning, pins=correction.meaning.pins))
        return change and f"{change} since it was calibrated"

    def confirm(self, sensor: str, now: float) -> None:
        """From `now`, the sensor's correction is for its present board, measurement and range."""
        self._add(sensor, now)

    def save(self) -> None:
        for sensor in self.sensors:
            *earlier, latest = self._history[sensor]
            board = self._boards.get(sensor)
            if board and latest.is_for(board) and board not in latest.boards:
                self._history[sensor] = [*earlier, replace(latest, boards=(*latest.boards, board))]
        if self._history != self._stored:
            sensors = {node: list(map(_to_json, kept)) for node, kept in self._history.items()}
            write_atomic(self._path, json.dumps({"format": FORMAT, "sensors": sensors}, indent=1))

    def _planned(self, sensor: str) -> Instrument:
        own = self._deployment.plan.site.instruments.get(sensor)
        if not own or not (own.offset or own.calibration):
            return _NONE
        return Instrument(
            offset=own.offset, calibration=own.calibration, calibrated_at=own.calibrated_at
        )

    def _add(self, sensor: str, now: float) -> None:
        board = self._boards.get(sensor)
        meaning = self._deployment.meaning(sensor)
        added = Correction(self._planned(sensor), now, meaning, (board,) if board else ())
        self._history[sensor] = [*self._history.get(sensor, ()), added][-_KEPT:]

    def _read(self) -> dict[str, list[Correction]]:
        if not self._path.exists():
            return {}
        top = Fields(read_versioned(self._path, FORMAT), str(self._path))
        sensors = top.table("sensors", required=True)
        return {node: list(map(self._from_json, sensors.tables(node))) for node in sensors.values}

    def _from_json(self, record: Fields) -> Correction:
        return Correction(
            Instrument.from_json(record.table("settings"), self._deployment.path),
            record.get("saved", lambda value: type(value) in (int, float), "Unix seconds"),
            Meaning.from_json(record.table("meaning", required=True)),
            tuple(record.names("boards")),
        )


def _to_json(correction: Correction) -> dict[str, Any]:
    parts = {"settings": correction.settings.to_json(), "meaning": correction.meaning.to_json()}
    return vars(correction) | parts


def record_corrections(
    deployment: Deployment, now: float | None = None, confirmed: Collection[str] = ()
) -> None:
    """Bring the file up to date with the plan and with the boards. Call it before either changes.

    The corrections of the `confirmed` sensors are saved afresh.
    """
    instruments = deployment.plan.site.instruments.values()
    any_planned = any(each.offset or each.calibration for each in instruments)
    if any_planned or (deployment.path / CORRECTIONS_FILE).exists():
        with locked(deployment.path, CORRECTIONS_FILE):
            corrections = Corrections(deployment, now)
            for sensor in confirmed:
                corrections.confirm(sensor, now or time.time())
            corrections.save()


def doubted_corrections(deployment: Deployment) -> list[str]:
    """A warning for each correction that may no longer fit its sensor, with the way out."""
    corrections, warnings = Corrections(deployment), []
    for sensor in corrections.sensors:
        if doubt := corrections.doubt(
            sensor, corrections.latest(sensor), deployment.meaning(sensor)
        ):
            warnings.append(
                f"{sensor}: {doubt}, so its values are uncertain. Calibrate it again, remove its "
                f"correction, or keep that with: iwsn plan {deployment.path} --confirm {sensor}"
            )
    return warnings
