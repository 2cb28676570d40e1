"""The plain tables of site.toml, each with its settings.

Those that the site keeps are declared with their records: `Rules`, `NetworkSettings` and, for a
sensor's own, `Instrument`. The others only steer the reading of a site, and are declared here.
"""

from iwsn.site.network import NetworkSettings
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.rules import SURROUNDINGS, Rules
from iwsn.site.settings.declaration import Setting, Topic, declared
from iwsn.site.settings.kinds import (
    BOX,
    FILE,
    FILES,
    SWITCH,
    Kind,
    choice,
    number,
    numbers,
    share_in,
    text,
)

MAX_METRES = 1e8

_SENSORS = (
    Setting(
        "file", FILE, "The sensors' table, map or drawing.", example='"sensors.csv"', in_force=True
    ),
    *declared(TableFormat).values(),
    Setting(
        "allow_far",
        SWITCH,
        "Accept a sensor or gateway far from all the others.",
        example="true",
        flag=Topic.TABLE,
    ),
    Setting(
        "any_size",
        SWITCH,
        "Accept a site that is absurdly large or small for its ranges.",
        example="true",
        flag=Topic.TABLE,
    ),
)

_COORDINATES = (
    Setting(
        "crs",
        text("a code such as EPSG:2277", "CODE"),
        "The sensors' coordinate system, such as EPSG:2277.",
        example='"EPSG:32617"',
        flag=Topic.TABLE,
    ),
    Setting(
        "origin",
        Kind("a table of lat and lon", lambda value: isinstance(value, dict)),
        "In place of crs: where x = 0, y = 0 is, with y pointing north.",
        example="{ lat = 33.678, lon = -83.674 }",
    ),
)

_SURROUNDINGS = Setting(
    "surroundings",
    choice(*SURROUNDINGS),
    "A preset for both ranges. A range that is given overrides it.",
    example='"medium"',
    in_force=True,
    flag=Topic.EVERYDAY,
)

_PLACEMENT = (
    Setting(
        "grid",
        number(0.001, MAX_METRES, "a number of metres, 0.001 or more", "M"),
        "Metres between the spots that heads may take.",
        otherwise="about a fifth of the sensor range",
        example="10",
        flag=Topic.PLACES,
    ),
    Setting(
        "area",
        BOX,
        "Where the grid lies.",
        otherwise="the box around sensors and gateways",
        example="[0, 0, 300, 200]",
        flag=Topic.PLACES,
    ),
    Setting(
        "mounts",
        FILE,
        "A table of mounting points, in place of the grid.",
        example='"mounts.csv"',
        flag=Topic.PLACES,
    ),
    Setting(
        "head_height",
        number(0, 1000, "0 to 1000 metres", "M"),
        "Metres above the ground or floor.",
        otherwise="2, if sensors have heights",
        example="2",
        flag=Topic.PLACES,
    ),
    Setting(
        "floors",
        numbers("Z,Z,..."),
        "The height of each level.",
        otherwise="inferred from the sensors",
        example="[0, 6, 12]",
        flag=Topic.PLACES,
    ),
    Setting(
        "links",
        FILES,
        "Tables of measured links, with from, to, delivery and rssi.",
        example='["links.csv"]',
        flag=Topic.LINKS,
    ),
)

_FLOOR_PLAN = (
    Setting(
        "image",
        FILE,
        "A PNG, JPEG, SVG or DXF to lay under the map.",
        example='"plant.png"',
        flag=Topic.DRAWING,
        flag_name="--floor-plan",
    ),
    Setting(
        "bounds",
        BOX,
        "A picture's lower left and upper right corners. A DXF needs none.",
        example="[0, 0, 300, 200]",
        flag=Topic.DRAWING,
        flag_name="--floor-plan-bounds",
    ),
)


def _layer(key: str, usual_name: str, about: str) -> Setting:
    return Setting(
        key, text("a layer's name"), about, example=f'"{usual_name}"', flag=Topic.DRAWING
    )


_DRAWING = (
    _layer("mounts_layer", "MOUNTS", "Mounting points, in place of the grid."),
    _layer("boundary_layer", "BOUNDARY", "The outline that heads must be in."),
    _layer("keep_out_layer", "KEEP-OUT", "Outlines that heads must not be in."),
    _layer("obstacle_layer", "OBSTACLES", "Walls and tanks."),
    Setting(
        "obstacle_factor",
        number(0, 1, "0 (blocks) to 1 (clear)", "SHARE", share_in),
        "The share of its range that a link keeps through one of them.",
        otherwise="0",
        example="0.5",
        flag=Topic.DRAWING,
    ),
    Setting(
        "drawing_units",
        text("a unit of length", "UNIT"),
        "The unit of a drawing that is not the sensors' file.",
        otherwise="by its header",
        example='"mm"',
        flag=Topic.DRAWING,
    ),
)

SECTIONS: dict[str, dict[str, Setting]] = {
    name: {each.key: each for each in settings}
    for name, settings in {
        "sensors": _SENSORS,
        "coordinates": _COORDINATES,
        "rules": (_SURROUNDINGS, *declared(Rules).values()),
        "placement": _PLACEMENT,
        "network": tuple(declared(NetworkSettings).values()),
        "floor_plan": _FLOOR_PLAN,
        "drawing": _DRAWING,
    }.items()
}
# No key is in two tables, so a flag needs only the key's name.
SETTINGS = {key: each for section in SECTIONS.values() for key, each in section.items()}
