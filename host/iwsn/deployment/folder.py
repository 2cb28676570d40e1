"""A deployment: everything about one network, in one folder. plan.json is its source of truth."""

from collections.abc import Callable, Iterable
from functools import cache, cached_property
from pathlib import Path

from iwsn.deployment.configs import Config, node_configs, read_edited
from iwsn.deployment.identity import ADDRESSES_FILE, MAX_ADDRESS, AddressBook
from iwsn.deployment.inventory import INVENTORY_FILE, BoardRecord, read_inventory
from iwsn.deployment.keys import Keyring
from iwsn.deployment.quantities import number_of
from iwsn.errors import InputError
from iwsn.fields import suggestion
from iwsn.files import write_atomic
from iwsn.plan.check import naming_faults
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import read_plan
from iwsn.release.build import Release
from iwsn.release.measurement import Measurement, checked_source, measurement_of
from iwsn.site.instruments import Instrument
from iwsn.text import file_stem
from iwsn_node.startup import CONFIG_FORMAT

PLAN_FILE = "plan.json"
NODES_FOLDER = "nodes"


class Deployment:
    """An opened deployment folder."""

    def __init__(self, path: Path | str, plan: Plan | None = None) -> None:
        self.path = Path(path)
        if plan is None and not (self.path / PLAN_FILE).is_file():
            raise InputError(f"{path}: there is no {PLAN_FILE} in it. Make one with iwsn plan.")
        self.plan = plan or read_plan(self.path / PLAN_FILE)

    def status(self) -> dict[str, str]:
        """For each node: 'unflashed', 'stale' or 'current', by the record of what was flashed."""
        stamps: dict[str, set[str]] = {}
        for record in self.boards().values():
            stamps.setdefault(record.node, set()).update([record.stamp] if record.stamp else [])

        def of(node: str) -> str:
            if not stamps.get(node):
                return "unflashed"
            return "current" if stamps[node] == {self.release(node).stamp} else "stale"

        return {node: of(node) for node in self.plan.roles}

    def boards(self) -> dict[str, BoardRecord]:
        """The boards that have been flashed, by factory MAC."""
        return read_inventory(self.path)

    def set_measurement(self, source: Path | str, nodes: Iterable[str] | None = None) -> None:
        """Store a file that defines read(): for the given sensors, or as the default for all."""
        content = checked_source(Path(source))
        for node in [None] if nodes is None else nodes:
            write_atomic(self._measurement_path(node), content)

    def require_node(self, node: str, role: str | None = None) -> None:
        roles = self.plan.roles
        if node not in roles or role not in (None, roles[node]):
            known = [name for name in roles if role in (None, roles[name])]
            raise InputError(
                f"{self.path} has no {role or 'node'} {node!r}. {suggestion(node, known)}"
            )

    def require_known_names(self) -> None:
        for fault in naming_faults(self.plan):
            raise InputError(f"{self.path / PLAN_FILE}, {fault}. Correct it there.")

    def require_network(self) -> None:
        """Raise unless the plan can be turned into running nodes, sound or not."""
        if self.plan.model != "field":
            raise InputError(
                f"{self.path} holds a paper-model plan, which has no routes to a gateway and "
                "cannot be flashed. Plan again with --model field."
            )
        self.require_known_names()
        if max(self.book.addresses[node] for node in self.plan.roles) > MAX_ADDRESS:
            raise InputError(
                f"{self.path}: one network holds at most {MAX_ADDRESS:,} nodes. "
                "Split the site into several deployments."
            )

    @cached_property
    def book(self) -> AddressBook:
        if not (self.path / ADDRESSES_FILE).exists() and self.boards():
            raise InputError(
                f"{self.path / ADDRESSES_FILE} is missing, and the flashed boards depend on it. "
                f"Restore it; or delete {INVENTORY_FILE} to get a new one, and flash every board "
                "again."
            )
        return AddressBook.open(self.path, self.plan.roles)

    @cached_property
    def keyring(self) -> Keyring:
        return Keyring(self.path)

    @cached_property
    def _planned(self) -> dict[str, Config]:
        return node_configs(self.plan)

    def edited_config(self, node: str) -> Config | None:
        """The node's file in nodes/, if someone has changed it. It then wins over the plan."""
        return read_edited(
            self.path / NODES_FOLDER / f"{file_stem(node)}.json", self._planned[node]
        )

    def board_config(self, node: str) -> Config:
        """The node's config with what only the board needs: addresses and the links' key."""
        config = self.edited_config(node) or self._planned[node]
        addresses = self.book.addresses
        heads = [config["working"], *config["redundant"]] if "working" in config else []
        for head in heads:
            if (
                self.plan.roles.get(head, "sensor") == "sensor"
                or heads.count(head) > 1
                or head == node
            ):
                raise InputError(
                    f"{self.path / NODES_FOLDER}, {node}: {head!r} is repeated or is not another "
                    "head of the plan. Correct it, or delete the file."
                )
        if self.plan.roles[node] == "sensor" and (units := self.measurement(node).units):
            config = config | {"values": list(units), "values_id": self._number_of(*units.items())}
        return config | {
            "format": CONFIG_FORMAT,
            "network": self.book.network,
            "address": addresses[node],
            "addresses": {head: addresses[head] for head in heads},
            "key": self.keyring.link_key.hex(),
        }

    def release(self, node: str) -> Release:
        source = self.measurement(node).source if self.plan.roles[node] == "sensor" else None
        return Release.of(self.board_config(node), source)

    def measurement(self, sensor: str) -> Measurement:
        instrument = self.plan.site.instruments.get(sensor, Instrument())
        found = measurement_of(self._measurement_path(sensor), instrument, self._measurement_path())
        network = self.plan.site.settings_of(sensor).network
        for use in ("battery_pin", *network.radio_kind.pin_keys):
            if (pin := getattr(network, use)) in found.pins:
                raise InputError(
                    f"{sensor}: its measurement is on pin {pin}, which is the {use}. "
                    "Give it other pins in site.toml or in the sensor table, and plan again."
                )
        return found

    @cached_property
    def _number_of(self) -> Callable[..., int]:
        return cache(lambda *units: number_of(self.path, dict(units)))

    def _measurement_path(self, node: str | None = None) -> Path:
        return self.path / ("read.py" if node is None else f"read/{file_stem(node)}.py")
