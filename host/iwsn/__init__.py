"""Plan, flash, monitor and drill a redundant wireless sensor network.

The names here are the public API, which docs/reference/library.md describes. Each is imported at
its first use, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from iwsn.boards.flash import FlashOptions as FlashOptions
    from iwsn.boards.flash import flash_boards as flash_boards
    from iwsn.deployment.folder import Deployment as Deployment
    from iwsn.errors import InputError as InputError
    from iwsn.errors import IwsnError as IwsnError
    from iwsn.errors import NoPlanError as NoPlanError
    from iwsn.monitor.monitor import Monitor as Monitor
    from iwsn.operations.drill import run_drills as run_drills
    from iwsn.operations.survey.rounds import run_survey as run_survey
    from iwsn.operations.update.fleet import update_nodes as update_nodes
    from iwsn.placement.channels.choosing import plan_for_the_air as plan_for_the_air
    from iwsn.placement.options import PlanOptions as PlanOptions
    from iwsn.placement.planner import plan_site as plan_site
    from iwsn.plan.check import check_plan as check_plan
    from iwsn.plan.model import Plan as Plan
    from iwsn.site.load import load_site as load_site
    from iwsn.site.model import Point as Point
    from iwsn.site.model import Rules as Rules
    from iwsn.site.model import Site as Site
    from iwsn.store.history import read_readings as read_readings
    from iwsn.virtual.air import Air as Air
    from iwsn.virtual.lab.lab import Lab as Lab
    from iwsn.virtual.simulator.processor import Hang as Hang
    from iwsn.virtual.simulator.simulator import Simulation as Simulation
    from iwsn.workflows.save import save_plan as save_plan

_HOMES = {
    "load_site": "site.load",
    "Site": "site.model",
    "Point": "site.model",
    "Rules": "site.model",
    "plan_site": "placement.planner",
    "plan_for_the_air": "placement.channels.choosing",
    "PlanOptions": "placement.options",
    "Plan": "plan.model",
    "check_plan": "plan.check",
    "save_plan": "workflows.save",
    "Deployment": "deployment.folder",
    "flash_boards": "boards.flash",
    "FlashOptions": "boards.flash",
    "Monitor": "monitor.monitor",
    "read_readings": "store.history",
    "run_drills": "operations.drill",
    "run_survey": "operations.survey.rounds",
    "update_nodes": "operations.update.fleet",
    "Lab": "virtual.lab.lab",
    "Simulation": "virtual.simulator.simulator",
    "Hang": "virtual.simulator.processor",
    "Air": "virtual.air",
    "IwsnError": "errors",
    "InputError": "errors",
    "NoPlanError": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'iwsn' has no attribute {name!r}")
    return getattr(importlib.import_module(f"iwsn.{_HOMES[name]}"), name)
