"""What comes before an update: check what is asked, and store any new read()."""

from collections.abc import Callable, Sequence
from pathlib import Path

from iwsn.deployment.folder import Deployment
from iwsn.workflows.flash import warn_of_plan_faults
from iwsn.workflows.values import give_read_file, measurement_warnings


def prepare_update(
    folder: Path,
    nodes: Sequence[str],
    without: Sequence[str],
    measurement: Path | None,
    warn: Callable[[str], None],
) -> Deployment:
    """Bad names are refused before the `measurement` is stored, and before any port is opened."""
    deployment = Deployment(folder)
    deployment.require_network()
    for node in nodes:
        deployment.require_node(node, "sensor" if measurement else None)
    for node in without:
        deployment.require_node(node)
    if measurement:
        give_read_file(deployment, measurement, nodes)
    for warning in measurement_warnings(deployment):
        warn(warning)
    warn_of_plan_faults(deployment, warn)
    return deployment
