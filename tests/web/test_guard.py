"""Who may read a page, and who may change things through it."""

from email.message import Message

import pytest

from iwsn.web.guard import TOKEN_HEADER, Guard

HERE, ELSEWHERE = "127.0.0.1", "192.0.2.7"
FROM_THE_PAGE = {"Host": "localhost:80", "Origin": "http://localhost:80", TOKEN_HEADER: "secret"}
BY_NAME = {"Host": "plant-pc", "Origin": "http://plant-pc"}


def headers(changes):
    made = Message()
    for name, value in (FROM_THE_PAGE | changes).items():
        if value is not None:
            made[name] = value
    return made


@pytest.mark.parametrize(
    ("client", "changes", "opted_in", "refusal"),
    [
        (HERE, {}, False, None),
        (HERE, {"Origin": None}, False, None),
        (HERE, {TOKEN_HEADER: None}, False, "token"),
        (HERE, {TOKEN_HEADER: "sécret"}, False, "token"),
        (HERE, {"Origin": "http://localhost:81"}, False, "another site"),
        (HERE, {"Origin": "null"}, False, "another site"),
        (HERE, BY_NAME, False, "read-only"),
        (HERE, {"X-Forwarded-For": ELSEWHERE}, False, "read-only"),
        (ELSEWHERE, {}, False, "read-only"),
        (ELSEWHERE, BY_NAME, True, None),
        (ELSEWHERE, BY_NAME | {TOKEN_HEADER: "guess"}, True, "token"),
    ],
)
def test_a_change_needs_the_token_the_origin_and_this_computer(client, changes, opted_in, refusal):
    guard = Guard("0.0.0.0", remote_changes=opted_in, token="secret")
    found = guard.refusal(client, headers(changes))
    assert refusal in found if refusal else found is None


def test_on_loopback_only_local_names_are_answered():
    assert Guard(HERE).may_read(headers({"Host": "127.0.0.1:8080"}))
    assert not Guard(HERE).may_read(headers(BY_NAME))
    assert Guard("0.0.0.0").may_read(headers(BY_NAME))
