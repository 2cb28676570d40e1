"""The names under which a control system knows the sensors' values."""

import contextlib
from typing import NamedTuple, Self
from urllib.parse import quote, unquote

from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError


class Tag(NamedTuple):
    """One value of one sensor. It has no `name` where read() returns a bare number."""

    node: str
    name: str = ""

    @property
    def path(self) -> str:
        """In ASCII, and like no number, date or formula, so that a spreadsheet leaves it alone."""
        return "/".join(quote(part, safe="") for part in ("values", *self) if part)

    @classmethod
    def from_path(cls, path: str) -> Self | None:
        tag = cls(*map(unquote, path.split("/")[1:3] or [""]))
        return tag if tag.node and tag.path == path else None


def declared_tags(deployment: Deployment) -> dict[Tag, str]:
    """The unit of each value that the folder's read() functions declare, in the plan's order."""
    tags: dict[Tag, str] = {}
    for sensor in deployment.plan.site.sensors:
        # Flashing tells what is wrong with a measurement. It must not cost the others their tags.
        with contextlib.suppress(InputError):
            units = deployment.measurement(sensor.id).units or {"": ""}
            tags |= {Tag(sensor.id, name): unit for name, unit in units.items()}
    return tags
