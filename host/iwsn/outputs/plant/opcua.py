"""The points and the nodes' health as an OPC UA address space."""

import asyncio
from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import quote

from asyncua import Server, ua

from iwsn.deployment.tags import Tag
from iwsn.monitor.flags import OFFLINE
from iwsn.outputs.plant.opcua_history import StoredHistory
from iwsn.outputs.plant.opcua_security import GuardedServer, secure
from iwsn.outputs.plant.opcua_values import data_value, engineering_units, stamped
from iwsn.outputs.plant.points import Points, PointValue
from iwsn.outputs.plant.services import Note, OpcUa
from iwsn.site.settings.spellings import Range

NAMESPACE, INDEX = "urn:iwsn", 2
_Ids, _Type = ua.ObjectIds, ua.VariantType
_HEALTH = {
    "Online": _Type.Boolean,
    "Flags": _Type.String,
    "Alarms": _Type.String,
    "LastHeard": _Type.DateTime,
    "Head": _Type.String,
    "Queued": _Type.UInt32,
    "Rssi": _Type.Int16,
    "Battery": _Type.Double,
}
_READ, _READ_HISTORY = ua.AccessLevel.CurrentRead.mask, ua.AccessLevel.HistoryRead.mask


def _id(path: str) -> ua.NodeId:
    return ua.NodeId(path, INDEX)


def _node_path(node: str) -> str:
    return f"nodes/{quote(node, safe='')}"


