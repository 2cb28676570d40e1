"""The commented site.toml that `iwsn init` writes: template.toml, with a line for each setting."""

import json
import re
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from iwsn.site.instruments import Instrument
from iwsn.site.settings.declaration import Setting, declared
from iwsn.site.settings.sections import SECTIONS

# In template.toml, a line such as "# <rules>" stands for the settings of that table.
_PLACEHOLDER = re.compile(r"# <(\w+)>")
_COMMENT_COLUMN = 28


def site_template(values: Mapping[str, Any]) -> str:
    """The template's text, with these keys set."""
    sections = SECTIONS | {"instrument": declared(Instrument)}
    outline = files("iwsn.site").joinpath("template.toml").read_text(encoding="utf-8")
    lines: list[str] = []
    for line in outline.split("\n"):
        if not (placeholder := _PLACEHOLDER.fullmatch(line)):
            lines.append(line)
            continue
        name = placeholder[1]
        given = {} if name == "instrument" else values
        if given.keys() & sections[name].keys() and (heading := f"# [{name}]") in lines:
            lines[lines.index(heading)] = f"[{name}]"
        lines += [_line(each, given) for each in sections[name].values()]
    return "\n".join(lines)


def _line(setting: Setting, given: Mapping[str, Any]) -> str:
    if setting.key in given:
        assignment = f"{setting.key} = {_toml(given[setting.key])}"
    else:
        assignment = f"{setting.key} = {setting.example or _toml(setting.default)}"
        if not setting.in_force:
            assignment = f"# {assignment}"
    about = setting.about
    if setting.otherwise and setting.otherwise != setting.example:
        about += f" Default: {setting.otherwise}."
    return f"{assignment:<{_COMMENT_COLUMN}}  # {about}"


def _toml(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return json.dumps(value, ensure_ascii=False)
