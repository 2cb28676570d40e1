"""An instrument whose supply is on only for its warm-up and its reading, to spare a battery."""

from iwsn_node.timing import NOTHING_DUE_MS, after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.sensor import Sensor


class Attendant:
    """As `hardware.Attendant` describes it. The warm-up starts when a reading falls due."""

    KEPT = ""

    is_ready = has_news = False
    _warm_at: "int | None" = None  # It is None while the supply is off.

    def __init__(self, node: "Sensor") -> None:
        self._node = node
        self._supply = node.config["supply"]
        self._switch(False)

    def attend(self, now: int) -> int:
        if self._warm_at is None:
            if since(now, self._node.read_due) < 0:
                return NOTHING_DUE_MS
            self._switch(True)
            self._warm_at = after(now, self._supply["warm_up_ms"])
        self.is_ready = since(now, self._warm_at) >= 0
        return max(1, -since(now, self._warm_at))

    def after_reading(self) -> None:
        self._warm_at, self.is_ready = None, False
        self._switch(False)

    def before_sleep(self, ms: int, now: int) -> int:
        """Deep sleep would cost a boot, so only a light sleeper sleeps through the warm-up."""
        if self._warm_at is None:
            return ms
        return max(0, -since(now, self._warm_at)) if self._node.config["sleep"] == "light" else 0

    def _switch(self, on: bool) -> None:
        self._node.board.hardware.hold_pin(self._supply["pin"], on == self._supply["level"])
