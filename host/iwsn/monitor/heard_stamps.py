"""Keeping in boards.json what each node says that it runs, so that `iwsn status` knows it too."""

import logging
from pathlib import Path

from iwsn.deployment.inventory import note_heard
from iwsn.errors import IwsnError
from iwsn.events import Event
from iwsn.protocol.station import Station

_log = logging.getLogger(__name__)


class HeardStamps:
    """Copies the release stamps that the station hears into boards.json."""

    def __init__(self, folder: Path, station: Station) -> None:
        self._folder, self._station = folder, station
        self._noted: dict[str, str] = {}

    def look(self) -> list[Event]:
        """A host's lookout. It reads the file only when a node reports another stamp."""
        station = self._station
        heard, station.stamps = station.stamps, {}
        if news := {node: stamp for node, stamp in heard.items() if self._noted.get(node) != stamp}:
            try:
                note_heard(self._folder, news, virtual=station.lab)
                self._noted |= news
            except IwsnError as error:  # The folder may be read-only, or the disk full.
                _log.debug("what the nodes run is not recorded: %s", error)
        return []

    def forget(self) -> None:
        """The folder has changed, and may no longer say what was noted."""
        self._noted.clear()
