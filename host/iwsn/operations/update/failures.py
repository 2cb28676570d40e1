"""Why a node cannot take an update by radio, or went back from one, in words for the user."""

from iwsn.errors import IwsnError
from iwsn.operations.update.remote import UpdateState
from iwsn.parts.radios import RADIOS
from iwsn_node import update

# The keys are the numbers of `machine.reset_cause()`, as main.py writes them in its note.
_RESETS = {
    "1": "it lost power",
    "2": "the host did not confirm it in time",
    "3": "it hung until the watchdog reset it",
    "4": "the host did not confirm it in time",
    "5": "it was reset through its serial port",
}


class CableError(IwsnError):
    """The node cannot be updated by radio."""


def require_updatable(state: UpdateState, radio: str) -> None:
    if state.has(update.XBEE) != RADIOS[radio].sets_update_flag:
        raise CableError(f"the plan gives it another kind of radio, {radio}")
    if not state.has(update.GUARDED):
        raise CableError("its main.py could not take it back from a bad release")


def failed_trial(note: str) -> IwsnError:
    """The error for the note that main.py wrote: any exception, and then the cause of the reset."""
    error, _, cause = note.rpartition(" ")
    if cause not in _RESETS:  # The node has cut the note short.
        error = note
    if ".mpy" in error:
        return CableError(f"it needs another MicroPython for this firmware: {error}")
    because = f"the new release raised {error}" if error else _RESETS.get(cause, _RESETS["1"])
    return IwsnError(f"it went back, because {because}")
