"""A deployment: everything about one network, in one folder. plan.json is its source of truth."""

import ast
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from iwsn.deployment.configs import Config, node_configs, read_edited
from iwsn.deployment.identity import (
    ADDRESSES_FILE,
    KEY_FILE,
    MAX_ADDRESS,
    AddressBook,
    create_key,
    read_key,
)
from iwsn.deployment.inventory import INVENTORY_FILE, BoardRecord, read_inventory
from iwsn.deployment.release import MAX_READ_BYTES, Release, compile_module, firmware_file
from iwsn.errors import InputError
from iwsn.fields import suggestion
from iwsn.files import read_bytes, write_atomic
from iwsn.plan.check import naming_faults
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import read_plan
from iwsn.text import file_stem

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
        source = Path(source)
        content = read_bytes(source, MAX_READ_BYTES).removeprefix(b"\xef\xbb\xbf")
        try:
            tree = ast.parse(content.decode())
        except (SyntaxError, ValueError) as error:
            raise InputError(f"{source}: not Python in UTF-8 ({error}). Correct it.") from error
        bound = {getattr(n, key, None) for n in ast.walk(tree) for key in ("name", "asname", "id")}
        if "read" not in bound:
            raise InputError(f"{source}: it defines no read(). Add one that returns a number.")
        compile_module(source, content)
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
        self._refuse_to_replace(ADDRESSES_FILE)
        return AddressBook.open(self.path, self.plan.roles)

    @cached_property
    def key(self) -> str:
        self._refuse_to_replace(KEY_FILE)
        if not (self.path / KEY_FILE).exists():
            create_key(self.path)
        return read_key(self.path)

    def _refuse_to_replace(self, name: str) -> None:
        if not (self.path / name).exists() and self.boards():
            raise InputError(
                f"{self.path / name} is missing, and the flashed boards depend on it. Restore it; "
                f"or delete {INVENTORY_FILE} to get a new one, and flash every board again."
            )

    @cached_property
    def _planned(self) -> dict[str, Config]:
        return node_configs(self.plan)

    def edited_config(self, node: str) -> Config | None:
        """The node's file in nodes/, if someone has changed it. It then wins over the plan."""
        return read_edited(
            self.path / NODES_FOLDER / f"{file_stem(node)}.json", self._planned[node]
        )

    def board_config(self, node: str) -> Config:
        """The node's config with what only the board needs: addresses and the key."""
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
        return config | {
            "network": self.book.network,
            "address": addresses[node],
            "addresses": {head: addresses[head] for head in heads},
            "key": self.key,
        }

    def release(self, node: str) -> Release:
        measurement = None
        if self.plan.roles[node] == "sensor":
            paths = [path for path in map(self._measurement_path, (node, None)) if path.exists()]
            measurement = (
                read_bytes(paths[0], MAX_READ_BYTES) if paths else firmware_file("read.py")
            )
        return Release.of(self.board_config(node), measurement)

    def _measurement_path(self, node: str | None) -> Path:
        return self.path / ("read.py" if node is None else f"read/{file_stem(node)}.py")
