"""How many bytes a request to a node, and its answer, can carry."""

from iwsn.plan.model import Plan
from iwsn_node import lines, messages, wire
from iwsn_node.radio import max_frame


def request_room(plan: Plan) -> int:
    """The most bytes of a request's data."""
    overhead = messages.DOWN.size + messages.ORDER.size + 1 + messages.TAG_SIZE
    return min(_frame_room(plan), lines.PARCEL_ROOM) - overhead


def answer_room(plan: Plan) -> int:
    return _frame_room(plan) - messages.UP.size - messages.ANSWER.size - messages.TAG_SIZE


def _frame_room(plan: Plan) -> int:
    return max_frame({"kind": plan.site.network.radio}) - wire.OVERHEAD
