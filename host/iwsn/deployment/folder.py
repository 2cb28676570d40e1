"""A deployment: everything about one network, in one folder. plan.json is its source of truth."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

from iwsn.deployment.configs import Config, node_configs, read_edited
from iwsn.deployment.identity import ADDRESSES_FILE, MAX_ADDRESS, AddressBook
from iwsn.deployment.inventory import INVENTORY_FILE, BoardRecord, read_inventory
from iwsn.deployment.keys import Keyring
from iwsn.deployment.meanings import Meaning, add_meanings
from iwsn.deployment.quantities import number_of
from iwsn.deployment.read_files import ReadFiles
from iwsn.errors import InputError
from iwsn.fields import suggestion
from iwsn.parts.pins import PinUse
from iwsn.plan.check import naming_faults
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import read_plan
from iwsn.release.build import Release
from iwsn.release.measurement import Measurement, checked_source, measurement_of
from iwsn.site.node_pins import pin_uses, shared_pin
from iwsn.text import file_stem
from iwsn_node.startup import CONFIG_FORMAT

PLAN_FILE = "plan.json"
NODES_FOLDER = "nodes"


class Deployment:
    """An opened deployment folder."""

    def __init__(self, path: Path | str, plan: Plan | None = None) -> None:
        self.path = Path(path)
        self.read_files = ReadFiles(self.path)
        if plan is None and not (self.path / PLAN_FILE).is_file():
            raise InputError(f"{path}: there is no {PLAN_FILE} in it. Make one with iwsn plan.")
        self.plan = plan or read_plan(self.path / PLAN_FILE)

    def status(self) -> dict[str, str]:
        """For each node: 'unflashed', 'stale' or 'current', as it was last flashed or heard."""
        stamps: dict[str, set[str]] = {}
        for record in self.boards().values():
            stamps.setdefault(record.node, set()).update([record.running] if record.stamp else [])

        def of(node: str) -> str:
            if not stamps.get(node):
                return "unflashed"
            return "current" if stamps[node] == {self.release(node).stamp} else "stale"

        return {node: of(node) for node in self.plan.roles}

    def boards(self) -> dict[str, BoardRecord]:
        """The boards that have been flashed, by factory MAC."""
        return read_inventory(self.path)

    def set_measurement(
        self, source: Path | str | None, nodes: Iterable[str] | None = None
    ) -> None:
        """Store a file that defines read(): for the given sensors, or as the default for all.

        None takes back the files of the given sensors, or with no `nodes` every such file.
        """
        content = None if source is None else checked_source(Path(source))
        self.remember_meanings()
        if content is None:
            self.read_files.take_back(nodes)
        else:
            self.read_files.store(content, nodes)

    def meaning(self, sensor: str) -> Meaning:
        """What a sensor's values stand for, once it runs its planned release."""
        instrument = self.plan.site.settings_of(sensor).instrument
        return Meaning.of(instrument, self.read_files.file_of(sensor, instrument))

    def remember_meanings(self, about_to_get: Iterable[str] = ()) -> None:
        """Record what the flashed boards' values mean, before the folder comes to say otherwise.

        The same is recorded of the releases that some nodes are `about_to_get`.
        """
        stamps: dict[str, list[str]] = defaultdict(list)
        for record in self.boards().values():
            stamps[record.node] += [record.running] if record.stamp else []
        coming, news = set(about_to_get), {}
        for sensor in (sensor.id for sensor in self.plan.site.sensors):
            # Whatever is wrong with a measurement is told where its release is needed.
            with contextlib.suppress(InputError):
                stamps[sensor] += [self.release(sensor).stamp] if sensor in coming else []
                if stamps[sensor]:
                    news[sensor] = dict.fromkeys(stamps[sensor], self.meaning(sensor))
        if news:
            add_meanings(self.path, news)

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
        if self.plan.roles[node] == "sensor":
            measurement = self.measurement(node)
            config = config | measurement.config()
            if measurement.values:
                config["values_id"] = self._number_of(*measurement.values.items())
        return config | {
            "format": CONFIG_FORMAT,
            "network": self.book.network,
            "address": addresses[node],
            "addresses": {head: addresses[head] for head in heads},
            "key": self.keyring.link_key.hex(),
        }

    def release(self, node: str) -> Release:
        """Raises InputError for a node that could not work on any chip."""
        if fault := shared_pin(self.pin_uses(node)):
            raise InputError(
                f"{node}: {fault} Give it other pins in site.toml or in the sensor table, and "
                "plan again."
            )
        files = self.measurement(node).files() if self.plan.roles[node] == "sensor" else {}
        return Release.of(self.board_config(node), files)

    def pin_uses(self, node: str) -> list[PinUse]:
        network, role = self.plan.site.settings_of(node).network, self.plan.roles[node]
        if edited := self.edited_config(node):
            keys = set(network.radio_kind.pin_keys) & edited["radio"].keys()
            network = replace(network, **{key: edited["radio"][key] for key in keys})
        if role != "sensor":
            return pin_uses(network, role)
        measurement = self.measurement(node)
        return pin_uses(network, role, measurement.pins, measurement.supply)

    def measurement(self, sensor: str) -> Measurement:
        settings = self.plan.site.settings_of(sensor)
        radio_has_first = not settings.network.radio_kind.uses_wifi and settings.network.uart == 1
        own, shared = self.read_files.own(sensor), self.read_files.shared
        return measurement_of(own, settings.instrument, shared, uart=2 if radio_has_first else 1)

    @cached_property
    def _number_of(self) -> Callable[..., int]:
        return cache(lambda *values: number_of(self.path, dict(values)))
