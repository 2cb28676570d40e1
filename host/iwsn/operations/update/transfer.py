"""Getting a release onto a node's flash, ready for its trial."""

import errno
import math
import re
from collections.abc import Callable

from iwsn.errors import IwsnError
from iwsn.operations.calls import RefusedError, Task
from iwsn.operations.update.bundle import EMPTY_BUNDLE
from iwsn.operations.update.remote import Remote, UpdateState
from iwsn.release.build import Release
from iwsn_node import update

# It is told of each step, and of the share of the bundle that has gone.
Steps = Callable[[str, float], None]

_BUILDS = 3
_FIRST_LOOK_S, _NEXT_LOOK_S = 6.0, 1.5
# littlefs gives each file whole blocks, unless it is tiny, and two to each folder. A file that is
# being added to has its last block twice.
_BLOCK, _TINY_FILE = 4096, 128
_SPARE_BLOCKS = 2 * 2 + 1
_NO_SPACE = re.compile(rf"OSError\({errno.ENOSPC}\b")


def send_and_build(
    remote: Remote, state: UpdateState, release: Release, bundle: bytes, steps: Steps
) -> Task[None]:
    """It goes on from what the node has already. A full flash is left as clear as it can be."""
    fault, cleared = "", False
    for _ in range(_BUILDS):
        try:
            state = yield from _build(remote, state, bundle, steps)
            if state.has(update.BUILT):
                return
            fault = yield from remote.why()
        except RefusedError as error:
            if not is_no_space(fault := str(error)):
                raise
        if is_no_space(fault):
            # The release before last may still be in the spare folder, so one more try is due.
            state = yield from _build(remote, state, EMPTY_BUNDLE, lambda step, done: None)
            if cleared:
                break
            cleared = True
    if is_no_space(fault):
        raise IwsnError(_shortage(release, bundle, (yield from remote.free_bytes())))
    raise IwsnError(f"it cannot store the release: {fault or 'it keeps resetting'}")


def is_no_space(fault: str) -> bool:
    return bool(_NO_SPACE.search(fault))


def _build(remote: Remote, state: UpdateState, bundle: bytes, steps: Steps) -> Task[UpdateState]:
    is_begun = state.bundle == bundle[:4]
    if not (is_begun and state.has(update.BUILT | update.BUILDING)):
        have = state.have if is_begun else 0
        yield from remote.send(bundle, have, lambda done: steps("sending", done))
        state = yield from remote.command(update.BUILD)
    steps("building", 1.0)
    pause = _FIRST_LOOK_S
    # A node that is about to restart ignores BUILD, and loses what it has not yet written.
    while state.has(update.BUILDING | update.RESTARTING):
        yield pause
        state, pause = (yield from remote.command(update.TELL)), _NEXT_LOOK_S
    return state


def _shortage(release: Release, bundle: bytes, free: int | None) -> str:
    sizes = [len(bundle), *map(len, release.files.values())]
    blocks = _SPARE_BLOCKS + sum(math.ceil(size / _BLOCK) for size in sizes if size > _TINY_FILE)
    needed_kb = blocks * _BLOCK // 1024
    amount = f"the release needs about {needed_kb} kB"
    if free is not None:
        short_kb = max(needed_kb - free // 1024, _BLOCK // 1024)
        amount += f" and {free // 1024} kB are free, which is {short_kb} kB too few"
    return f"its flash is full: {amount}. Delete other files from it, or use a larger board"
