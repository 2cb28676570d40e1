"""A sensor's switch for its instrument's supply."""

from dataclasses import dataclass

DEFAULT_WARM_UP_S = 1.0
MAX_WARM_UP_S = 60


@dataclass(frozen=True)
class Supply:
    """The instrument is on while `pin` is at `level`, from `warm_up` seconds before a reading."""

    pin: int
    level: int
    warm_up: float
    milliamps: float
