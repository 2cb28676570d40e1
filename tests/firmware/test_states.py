"""Each transition of the state machines in docs/internals/firmware.md, with no network running.

The nodes have booted on simulated hardware, and are then driven by hand.
"""

from types import SimpleNamespace
from unittest.mock import patch

import pytest
from networks import deploy, tiny_plan

from iwsn.operations.update.bundle import bundle_for
from iwsn.virtual.simulator.simulator import Simulation
from iwsn_node import link, messages, route, sender, sleeper, update, wire
from iwsn_node.readings import pack_record
from iwsn_node.startup import TRIAL_FILE
from iwsn_node.timing import AWAKE_MS, CONTACT_TIMEOUT_MS, after


@pytest.fixture
def boot(tmp_path):
    def booted(name, **settings):
        network = Simulation(deploy(tmp_path, tiny_plan(period=10, **settings)))
        board = network.boards[name]
        board.release = network.deployment.release(name)
        return board, board.node, board.driver.now()

    return booted


# A link.


def answer(to, flags=wire.TAKEN, serving=True):
    to.begin(1, 0)
    to.tries = 1
    assert to.exchange == link.WAITING
    to.answered(SimpleNamespace(flags=flags, echo=to.sent & 0xFF), serving, 0, 5)
    return to.health, to.exchange


def test_a_link_rises_at_its_first_answer_and_is_steady_at_its_fourth(boot):
    first = boot("A1")[1].uplinks.links[0]
    assert first.health == link.DEAD
    assert [answer(first) for _ in range(4)] == [
        *[(link.RISING, link.IDLE)] * 3,
        (link.STEADY, link.IDLE),
    ]


@pytest.mark.parametrize("answers", [1, 4])
def test_a_link_dies_of_silence_or_of_a_refusal(boot, answers):
    first, second = boot("A1")[1].uplinks.links
    for _ in range(answers):
        answer(first), answer(second)
    first.unanswered(0)
    assert (first.health, first.exchange) == answer(second, serving=False) == (link.DEAD, link.IDLE)


def test_a_link_rests_when_its_batch_is_not_taken(boot):
    assert answer(boot("A1")[1].uplinks.links[0], flags=0) == (link.RISING, link.RESTING)


# The route.


def parent(is_open=False, health=link.STEADY, carrying=0):
    flags = wire.OPEN if is_open else 0
    return SimpleNamespace(flags=flags, hops=1, health=health, carrying=carrying)


def route_in(state):
    made = route.Route()
    if state != route.NO_ROUTE:
        is_open = state in (route.OPEN, route.UNPROVEN_OPEN)
        made.follow(parent(is_open), int(state >= route.UNPROVEN_NO_HOST), True)
    assert made.state == state
    return made


def host(is_there):
    def event(each):
        each.link.flags = wire.OPEN if is_there else 0
        return each.follow(each.link, each.detours, True)

    return event


EVENTS = {
    "the host comes": host(True),
    "the host leaves": host(False),
    "the host answers": lambda each: each.prove(),
    "no link is live": lambda each: each.follow(None, 0, True),
    "a planned link": lambda each: each.follow(parent(True), 0, True),
    "a planned link with no host": lambda each: each.follow(parent(False), 0, True),
    "a head's detour": lambda each: each.follow(parent(True), 1, True),
    "a head's detour with no host": lambda each: each.follow(parent(False), 1, True),
    "a sensor's detour": lambda each: each.follow(parent(True), 1, False),
}
ROUTED = (route.NO_HOST, route.OPEN, route.UNPROVEN_NO_HOST, route.UNPROVEN_OPEN)
ANY = (route.NO_ROUTE, *ROUTED)


@pytest.mark.parametrize(
    ("states", "event", "outcome"),
    [
        (ANY, "a planned link", route.OPEN),
        (ANY, "a planned link with no host", route.NO_HOST),
        (ANY, "a head's detour", route.UNPROVEN_OPEN),
        (ANY, "a head's detour with no host", route.UNPROVEN_NO_HOST),
        (ANY, "a sensor's detour", route.OPEN),
        (ROUTED, "no link is live", route.NO_ROUTE),
        ([route.NO_HOST], "the host comes", route.OPEN),
        ([route.OPEN], "the host leaves", route.NO_HOST),
        ([route.UNPROVEN_NO_HOST], "the host comes", route.UNPROVEN_OPEN),
        ([route.UNPROVEN_OPEN], "the host leaves", route.UNPROVEN_NO_HOST),
        ([route.UNPROVEN_OPEN], "the host answers", route.OPEN),
        ([route.UNPROVEN_NO_HOST], "the host answers", route.NO_HOST),
    ],
)
def test_the_routes_transitions(states, event, outcome):
    for each in map(route_in, states):
        assert (EVENTS[event](each), each.state) == (True, outcome)


