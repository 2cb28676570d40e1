"""What the view makes of events: the value that it shows, and who has a backup."""

from networks import SENSORS, deploy, plan_of

from iwsn.events import Current, Reading
from iwsn.monitor.view import View, is_newer
from iwsn.virtual.simulator.simulator import Simulation


def test_the_shown_value_is_the_newest_by_time_whatever_its_boots_number():
    view = View(plan_of(), 0)
    for boot, seq, time, shown in ((4, 0, 900, 900), (5, 7, 300, 900), (4, 1, 910, 910)):
        view.update(Reading("A1", boot, seq, "H1", (1,), time, 0, 910, 0))
        assert view.nodes["A1"].reading.time == shown


def test_a_heads_own_child_is_a_live_backup_while_it_has_one_itself(tmp_path):
    heads = {
        "H1": (40, 20, "G1", "H2"),
        "H2": (40, -20, "G1", "H1"),
        "H3": (120, 20, "H1", "H4"),
        "H4": (120, -20, "H3", "H2"),
    }
    network = Simulation(deploy(tmp_path, plan_of(heads, {"C1": SENSORS["C1"]}, period=1)))
    network.poll(20)
    assert network.view.nodes["H3"].status.live == ["H1"] and network.flags() == {}
    network.cut("H4", "H2")
    network.poll(30)
    assert network.flags() == {"H3": ["no live backup"], "H4": ["no live backup"]}


def test_a_backlog_from_before_the_seq_wrapped_does_not_replace_a_glimpse_from_after():
    glimpse = Current("A1", 1, 44, "H1", (47,), time=477.7, queued=28, received=477.8, delay_ms=0)
    old = Reading("A1", 1, 2**24 - 3, "H1", (0,), time=5.7, queued=27, received=478.1, delay_ms=0)
    assert not is_newer(old, glimpse)
    assert is_newer(glimpse, old)
