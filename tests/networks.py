"""A small network, laid out by hand so that every route and every backup is known."""

from iwsn.deployment.folder import Deployment
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import plan_to_json
from iwsn.site.model import Point, Rules, Site
from iwsn.site.network import NetworkSettings

#         A1 A2            C1 Δp-7
#          H1 ------------- H3
#   G1     |       X        |
#          H2 ------------- H4
#          B1               D1
HEADS = {
    "H1": (40, 20, "G1", "H2"),
    "H2": (40, -20, "G1", "H1"),
    "H3": (120, 20, "H1", "H2"),
    "H4": (120, -20, "H2", "H1"),
}
SENSORS = {
    "A1": (40, 10, "H1", "H2"),
    "A2": (45, 15, "H1", "H2"),
    "B1": (40, -10, "H2", "H1"),
    "C1": (120, 10, "H3", "H4"),
    "Δp-7": (125, 15, "H3", "H4"),
    "D1": (120, -10, "H4", "H3"),
}


def plan_of(heads=HEADS, sensors=SENSORS, gateways=None, rules=None, period=0.5, **network):
    def points(nodes):
        return tuple(Point(name, float(x), float(y)) for name, (x, y, *_) in nodes.items())

    settings = NetworkSettings(period=period, **network)
    site = Site(points(sensors), points(gateways or {"G1": (0, 0)}), rules or Rules(), settings)
    return Plan(site, points(heads), {name: row[2:] for name, row in (heads | sensors).items()})


def tiny_plan(**settings):
    """One sensor and two heads, for tests that need boards but not routes."""
    return plan_of({name: HEADS[name] for name in ("H1", "H2")}, {"A1": SENSORS["A1"]}, **settings)


def deploy(folder, plan=None):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "plan.json").write_text(plan_to_json(plan or plan_of()), encoding="utf-8")
    return Deployment(folder)


def sequences(events):
    """The sequence numbers of the readings, by node and boot, in the order they came."""
    found = {}
    for event in events:
        if event["event"] == "reading":
            found.setdefault((event["node"], event["boot"]), []).append(event["seq"])
    return found


def assert_unbroken(events):
    found = sequences(events)
    assert found
    for node, numbers in found.items():
        assert numbers == list(range(numbers[0], numbers[0] + len(numbers))), node


def tap(network):
    """From now on, every frame that each node of a simulation receives."""
    heard = {}
    network.channel.taps.append(lambda _, name, frame: heard.setdefault(name, []).append(frame))
    return heard


def play(network, name, frames):
    board = network.boards[name]
    for frame in frames:
        board.node.receive(frame, b"elsewhere", -50, board.hardware.now())
