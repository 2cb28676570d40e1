"""A simulated board against what an ESP32 is documented to do, with a scripted driver on it."""

import math
import statistics
from itertools import pairwise

import pytest
from networks import deploy, plan_of

from iwsn.virtual.air import Air
from iwsn.virtual.simulator import board as board_module
from iwsn.virtual.simulator.flash import READ_MS
from iwsn.virtual.simulator.processor import Hang
from iwsn.virtual.simulator.simulator import Simulation
from iwsn_node.driver import DEEP, DOZE, LIGHT, RESET, WATCH

EVERYONE = 0xFFFF


class Script:
    """In place of the driver: it keeps what it receives, and does what a test hands it."""

    def __init__(self, hardware, config, processor):
        self.hardware, self._processor = hardware, processor
        self.radio = hardware.make_radio(config)
        self.radio.start()
        self.rest = DOZE
        self.wait = 100
        self.listening = True
        self.jobs, self.frames, self.turns = [], [], []

    def turn(self):
        self.hardware.feed_watchdog()
        self.turns.append(self._processor.ms)
        while self.listening and (packet := self.radio.receive()):
            self.frames.append(packet[0])
        while self.jobs:
            self.jobs.pop(0)()
        return self.wait if self.listening else 10_000


class Bench:
    def __init__(self, tmp_path, monkeypatch, table=None, radio="espnow", **settings):
        deployment = deploy(tmp_path, plan_of(radio=radio))
        if table:
            (tmp_path / "air.csv").write_text(f"from,to,delivery\n{table}")
            settings["air"] = Air(deployment.plan, tmp_path / "air.csv")
        self.network = Simulation(deployment, **settings)
        self.network.host_present = False
        self.boards, self.poll = self.network.boards, self.network.poll
        self.configs = {name: deployment.board_config(name) for name in self.boards}
        monkeypatch.setattr(board_module, "boot", self._boot)
        for name in self.boards:
            self.network.power_on(name)
        self.poll(2)

    def _boot(self, hardware):
        board = next(board for board in self.boards.values() if board.hardware is hardware)
        return Script(hardware, self.configs[board.name], board.processor)

    def __getitem__(self, name):
        return self.boards[name].driver

    def send(self, sender, receiver, frames):
        """By unicast, or with no receiver by broadcast."""
        address = self.configs[receiver]["address"] if receiver else EVERYONE
        handle = self.boards[receiver].hardware.mac if receiver else None
        radio = self[sender].radio
        self[sender].jobs += [
            lambda data=data: radio.send(address, handle, data) for data in frames
        ]

    def hearers(self):
        return {name for name in self.boards if self[name].frames}


@pytest.fixture
def bench(tmp_path, monkeypatch):
    return lambda **settings: Bench(tmp_path, monkeypatch, **settings)


def numbered(count, size=1):
    return [bytes([n]) * size for n in range(count)]


@pytest.mark.parametrize(("rest", "every_ms"), [(DOZE, 10), (WATCH, 1)])
def test_a_wait_ends_at_a_tick(bench, rest, every_ms):
    b = bench()
    b["A1"].rest, b["A1"].wait = rest, 23
    b.poll(1)
    usual = statistics.median(later - each for each, later in pairwise(b["A1"].turns[-20:]))
    # The wait starts when the turn's work is done, which a collection now and then prolongs.
    work_ms = b.boards["A1"].processor.costs.turn
    assert usual == pytest.approx(math.ceil((work_ms + 23) / every_ms) * every_ms, abs=0.01)
    b["A1"].wait = 5000
    b.poll(0.1)
    b.boards["A1"].radio.inject(b"x")
    b.poll((every_ms + 1) / 1000)
    assert b["A1"].frames == [b"x"]


def test_work_moves_the_clock_inside_a_turn(bench):
    b = bench(read_ms=750)
    b.boards["A1"].read = float
    hardware, times = b["A1"].hardware, []
    for job in (hardware.measure, lambda: hardware.console.write_line(b"x" * 1150), lambda: None):
        b["A1"].jobs += [lambda: times.append(hardware.clock_ms()), job]
    b.poll(1)
    assert times[1] - times[0] == pytest.approx(750, abs=5)
    # All but the 128 bytes that the UART holds.
    assert times[2] - times[1] == pytest.approx(1024 / 11.52, abs=5)


def test_the_stdin_ring_overflows_in_silence_and_a_bulk_read_keeps_up(bench):
    b = bench()
    board, got = b.boards["A1"], []
    b["A1"].jobs.append(lambda: got.append(board.console.read(1000)))
    board.type(bytes(range(200)) * 3)
    b.network.after(0.2, board.type, bytes(range(200)) * 2)
    b.poll(1)
    assert (got, board.console.dropped) == ([bytes(range(200)) * 5], 0)
    board.type(b"a" * 260 + b"b" * 40)
    b.poll(0.1)
    assert (board.console.read(260), board.console.dropped) == (b"a" * 260, 40)
    assert not board.console.ready()


@pytest.mark.parametrize("radio", ["espnow", "xbee"])
def test_a_broadcast_reaches_all_in_range_on_its_channel_and_a_unicast_one(bench, radio):
    b = bench(radio=radio)
    b.send("A1", "H1", [b"one"])
    b.poll(0.5)
    assert b.hearers() == {"H1"}
    b.configs["A2"]["radio"] = b.configs["A2"]["radio"] | {"channel": 11}
    b.network.power_on("A2")
    b.poll(2)
    b.send("A1", None, [b"all"])
    b.poll(0.5)
    assert b.hearers() == {"G1", "H1", "H2", "B1"}


