"""The config of each node: its role, its heads, its load limit, its period and its radio."""

import hashlib
import json
from pathlib import Path
from typing import Any

from iwsn.fields import Fields, is_number
from iwsn.files import read_versioned
from iwsn.plan.model import Plan
from iwsn.site.network import NetworkSettings
from iwsn.site.rhythm import rhythm_of

FORMAT = 1
Config = dict[str, Any]
_NOT_EDITED = ("rescue", "network_period", "sleep", "send_every", "battery", "tx_power", "led_pin")


def node_configs(plan: Plan) -> dict[str, Config]:
    """Every node's config, by id. Each holds no more than its node needs, so few change at once."""
    network = plan.site.network
    radio: Config = {"kind": network.radio, "channel": network.radio_channel}
    radio |= {key: getattr(network, key) for key in network.radio_kind.config_keys}

    configs = {}
    for node, role in plan.roles.items():
        own = plan.site.settings_of(node).network
        config: Config = {"format": FORMAT, "id": node, "role": role}
        if role != "gateway":
            working, *redundant = plan.choices[node]
            config |= {"working": working, "redundant": redundant}
        if role == "head":
            config["max_load"] = plan.site.rules.max_load
        if role == "sensor":
            config["queue"] = own.queue
        if role != "gateway" and not own.rescue:
            config["rescue"] = False
        if own.tx_power is not None:
            config["tx_power"] = float(own.tx_power)
        if own.led_pin is not None:
            config["led_pin"] = own.led_pin
        config |= {"period": float(network.period), "radio": radio}
        configs[node] = config | (_of_sensor(plan, node, radio) if role == "sensor" else {})
    return configs


def _of_sensor(plan: Plan, sensor: str, radio: Config) -> Config:
    """What is set only for sensors that have a period of their own, sleep or have a battery."""
    network, rhythm = plan.site.network, rhythm_of(plan.site, sensor)
    config: Config = {}
    if rhythm.period != network.period:
        config |= {"period": rhythm.period, "network_period": float(network.period)}
    if rhythm.sleep:
        config |= {"sleep": rhythm.sleep, "send_every": rhythm.send_every}
        if "sleep_pin" in network.radio_kind.pin_keys and network.sleep_pin is not None:
            config["radio"] = radio | {"sleep_pin": network.sleep_pin}
    own = plan.site.settings_of(sensor).network
    if own.battery_pin is not None:
        config["battery"] = {"pin": own.battery_pin, "divider": own.battery_divider}
    return config


def digest(config: Config) -> str:
    """A short fingerprint of a config's content."""
    return hashlib.sha256(json.dumps(config, sort_keys=True).encode()).hexdigest()[:16]


def config_text(config: Config) -> str:
    """A config's file. Its digest shows later whether someone has edited it."""
    return json.dumps(config | {"digest": digest(config)}, ensure_ascii=False) + "\n"


def read_edited(path: Path, planned: Config) -> Config | None:
    """The config in a file, if it has been edited by hand. An untouched one follows the plan."""
    if not path.exists():
        return None
    config = dict(read_versioned(path, FORMAT))
    if config.pop("digest", None) == digest(config) or config == planned:
        return None
    fields = Fields(config, str(path))
    fields.only(planned)
    for key in planned:
        if key in ("id", "role"):
            fields.choice(key, [planned[key]])
        elif key == "working":
            fields.name(key)
        elif key == "redundant":
            fields.names(key)
        elif key in _NOT_EDITED and config.get(key) != planned[key]:
            raise fields.error(key, "cannot be changed here", "Set it in site.toml, and plan again")
    radio = fields.table("radio", required=True)
    radio.only(planned["radio"])
    settings = {key: radio.get(key, lambda value: True, "a value") for key in planned["radio"]}
    settings["radio"] = radio.choice("kind", [planned["radio"]["kind"]])
    del settings["kind"]
    settings |= {
        key: fields.get(key, is_number, "a number") for key in ("period", "queue") if key in planned
    }
    fields.build(NetworkSettings, **settings)
    if "max_load" in planned:
        fields.get("max_load", lambda value: type(value) is int and 0 <= value <= 250, "0 to 250")
    return config
