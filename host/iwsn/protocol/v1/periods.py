"""Finding the period of a sensor that gives its readings' ages in periods, but not the period.

The plan cannot be trusted for it: the board may have been flashed from an older one. But a batch's
last seq plus its age is a clock that counts periods, so two batches measure the period.
"""

from iwsn.protocol.ledger import Boot

# How far the host may be wrong about the time between two sends.
_JITTER_S = 0.1
_AGE_STEP = 1 / 256
# Crystals differ, so no measurement is taken to be better than this share.
_FINEST = 0.002
# A time counts as known if it is right to a second, or to this share of its age.
_TOLERANCE_S, _TOLERANCE = 1.0, 0.01


def measure(boot: Boot, sent: float, counted: float, likely: list[float]) -> None:
    """Improve the boot's period from a batch that was `sent` after so many periods were `counted`.

    The first of the `likely` periods that fits is preferred, and otherwise the roundest number.
    """
    if boot.anchor is None or sent < boot.anchor[0] - _TOLERANCE_S:
        boot.anchor = [sent, counted]
    seconds, periods = sent - boot.anchor[0], counted - boot.anchor[1]
    boot.period = boot.period or likely[0]
    if seconds < 2 * _JITTER_S or periods < 2 * _AGE_STEP:
        return
    low = (seconds - _JITTER_S) / (periods + _AGE_STEP) * (1 - _FINEST)
    high = (seconds + _JITTER_S) / (periods - _AGE_STEP) * (1 + _FINEST)
    if boot.period_error is not None and not (
        low - boot.period_error <= boot.period <= high + boot.period_error
    ):
        # The host's clock was set, or the sensor stalled. Measure again from here.
        boot.anchor, boot.period_error = [sent, counted], None
        return
    rounded = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 7))
    period = next(each for each in (*likely, *rounded) if low <= each <= high)
    error = max(period - low, high - period)
    if boot.period_error is None or error < boot.period_error:
        boot.period, boot.period_error = period, error


def can_date(boot: Boot, age: float) -> bool:
    """Whether the time of a reading that is so many periods old is known."""
    if boot.period is None or boot.period_error is None:
        return age == 0
    return age * boot.period_error <= max(_TOLERANCE_S, _TOLERANCE * age * boot.period)
