"""All that the protocol is told of a network. Whoever runs it does the reading of files."""

from collections.abc import Mapping
from typing import Protocol

from iwsn.parts.measurements.values import Value
from iwsn.plan.model import Plan


class Roster(Protocol):
    """A network's plan, addresses, keys and releases.

    `iwsn.deployment.roster.FolderRoster` answers from a deployment's folder.
    """

    plan: Plan
    title: str  # names the deployment in a message
    network: str  # the id that all its boards share
    addresses: dict[str, int]

    def node_keys(self, node: str) -> Mapping[str, bytes]:
        """The keys that the node may use, by their ids."""

    def refresh_keys(self) -> None:
        """Take in the keys of boards that have been flashed since."""

    def require_keys(self) -> None:
        """Raise an InputError that says what is wrong, if the keys cannot be had."""

    def values(self, number: int) -> Mapping[str, Value]:
        """The names, units and scales that this number stands for in a batch of readings."""

    def stamp(self, node: str) -> str | None:
        """The stamp of the release that the node should run, if that is known."""

    def period(self, node: str, stamp: str | None) -> float | None:
        """The period of a board with this stamp; or, with none, of the one that was flashed."""

    def has_version_1_boards(self) -> bool:
        """Whether any planned node may still have a board of the first release."""