@pytest.mark.parametrize("event", ["the host comes", "the host answers"])
def test_an_open_route_reports_no_change_where_there_is_none(event):
    each = route_in(route.OPEN)
    assert (EVENTS[event](each), each.state) == (False, route.OPEN)


def test_a_live_link_is_left_only_between_batches_and_for_a_steady_one():
    each = route_in(route.OPEN)
    own, rising, steady = each.link, parent(health=link.RISING), parent()
    assert each.best_of([rising, own]) is own
    assert each.best_of([steady, own]) is steady
    own.carrying = 1
    assert each.best_of([steady, own]) is own
    own.health = link.DEAD
    assert each.best_of([own, rising, steady]) is rising


def test_the_sixth_rise_of_the_hops_is_a_ring():
    each = route_in(route.OPEN)
    assert [each.is_ring(hops) for hops in (3, 2, 3, 5, 7, 9, 11, 13)] == [False] * 7 + [True]


# The sender.


def sending(boot, readings):
    """A sensor that has sent its first message, which asks for an ack."""
    _, node, now = boot("A1")
    for _ in range(readings):
        node.sender.on_reading(node.readings.add(pack_record(0, [1])), now)
    assert node.sender.state == sender.IDLE
    node.sender.tick(now, True)
    return node, now


def ack(node, wanted, now, again=0):
    fields = {"boot": node.board.boots, "wanted": wanted, "again": again, "pause": 0}
    return node.sender.on_ack(fields | {"counter": node.host_session.counter}, now)


STARTS = [(1, sender.AWAITING_ACK), (10, sender.DRAINING_BACKLOG)]


@pytest.mark.parametrize(("readings", "state"), STARTS)
def test_an_ack_ends_the_senders_wait(boot, readings, state):
    node, now = sending(boot, readings)
    assert node.sender.state == state
    sent = node.sender.sent
    assert ack(node, sent, now)
    assert (node.sender.state, len(node.readings)) == (sender.IDLE, readings - sent)


@pytest.mark.parametrize(("readings", "state"), STARTS)
@pytest.mark.parametrize("event", ["overdue", "again", "another host"])
def test_the_sender_starts_again_from_its_oldest(boot, readings, state, event):
    node, now = sending(boot, readings)
    if event == "overdue":
        node.sender.tick(after(now, 2000), False)
    elif event == "again":
        ack(node, 0, now, again=1)
    else:
        node.sender.on_host_changed(now)
    assert (node.sender.state, node.sender.sent, len(node.readings)) == (sender.IDLE, 0, readings)


def test_readings_that_pile_up_during_a_wait_make_a_backlog(boot):
    node, now = sending(boot, 1)
    for _ in range(10):
        node.sender.on_reading(node.readings.add(pack_record(0, [1])), now)
    node.sender.tick(now, True)
    assert node.sender.state == sender.DRAINING_BACKLOG
    sent = node.sender.sent
    node.sender.tick(now, True)
    assert node.sender.sent == sent


# The sleeper.


def states_of(node, now, ms):
    """Each state that it enters in so long, with nobody answering."""
    seen = [node.state]
    for elapsed in range(0, ms, 10):
        node.tick(after(now, elapsed))
        if node.state != seen[-1]:
            seen.append(node.state)
    return seen


@pytest.mark.parametrize("rescue", [True, False])
def test_a_sleeper_with_no_route_tries_its_parents_then_anyone_and_sleeps(boot, rescue):
    _, node, now = boot("A1", sleep="light", rescue=rescue)
    contact = [sleeper.IN_CONTACT, sleeper.TRYING_PARENTS, *[sleeper.CALLING_FOR_RESCUE] * rescue]
    assert states_of(node, now, 35_000)[: 2 * len(contact) + 2] == [*contact, sleeper.RADIO_OFF] * 2


