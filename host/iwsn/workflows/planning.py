"""From what the user gives `iwsn plan` to the site that is planned."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.placement.options import Listener
from iwsn.placement.remembering import names_heads_of, with_names_from
from iwsn.plan.model import Plan
from iwsn.site.load import load_site
from iwsn.site.model import Site
from iwsn.workflows.save import installed_plan


def site_and_installed(
    source: Path, flags: dict[str, Any], folder: Path, fresh: bool, note: Callable[[str], None]
) -> tuple[Site, Plan | None]:
    """The folder's plan is installed if boards were flashed from it or a survey names it."""
    if not fresh and (installed := installed_plan(folder)):
        return load_site(source, installed=installed.site, note=note, **flags), installed
    site = load_site(source, note=note, **flags)
    if not (site.links and (folder / PLAN_FILE).exists()):
        return site, None
    if not names_heads_of(site, earlier := Deployment(folder).plan):
        return site, None
    if site.crs:  # Degrees must give the metres that the heads were placed in.
        site = load_site(source, installed=earlier.site, **flags)
    return (with_names_from(site, earlier, Listener(note)), None) if fresh else (site, earlier)
