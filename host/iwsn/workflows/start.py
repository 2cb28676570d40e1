"""Starting a site: a commented site.toml for a table of sensors."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from iwsn.errors import InputError
from iwsn.files import write_atomic
from iwsn.site.settings.template import site_template


def write_site_file(path: Path, sensors: Path | None, settings: Mapping[str, Any]) -> Path:
    """Write the template, with the settings that are not None, to a file or into a folder."""
    if sensors and (sensors.is_dir() or sensors.suffix == ".toml"):
        raise InputError(f"{sensors} is not a sensor table. To say where site.toml goes, use -o.")
    path = path / "site.toml" if path.is_dir() else path
    if path.exists():
        raise InputError(f"{path} exists already. Move it away, or name another file with -o.")
    given = {key: value for key, value in settings.items() if value is not None}
    if sensors:
        given["file"] = _relative(sensors, path)
    if floor_plan := given.get("image"):
        given["image"] = _relative(floor_plan, path)
    write_atomic(path, site_template(given))
    return path


def _relative(file: Path, site_file: Path) -> str:
    return Path(os.path.relpath(file, site_file.parent)).as_posix()


def report_on_site_file(path: Path, note: Callable[[str], None]) -> None:
    """Tell and draw how its table reads. The file stays in any case, to be put right."""
    from iwsn.report.site_map import draw_site
    from iwsn.site.load import load_site

    try:
        site = load_site(path, note=note)
    except InputError as error:
        note(f"warning: iwsn plan will stop here: {error}")
        note(f"Each of those flags is a key in {path}.")
        return
    picture = path.with_name(f"{path.stem}-as-read.png")
    write_atomic(picture, draw_site(site))
    note(f"{picture} shows what was read. Check it against the plant.")
