"""What became of each node in an update, and what that leaves for the user to do."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from iwsn.errors import IwsnError
from iwsn.text import counted, listing


@dataclass(frozen=True)
class UpdateResult:
    """What became of one node.

    `outcome` is 'updated', 'current', 'needs a cable', 'skipped' or 'failed'.

    `reason` says why it is not current. `files` are those that differed.
    """

    node: str
    outcome: str
    reason: str = ""
    files: tuple[str, ...] = ()

    @property
    def detail(self) -> str:
        """The reason, or else what was sent."""
        names = [name for name in self.files if "/" not in name]
        if modules := len(self.files) - len(names):
            names.append(counted(modules, "firmware module"))
        return self.reason or ", ".join(names)


def tally(results: Sequence[UpdateResult]) -> str:
    counts = Counter(result.outcome for result in results)
    return "; ".join(f"{outcome}: {count:,}" for outcome, count in counts.items())


def require_success(results: Sequence[UpdateResult]) -> None:
    """Raise an error that gives the next step, if any node was left behind."""
    advice = []
    if failed := [result.node for result in results if result.outcome == "failed"]:
        advice.append(f"{listing(failed)}: not updated. A rerun leaves the others as they are.")
    if cabled := [result.node for result in results if result.outcome == "needs a cable"]:
        advice.append(f"Use iwsn flash for {listing(cabled)}.")
    if advice:
        raise IwsnError(" ".join(advice))
