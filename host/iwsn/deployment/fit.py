"""Whether a node can run on a board, judged before anything is written to it."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import BoardRecord
from iwsn.parts.chips import CHIPS, Chip
from iwsn.parts.pins import PinUse
from iwsn.release.heap import heap_needed_kb, least_heap_kb
from iwsn.site.rhythm import rhythm_of
from iwsn_node.driver import NO_LIGHT_SLEEP

# `machine.Counter` came with this MicroPython.
_COUNTER_FROM = (1, 26)
_ONLY_WITH_PSRAM_KB = 512


@dataclass(frozen=True)
class Target:
    """A board. Until it has been asked, it is taken to have all that its chip can have."""

    chip: Chip
    micropython: tuple[int, ...] = (sys.maxsize,)
    heap_kb: int | None = None


def misfit(deployment: Deployment, node: str, target: Target) -> str | None:
    """Why the node cannot run there, and what to do; or None if it can."""
    for check in (_sleep, _pins, _peripherals, _heap):
        if fault := check(deployment, node, target):
            return fault
    return None


def recorded_targets(record: BoardRecord) -> list[Target]:
    """What a flashed board may be. The second release did not record its chip."""
    version = tuple(int(part) for part in record.micropython.split(".") if part.isdecimal())
    chips = [CHIPS[record.chip]] if record.chip in CHIPS else CHIPS.values()
    return [Target(chip, version, record.heap_kb or None) for chip in chips]


def misfit_on_any(deployment: Deployment, node: str, targets: Sequence[Target]) -> str | None:
    """A board of unknown chip is refused only what none of them could do."""
    faults = []
    for target in targets:
        if not (fault := misfit(deployment, node, target)):
            return None
        faults.append(fault)
    return faults[0] if faults else None


def _sleep_of(deployment: Deployment, node: str) -> str | None:
    is_sensor = deployment.plan.roles[node] == "sensor"
    return rhythm_of(deployment.plan.site, node).sleep if is_sensor else None


def _sleep(deployment: Deployment, node: str, target: Target) -> str | None:
    chip, sleep = target.chip, _sleep_of(deployment, node)
    if sleep == "light" and chip.name.upper() in NO_LIGHT_SLEEP:
        return (
            f"MicroPython's light sleep hangs on an {chip.name.upper()}. "
            "Use another chip, or plan with --sleep deep."
        )
    wakes_by_pin = sleep and any(use.need == "wake" for use in deployment.pin_uses(node))
    if wakes_by_pin and target.micropython < chip.pin_wakes_from:
        return f"a pin can wake an {chip.title} only {_from(chip.pin_wakes_from)}"
    return None


def _pins(deployment: Deployment, node: str, target: Target) -> str | None:
    """All the pins that are wrong are named at once, each with one that would do."""
    pinout, uses = target.chip.pinout, deployment.pin_uses(node)
    wifi = deployment.plan.site.network.radio_kind.uses_wifi
    if not _sleep_of(deployment, node):
        uses = [replace(use, need="input") if use.need == "wake" else use for use in uses]
    faults = {use: fault for use in uses if (fault := pinout.fault(use, wifi=wifi))}
    if not faults:
        return None
    chosen = {use: use.pin for use in uses}
    for use in faults:
        if (free := pinout.free_pin(use, chosen.values(), wifi=wifi)) is None:
            return f"on an {target.chip.title}, {_placed(use, faults[use])}. Use another chip."
        chosen[use] = free
    settings = dict.fromkeys(use.setting for use in faults)
    changes = (_assignment(key, [chosen[u] for u in uses if u.setting == key]) for key in settings)
    return (
        f"on an {target.chip.title}, {'; and '.join(map(_placed, faults, faults.values()))}. "
        f"Set {' and '.join(changes)}, for example, and plan again."
    )


def _placed(use: PinUse, fault: str) -> str:
    return f"{use} is {'by default ' * use.is_default}pin {use.pin}, which {fault}"


def _assignment(key: str, pins: list[int]) -> str:
    return f"{key} = {pins if key == 'pins' else pins[0]}"


def _peripherals(deployment: Deployment, node: str, target: Target) -> str | None:
    chip, network = target.chip, deployment.plan.site.network
    is_sensor = deployment.plan.roles[node] == "sensor"
    setup = deployment.measurement(node).setup if is_sensor else None
    needs = setup.needs if setup else None
    if not network.radio_kind.uses_wifi and needs == "uart" and chip.uarts < 3:
        return f"an {chip.title} has no UART for RS-485 beside its radio's. Use an ESP32 or an S3."
    if not network.radio_kind.uses_wifi and network.uart >= chip.uarts:
        return f"an {chip.title} has no UART {network.uart}. Set uart = 1, and plan again."
    if needs == "counter" and not chip.has_counter:
        return f"an {chip.title} has no pulse counter. Give a debounce_ms, or use another chip."
    if needs == "counter" and target.micropython < _COUNTER_FROM:
        return f"the pulse counter can be used only {_from(_COUNTER_FROM)}"
    return None


def _from(version: tuple[int, int]) -> str:
    return f"from MicroPython {version[0]}.{version[1]}. Install that with flash --micropython."


def _heap(deployment: Deployment, node: str, target: Target) -> str | None:
    role = deployment.plan.roles[node]
    choices = () if role == "sensor" else deployment.plan.choices.values()
    children = sum(node in parents for parents in choices)
    needed = heap_needed_kb(role, children, deployment.release(node))
    available = target.heap_kb or target.chip.heap_kb
    if available < _ONLY_WITH_PSRAM_KB:
        available = min(available, target.chip.heap_kb)
    if needed <= available:
        return None
    advice = ", or a smaller measurement" if role == "sensor" else ", or plan with a lower max_load"
    if least_heap_kb(role) > available:
        advice = ""  # No setting would help.
    return (
        f"this {role} needs about {needed} kB of heap to run and to take an update, and this "
        f"{target.chip.title} has {available}. Use a chip with more, such as an ESP32-S3{advice}."
    )