def test_a_sleeper_with_nothing_to_do_sleeps_unless_a_request_holds_it(boot):
    _, node, now = boot("A1", sleep="light")
    for each in node.uplinks.links:
        each.health, each.due = link.STEADY, after(now, 60_000)
    node.uplinks.route.follow(node.uplinks.links[0], 0, False)
    assert states_of(node, now, AWAKE_MS - 1000) == [sleeper.IN_CONTACT]
    now = after(now, AWAKE_MS - 1000)
    node.on_request(messages.PING, b"", now)
    assert states_of(node, now, AWAKE_MS) == [sleeper.IN_CONTACT]
    now = after(now, AWAKE_MS)
    assert states_of(node, now, CONTACT_TIMEOUT_MS)[:2] == [sleeper.IN_CONTACT, sleeper.RADIO_OFF]


# The update.


class Updating:
    def __init__(self, booted):
        self.board, self.node, self.now = booted
        self.bundle = bundle_for(self.board.release, [])[0]
        self.service = self.node.service(messages.UPDATE, self.now)

    def ask(self, verb, number=0, data=b""):
        self.service.handle(bytes([verb]) + number.to_bytes(3) + data, self.now)
        return self.service.state

    def build(self):
        assert self.ask(update.BUILD) == update.BUILDING
        while self.service.state == update.BUILDING:
            self.now = after(self.now, 1000)
            self.service.tick(self.now)
        return self.service.state

    def restart(self):
        self.board.power_on()
        self.node, self.now = self.board.node, self.board.driver.now()
        self.service = self.node.service(messages.UPDATE, self.now)
        return self.service.state


@pytest.fixture
def updating(boot):
    return Updating(boot("H1"))


def test_an_update_goes_through_each_state_and_finds_it_again_after_a_reset(updating):
    assert updating.service.state == update.IDLE
    assert updating.ask(update.PUT, 0, updating.bundle) == updating.restart() == update.RECEIVING
    assert updating.build() == updating.restart() == update.BUILT
    updating.ask(update.TRY, 60)
    assert updating.node.restart_due is not None
    assert updating.restart() == update.ON_TRIAL
    assert updating.ask(update.KEEP, 0, b"else") == update.ON_TRIAL
    assert updating.ask(update.KEEP, 0, updating.node.board.stamp) == update.IDLE
    assert (updating.restart(), updating.node.board.folder) == (update.IDLE, "/iwsn-b")


def test_a_trial_that_is_not_kept_ends_in_the_old_release(updating):
    updating.ask(update.PUT, 0, updating.bundle), updating.build(), updating.ask(update.TRY, 60)
    assert updating.restart() == updating.ask(update.PUT, 0, b"ignored") == update.ON_TRIAL
    updating.ask(update.GO_BACK)
    assert updating.node.restart_due is not None
    assert (updating.restart(), updating.node.board.folder) == (update.IDLE, "/iwsn-a")


def test_a_verb_that_does_not_suit_the_state_is_ignored(updating):
    for verb in (update.BUILD, update.TRY, update.KEEP, update.GO_BACK):
        assert updating.ask(verb) == update.IDLE
    updating.ask(update.PUT, 0, updating.bundle)
    assert updating.ask(update.TRY, 60) == update.RECEIVING
    assert updating.node.restart_due is None
    assert TRIAL_FILE not in updating.board.files.contents


def test_a_bundle_that_fails_is_dropped_unless_it_only_lacked_memory(updating):
    updating.ask(update.PUT, 0, updating.bundle[:-1] + b"?")
    assert updating.build() == update.IDLE
    updating.ask(update.PUT, 0, updating.bundle)
    with patch.object(updating.board.files, "make_folder", side_effect=MemoryError):
        assert updating.build() == update.RECEIVING
    updating.board.files.blocks = 0
    assert updating.build() == update.IDLE


def test_a_new_bundle_replaces_one_that_is_being_built_or_is_built(updating):
    updating.ask(update.PUT, 0, updating.bundle), updating.ask(update.BUILD)
    assert updating.ask(update.PUT, 0, updating.bundle) == update.RECEIVING
    assert updating.build() == update.BUILT
    assert updating.ask(update.PUT, 0, b"another") == update.RECEIVING


@pytest.mark.parametrize(
    ("main", "is_guarded"),
    [
        (update.MAIN_MARKER + b"\npass", True),
        (b'"""It says /iwsn-trial.txt, and does nothing about it."""', False),
    ],
)
def test_main_py_is_known_by_its_marker_and_not_by_its_words(updating, main, is_guarded):
    assert updating.board.files.contents["/main.py"].startswith(update.MAIN_MARKER)
    updating.board.files.contents["/main.py"] = main
    state = update.STATE.unpack(updating.service.handle(bytes([update.TELL, 0, 0, 0]), 0))
    assert bool(state["flags"] & update.GUARDED) == is_guarded