class OpcUaServer:
    """What leaves the plan stays until a restart, so that its subscribers see it go bad."""

    def __init__(self, service: OpcUa, folder: Path, points: Points, note: Note) -> None:
        self._service, self._folder, self._points, self._note = service, folder, points, note
        self._inner = GuardedServer(service)
        self._inner.history_manager = StoredHistory(self._inner, folder, points, INDEX)
        self._server = Server(self._inner)
        # What clients were last given, by node.
        self._values: dict[str, dict[Tag, PointValue | None]] = defaultdict(dict)
        self._health: dict[str, dict[str, Any]] = {}
        self._descriptions: dict[str, str] = {}
        self._units: dict[Tag, str] = {}
        self._ranges: dict[Tag, Range | None] = {}
        self._alarm_states: dict[Tag, str] = {}

    async def prepare(self) -> None:
        server = self._server
        server.set_endpoint(f"opc.tcp://{self._service.address}")
        server.set_server_name("iwsn")
        server.product_uri, server.application_type = NAMESPACE, ua.ApplicationType.Server
        await server.init()
        await server.set_build_info(
            NAMESPACE, "iwsn", "iwsn", version("iwsn"), "0", datetime.now(UTC)
        )
        await secure(server, self._service, self._folder, self._note)
        await server.register_namespace(NAMESPACE)
        self._add_object(ua.NodeId(_Ids.ObjectsFolder), "nodes", "Network")

    async def listen(self) -> None:
        await self._server.start()

    def connections(self) -> Iterable[asyncio.WriteTransport]:
        return list(self._inner.asyncio_transports)

    async def follow(self) -> None:
        for node in self._points.view.plan.roles:
            if node not in self._health:
                self._add_node(node)
                await asyncio.sleep(0)
        for tag, unit in self._points.units.items():
            if tag not in self._units:
                self._add_value(tag)
            if self._units.get(tag) != unit:
                self._units[tag] = unit
                await self._write(f"{tag.path}#unit", ua.DataValue(engineering_units(unit)))
            await self._give_range(tag)
        await self._describe()
        await self.refresh(self._health)

    async def _give_range(self, tag: Tag) -> None:
        scale, path, now = self._points.range_of(tag), f"{tag.path}#range", self._points.now
        if scale == self._ranges.get(tag):
            return
        if tag not in self._ranges:
            self._add_variable(tag.path, path, "EURange", _Ids.Range, _Ids.PropertyType)
        self._ranges[tag] = scale
        value = (
            ua.Variant(ua.Range(*sorted((float(scale.low), float(scale.high))))) if scale else None
        )
        status = ua.StatusCodes.Good if scale else ua.StatusCodes.BadNoData
        await self._write(path, stamped(value, status, now, now))

    async def _describe(self) -> None:
        """Give each sensor's folder and its values the sensor's description."""
        plan = self._points.view.plan
        paths = [(node, _node_path(node)) for node in plan.roles]
        for node, path in paths + [(tag.node, tag.path) for tag in self._points.units]:
            text = plan.site.settings_of(node).description
            if self._descriptions.get(path, "") != text:
                self._descriptions[path] = text
                value = ua.DataValue(ua.Variant(ua.LocalizedText(text)))
                await self._inner.write_attribute_value(
                    _id(path), value, ua.AttributeIds.Description
                )

    async def refresh(self, nodes: Collection[str]) -> None:
        now = self._points.now
        alarms = defaultdict(list)
        for node, kind, _ in self._points.view.alarms:
            alarms[node].append(kind)
        for node in filter(self._health.__contains__, nodes):
            values, health = self._values[node], self._health[node]
            for tag, shown in values.items():
                if (point := self._points.point(tag, now)) != shown:
                    values[tag] = point
                    await self._write(tag.path, data_value(point, now))
                state = next((kind.value for kind in self._points.limits_passed(tag)), "normal")
                if state != self._alarm_states.get(tag):
                    self._alarm_states[tag] = state
                    value = stamped(ua.Variant(state), ua.StatusCodes.Good, now, now)
                    await self._write(f"{tag.path}#alarm", value)
            facts = self._health_of(node, now) | {"Alarms": ", ".join(sorted(set(alarms[node])))}
            for name, fact in facts.items():
                if name not in health or health[name] != fact:
                    health[name] = fact
                    await self._write(f"{_node_path(node)}/{name}", _fact(name, fact, now))

    def _health_of(self, node: str, now: float) -> dict[str, Any]:
        view = self._points.view
        if node not in view.plan.roles:
            return dict.fromkeys(_HEALTH) | {"Online": False, "Flags": "not in the plan"}
        state, flags = view.nodes[node], view.flags(node, now)
        online = OFFLINE.isdisjoint(flags)
        status = state.status if online else None
        return {
            "Online": online,
            "Flags": ", ".join(flags),
            "LastHeard": state.heard,
            "Head": state.head if online else None,
            "Queued": state.queued if online else None,
            "Rssi": status and status.rssi,
            "Battery": status and status.battery,
        }

    async def _write(self, path: str, value: ua.DataValue) -> None:
        await self._inner.write_attribute_value(_id(path), value)

    def _add_node(self, node: str) -> None:
        path = _node_path(node)
        # asyncua goes through all of a folder's children for each new one, unless they are hidden.
        folder = self._inner.aspace[_id("nodes")]
        others, folder.references = folder.references, []
        self._add_object(_id("nodes"), path, node)
        folder.references = others + folder.references
        self._add_object(_id(path), f"{path}#health", "Health")
        for name, kind in _HEALTH.items():
            self._add_variable(f"{path}#health", f"{path}/{name}", name, kind.value)
        self._health[node] = {}

    def _add_value(self, tag: Tag) -> None:
        parent, name = _node_path(tag.node), tag.name or "Value"
        self._add_variable(parent, tag.path, name, _Ids.Double, _Ids.BaseAnalogType)
        self._add_variable(
            tag.path, f"{tag.path}#unit", "EngineeringUnits", _Ids.EUInformation, _Ids.PropertyType
        )
        self._add_variable(tag.path, f"{tag.path}#alarm", "AlarmState", _Ids.String)
        self._values[tag.node][tag] = None

    def _add_object(self, parent: ua.NodeId, path: str, name: str) -> None:
        attributes = ua.ObjectAttributes()
        self._add(
            parent, path, name, ua.NodeClass.Object, _Ids.FolderType, _Ids.Organizes, attributes
        )

    def _add_variable(
        self, parent: str, path: str, name: str, data: int, kind: int = _Ids.BaseDataVariableType
    ) -> None:
        attributes = ua.VariableAttributes()
        attributes.DataType = ua.NodeId(data)
        attributes.ValueRank = ua.ValueRank.Scalar
        attributes.Historizing = stored = kind == _Ids.BaseAnalogType
        attributes.AccessLevel = _READ | (_READ_HISTORY if stored else 0)
        attributes.UserAccessLevel = attributes.AccessLevel
        link = _Ids.HasProperty if kind == _Ids.PropertyType else _Ids.HasComponent
        self._add(_id(parent), path, name, ua.NodeClass.Variable, kind, link, attributes)

    def _add(
        self,
        parent: ua.NodeId,
        path: str,
        name: str,
        node_class: ua.NodeClass,
        kind: int,
        link: int,
        attributes: Any,
    ) -> None:
        attributes.DisplayName = ua.LocalizedText(name)
        item = ua.AddNodesItem(
            ParentNodeId=parent,
            ReferenceTypeId=ua.NodeId(link),
            RequestedNewNodeId=_id(path),
            # Clients look for the standard's properties under the standard's names.
            BrowseName=ua.QualifiedName(name, 0 if kind == _Ids.PropertyType else INDEX),
            NodeClass=node_class,
            NodeAttributes=attributes,
            TypeDefinition=ua.NodeId(kind),
        )
        self._inner.node_mgt_service.add_nodes([item])[0].StatusCode.check()


def _fact(name: str, value: Any, now: float) -> ua.DataValue:
    if value is None:
        return stamped(None, ua.StatusCodes.BadNoData, now, now)
    if _HEALTH[name] is _Type.DateTime:
        value = datetime.fromtimestamp(value, UTC)
    return stamped(ua.Variant(value, _HEALTH[name]), ua.StatusCodes.Good, now, now)
