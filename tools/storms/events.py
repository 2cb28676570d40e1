"""The ordinary things that happen to a plant. Many go on for a while, and so overlap the next."""

import contextlib
import json
import random
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from iwsn.errors import IwsnError
from iwsn.events import AnyReading, Event
from iwsn.operations.update.link_key import NewerKeyError
from iwsn.virtual.simulator.storing_host import START
from iwsn_node import messages, tuning, wire
from storms.plant import Plant
from storms.sites import changed_plan
from storms.truth import Stored, faults_of_a_store

HOUR_S, DAY_S = 3600, 86_400
# An outage lasts one of these. A sensor moves its readings to flash before the longest has ended.
_OUTAGES_S = (1, 5, 20, 45, 90, 320)
# A node restarts some way before its message counter wraps.
_NEAR_THE_LAST_MESSAGE = messages.U24_MASK - 10_005
# The monitor follows a step of the clock only once it has stood for at least a minute.
_BRIEF_STEP_S = 50


class Interrupted(BaseException):
    """The user presses Ctrl-C."""


class Storm:
    """`KINDS` lists the events. `faults` gathers what is seen to be wrong along the way."""

    def __init__(self, plant: Plant, rng: random.Random, scratch: Path) -> None:
        self.plant, self._rng = plant, rng
        self.faults: list[str] = []
        self.story: list[str] = []
        # The settings of the computer's clock that a monitor had reason to believe.
        self.clock_errors = {0.0}
        # The time for which a sleeper may still sleep under an earlier plan.
        self.longest_sleep_s = 0.0
        self._backup = scratch / "backup"
        self._images: dict[str, dict[str, bytes]] = {}
        self._under_way = 0
        self._newest: dict[str, float] = {}
        self._watched: object = None
        self.take_copies()

    def tell(self, text: str) -> None:
        self.story.append(f"{self.plant.elapsed:7.1f} s  {text}")

    def wait(self, seconds: float) -> None:
        """Run on, and then see that each sensor's shown value is the newest that has come."""
        view = self.plant.view
        if view is not self._watched:
            self._watched, self._newest = view, {}
            view.watchers.append(self._note_value)
        self.plant.poll(seconds)
        for node, newest in self._newest.items() if view is self.plant.view else ():
            shown = view.nodes[node].reading
            if shown and shown.value is not None and shown.value < newest:
                self.faults.append(f"{node} shows reading {shown.value}, though {newest} has come")

    def calm(self) -> None:
        """Wait for the end of whatever is still going on."""
        while self._under_way:
            self.wait(5)

    def take_copies(self) -> None:
        """Back up the folder and every board. A board's image is no use after a change of key."""
        self._back_up()
        self._images = {n: dict(board.files.contents) for n, board in self.plant.boards.items()}

    def power_cut(self) -> None:
        nodes = list(self.plant.boards) if self._rng.random() < 0.2 else [self._any_node()]
        self.tell(f"of {', '.join(nodes)}")
        for node in nodes:
            self.plant.power_off(node)
        self._for_a_while(lambda: self._switch_on(nodes))

    def replaced_board(self) -> None:
        """The new board may run on the bench first, where it hears no network."""
        plant, node = self.plant, self._any_node()
        if self._is_changing_settings():  # The manual says not to flash a board then.
            self.tell("is put off")
            return
        self.tell(node)
        plant.power_on(node, replacement=True)
        self._images[node] = dict(plant.boards[node].files.contents)
        if self._rng.random() < 0.5:
            self._cut_off([node], then_reset=True)
        self._back_up()  # The manual says to, since the folder has a new key.

    def restored_board(self) -> None:
        """Its flash is put back from an image, perhaps on the bench."""
        node = self._any_node()
        board = self.plant.boards[node]
        if node not in self._images:
            self.tell("is put off")
            return
        self.tell(node)
        board.power_off()
        board.files.restore(self._images[node])
        board.power_on()
        if self._rng.random() < 0.5:
            self._cut_off([node], then_reset=True)

    def hang(self) -> None:
        board = self.plant.boards[self._any_node()]
        self.tell(board.name)
        if board.node and board.node.is_listening():
            board.hang()

    def hanging_read(self) -> None:
        sensor = self._any_sensor()
        self.tell(sensor)
        self.plant.hanging.add(sensor)
        self._for_a_while(lambda: self.plant.hanging.discard(sensor))

    def partition(self) -> None:
        nodes = self._rng.sample(list(self.plant.boards), self._rng.randint(1, 3))
        self._cut_off(nodes, then_reset=False)

    def broken_links(self) -> None:
        """A node loses its planned parents, and needs a rescue."""
        plant = self.plant
        node = self._rng.choice(list(plant.deployment.plan.choices))
        self.tell(node)
        links = [(node, parent) for parent in plant.deployment.plan.choices[node]]

        def mend() -> None:
            for link in links:
                plant.mend(*link)

        for link in links:
            plant.cut(*link)
        self._for_a_while(mend)

    def loss(self) -> None:
        self.plant.loss = self._rng.choice((0.1, 0.3, 0.5))
        self.tell(f"of {self.plant.loss:.0%}")
        self._for_a_while(lambda: setattr(self.plant, "loss", 0.0))

    def absent_host(self) -> None:
        def come_back() -> None:
            if not self.plant.host_present:
                self.plant.host_present = True
                self.plant.host.restart()

        self.plant.host_present = False
        self._for_a_while(come_back)

    def clock_step(self) -> None:
        """The clock is wrong for a moment, is set for good, or starts in 1970."""
        host, how = self.plant.host, self._rng.choice(("for a moment", "for good", "to 1970"))
        before, step = host.clock_error, self._rng.choice((-HOUR_S, -30, 30, HOUR_S, 400 * DAY_S))
        if how == "for good":
            step = min(step, HOUR_S)
            self.clock_errors.add(before + step)
        host.clock_error = -START if how == "to 1970" else before + step
        self.tell(f"{how}: it is {host.clock_error:.0f} s off")
        if how == "to 1970":
            self.plant.host.restart()
        if how != "for good":
            self.wait(self._rng.uniform(1, _BRIEF_STEP_S))
            host.clock_error = before

    def replan(self) -> None:
        plant = self.plant
        self.note_sleep()
        plant.replan(changed_plan(plant.deployment.plan, self._rng))
        network = plant.deployment.plan.site.network
        self.tell(f"period {network.period}, channel {network.channel}")
        if self._rng.random() < 0.7:
            self.update()

    def update(self, *, rekey: bool = False) -> None:
        """It may be broken off. It may fail too, among the other events, but must do no harm."""
        plant, deadline = self.plant, self.plant.elapsed + self._rng.choice((10, 30, 60, 200, 400))
        is_over = False

        def interrupt() -> None:
            if not is_over:
                raise Interrupted

        plant.after(deadline - plant.elapsed, interrupt)
        try:
            self.tell(f"gives {self.bring_up_to_date(rekey=rekey)}")
        except (Interrupted, IwsnError) as error:
            self.tell(f"ends with {error!r}")
        is_over = True
        self._forget_useless_images()

    def new_read(self) -> None:
        source = self._backup.with_name("read.py")
        source.write_text(f"def read():\n    return {self._rng.random()}\n", encoding="utf-8")
        self.plant.deployment.set_measurement(source, [self._any_sensor()])
        self.plant.follow(self.plant.deployment)
        self.update()

    def rekey(self) -> None:
        self.update(rekey=True)

    def restored_folder(self) -> None:
        self.note_sleep()
        self.plant.restore_folder(self._backup)

    def full_disk(self) -> None:
        with _nothing_can_be_written():
            self.wait(self._outage_s())

    def deleted_store(self) -> None:
        self.judge_the_store()
        for path in self.plant.folder.glob("readings.db*"):
            path.unlink()
        self.wait(self._rng.choice((0, 20)))
        self._back_up()

    def days(self) -> None:
        """Ticks wrap after 12.4 days, and can be compared over half of that.

        In real days every node would have done its rounds, so each gets the time for one of them.
        """
        boards = self.plant.boards.values()
        for _ in range(self._rng.choice((1, 2, 4))):
            self.plant.jump(3.5 * DAY_S + self._rng.uniform(0, HOUR_S))
            idle = {board: board.radio.on.ms for board in boards}
            while any(board.powered and board.radio.on.ms == ms for board, ms in idle.items()):
                self.wait(5)
            self.wait(5)

    def wrapped_counters(self) -> None:
        for board in self.plant.boards.values():
            if board.node and self._rng.random() < 0.5:
                board.node.endpoint.counter = max(
                    board.node.endpoint.counter, _NEAR_THE_LAST_MESSAGE
                )
            elif uplinks := getattr(board.node, "uplinks", None):
                for link in uplinks.links:
                    link.sent = max(link.sent, wire.MAX_COUNTER - 3)

    def bring_up_to_date(self, *, rekey: bool = False) -> dict[str, str]:
        """Update as a user would, who takes the way out that a refusal names."""
        try:
            results = self.plant.update(rekey=rekey, wait_s=self.longest_sleep_s, warn=self.tell)
        except NewerKeyError:
            self.tell("the network has a newer key, so it is rekeyed")
            results = self.plant.update(rekey=True, wait_s=self.longest_sleep_s, warn=self.tell)
        return {node: result.reason or result.outcome for node, result in results.items()}

    def judge_the_store(self, due: dict[str, int] | None = None) -> None:
        plant = self.plant
        for sensor, taken in plant.taken.items():
            stored, count = Stored.read(plant.folder, sensor), (due or {}).get(sensor, 0)
            found = faults_of_a_store(stored, taken, self.clock_errors, due=count)
            self.faults += [f"{sensor}: {fault}" for fault in found]

    def _note_value(self, event: Event) -> None:
        if isinstance(event, AnyReading) and event.value is not None:
            self._newest[event.node] = max(self._newest.get(event.node, 0), event.value)

    def note_sleep(self) -> None:
        view = self.plant.view
        naps = (view.rhythm(sensor).backed_off_s for sensor in self.plant.taken)
        self.longest_sleep_s = max(self.longest_sleep_s, *naps)

    def _any_node(self) -> str:
        """Sensors have the most to lose, and so are picked most often."""
        return self._rng.choice([*self.plant.boards, *self.plant.taken])

    def _any_sensor(self) -> str:
        return self._rng.choice(list(self.plant.taken))

    def _outage_s(self) -> float:
        seconds = self._rng.choice(_OUTAGES_S) * self._rng.uniform(1, 1.1)
        self.tell(f"for {seconds:.0f} s")
        return seconds

    def _for_a_while(self, end: Callable[[], object]) -> None:
        def ending() -> None:
            self._under_way -= 1
            end()

        self._under_way += 1
        self.plant.after(self._outage_s(), ending)

    def _cut_off(self, nodes: list[str], *, then_reset: bool) -> None:
        def end() -> None:
            self.plant.partition(self.plant.channel.apart - set(nodes))
            for node in nodes if then_reset else ():
                self.plant.power_on(node)

        self.tell(f"{', '.join(nodes)} out of reach")
        self.plant.partition(self.plant.channel.apart | set(nodes))
        self._for_a_while(end)

    def _switch_on(self, nodes: list[str]) -> None:
        for node in nodes:
            if not self.plant.boards[node].powered:
                self.plant.power_on(node)

    def _back_up(self) -> None:
        self.plant.copy_folder(self._backup)

    def _settings_held(self, files: dict[str, bytes]) -> set[bytes]:
        """The fingerprints of the channels and keys with which a board with these files starts."""
        folder = files["/iwsn.txt"].split()[0].decode()
        stored = files.get(f"{folder}/airs.json")
        held = (
            json.loads(stored)["airs"] if stored else [json.loads(files[f"{folder}/config.json"])]
        )
        return {tuning.fingerprint(settings) for settings in held}

    def _is_changing_settings(self) -> bool:
        planned = tuning.fingerprint(self.plant.deployment.board_config("G1"))
        return self._settings_held(self.plant.boards["G1"].files.contents) != {planned}

    def _forget_useless_images(self) -> None:
        now = self._settings_held(self.plant.boards["G1"].files.contents)
        images = self._images.items()
        self._images = {node: image for node, image in images if self._settings_held(image) == now}


KINDS: tuple[Callable[[Storm], None], ...] = (
    Storm.power_cut,
    Storm.replaced_board,
    Storm.restored_board,
    Storm.hang,
    Storm.hanging_read,
    Storm.partition,
    Storm.broken_links,
    Storm.loss,
    Storm.absent_host,
    Storm.clock_step,
    Storm.replan,
    Storm.new_read,
    Storm.rekey,
    Storm.take_copies,
    Storm.restored_folder,
    Storm.full_disk,
    Storm.deleted_store,
    Storm.days,
    Storm.wrapped_counters,
)


@contextlib.contextmanager
def _nothing_can_be_written() -> Iterator[None]:
    """No file of this process may grow, which SQLite meets as it meets a full disk."""
    if sys.platform == "win32":  # It has no such limit.
        yield
        return
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
