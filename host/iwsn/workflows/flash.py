"""Around flashing: check what is asked and store any new read() before, and judge it after."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from iwsn.boards.flash import FlashResult
from iwsn.deployment.folder import Deployment
from iwsn.errors import IwsnError
from iwsn.plan.check import check_plan
from iwsn.text import counted, listing
from iwsn.workflows.values import give_read_file


def prepare_flash(
    deployment: Deployment,
    nodes: Collection[str],
    read_file: Path | None,
    warn: Callable[[str], None],
    *,
    only_sensor: str | None = None,
) -> None:
    """Refuse unknown `nodes` before any port is opened. With none named, any may be flashed.

    The `read_file` is stored for `only_sensor`, or else for every sensor.
    """
    for node in nodes:
        deployment.require_node(node, "sensor" if only_sensor and read_file else None)
    if read_file:
        give_read_file(deployment, read_file, [only_sensor] if only_sensor else [])
    warn_of_plan_faults(deployment, warn)
    if edited := [n for n in nodes or deployment.plan.roles if deployment.edited_config(n)]:
        warn(f"the configs of {listing(edited)} were edited, and are flashed as they are.")


def require_flashed(results: Sequence[FlashResult]) -> None:
    """Raise an error that names each node whose last try failed, and why."""
    last_tries = {result.node: result for result in results}
    if failed := [result for result in last_tries.values() if result.error]:
        lines = "".join(f"\n  {result.node}: {result.error}" for result in failed)
        raise IwsnError(
            f"{counted(len(failed), 'node')} not flashed. A rerun skips the others.{lines}"
        )


def warn_of_plan_faults(deployment: Deployment, warn: Callable[[str], None]) -> None:
    """A faulty plan may still go on boards: an engineer may know better, and the drill decides."""
    if faults := check_plan(deployment.plan):
        warn(f"the plan has {counted(len(faults), 'fault')}, such as {faults[0]}. See iwsn check.")