@pytest.mark.parametrize(("receiver", "least", "most"), [("H1", 94, 100), (None, 35, 65)])
def test_the_radio_retries_only_unicast_and_drops_its_own_repeats(bench, receiver, least, most):
    b = bench(table="A1,H1,0.5\nH1,A1,0.5\n")
    b.send("A1", receiver, numbered(100))
    b.poll(3)
    assert least <= len(b["H1"].frames) == len(set(b["H1"].frames)) <= most


@pytest.mark.parametrize("hidden", [False, True])
def test_senders_that_cannot_hear_each_other_collide(bench, hidden):
    b = bench()
    if hidden:
        b.network.cut("H1", "H2")
    for sender in ("H1", "H2"):
        b.send(sender, None, numbered(200, 100))
    b["G1"].rest = WATCH
    b.poll(3)
    assert len(b["G1"].frames) < 250 if hidden else len(b["G1"].frames) > 370


def test_a_full_receive_buffer_drops_the_newest(bench):
    b = bench()
    b["H1"].listening = False
    b.send("A1", "H1", numbered(10, 250))
    b.poll(1)
    assert [frame[0][0] for frame in iter(b["H1"].radio.receive, None)] == list(range(7))


@pytest.mark.parametrize("rest", [LIGHT, DEEP])
def test_sleep_is_off_by_its_clocks_error_which_the_board_cannot_see(bench, rest):
    b = bench()
    board, script = b.boards["A1"], b["A1"]
    board.sleep_error = 0.02
    script.hardware.remember(b"kept")
    leads = []

    def note_the_clock():
        leads.append(board.hardware.clock_ms() - board.processor.ms)

    script.jobs += [script.radio.stop, note_the_clock]
    script.rest, script.wait = rest, 102_000
    b.poll(1)
    asleep, script.rest = script.turns[-1], DOZE
    awake, radio = board.awake.ms, board.radio.on.ms
    b.send("H1", "A1", [b"unheard"])
    b.poll(98)
    assert (board.wakes, board.awake.ms, board.radio.on.ms) == (0, awake, radio)
    b.poll(3)
    start_up = next(ms for ms in b["A1"].turns if ms > asleep) - asleep - 100_000
    assert 418 < start_up < 1000 if rest == DEEP else 0 < start_up < 5
    note_the_clock()
    assert leads[1] - leads[0] == pytest.approx(2000, abs=5)
    assert (board.wakes, b["A1"].frames, board.hardware.recall()) == (1, [], b"kept")
    assert (board.hardware.reset_cause, b["A1"] is script) == (
        (4, False) if rest == DEEP else (1, True)
    )


def test_a_reset_keeps_rtc_memory_and_a_loss_of_power_does_not(bench):
    b = bench()
    hardware = b["A1"].hardware
    hardware.remember(b"kept")
    b["A1"].rest = RESET
    b.poll(2)
    assert (hardware.reset_cause, hardware.recall()) == (2, b"kept")
    b.network.power_on("A1")
    assert (hardware.reset_cause, hardware.recall()) == (1, b"")
    assert hardware.clock_ms() < 1000


@pytest.mark.parametrize("error", [Hang, ValueError])
def test_the_watchdog_ends_a_hang_and_a_crash(bench, error):
    def fail():
        raise error

    b = bench()
    board = b.boards["A1"]
    board.may_crash = True
    b["A1"].jobs.append(fail)
    b.poll(29)
    assert (board.driver, len(board.crashes)) == (None, error is ValueError)
    b.poll(2)
    assert board.driver
    assert board.hardware.reset_cause == 3


def test_a_crash_that_no_test_expects_is_raised(bench):
    b = bench()
    b["A1"].jobs.append(lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError, match="A1's firmware"):
        b.poll(1)


@pytest.mark.parametrize(
    ("change", "left"), [(1, {"/new": b""}), (2, {"/new": b"x"}), (3, {"/done": b"x"})]
)
def test_a_power_cut_leaves_the_changes_before_it(bench, change, left):
    b = bench()
    board = b.boards["A1"]
    files, before = board.files, dict(board.files.contents)
    files.cut_power_at(change)
    b["A1"].jobs += [lambda: files.write("/new", b"x"), lambda: files.rename("/new", "/done")]
    b.poll(1)
    assert (files.contents, board.powered) == (before | left, change == 3)


def test_flash_costs_an_erase_for_each_block_and_fills_up(bench):
    board = bench().boards["A1"]
    files = board.files
    free, reads = files.free(), files.reads
    started, erased = board.processor.ms, files.blocks_erased
    files.write("/log", bytes(5000))
    files.write("/log", b"more", append=True)
    assert (files.blocks_erased - erased, free - files.free()) == (3, 8192)
    assert files.reads > reads
    assert 3 * 70 < board.processor.ms - started - (files.reads - reads) * READ_MS < 4 * 70
    for refused in (
        lambda: files.write("/big", bytes(free)),
        lambda: files.write("/no/folder", b""),
        lambda: files.remove("/iwsn-a"),
        lambda: files.read("/missing"),
    ):
        with pytest.raises(OSError, match="/"):
            refused()


def test_the_firmware_finds_the_release_that_the_host_expects(tmp_path):
    events = Simulation(deploy(tmp_path)).poll(15)
    assert {event["stale"] for event in events if event["event"] == "status"} == {False}
