"""The editor's page and its requests. It writes files, so it is for this computer alone."""

import json
import secrets
import threading
from collections.abc import Callable
from http import HTTPStatus
from typing import Any

from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.placement.search.warming import compile_search
from iwsn.report.html import Markup, asset, page, tag
from iwsn.report.report import map_drawing_scripts
from iwsn.web.editor.materials import RANGE_FACTORS
from iwsn.web.editor.pictures import MAX_UPLOAD_BYTES
from iwsn.web.editor.session import Session
from iwsn.web.serving import DEFAULT_HOST, PageServer, Request

_MOST_REQUEST_BYTES = 2_000_000
_SCRIPTS = (
    "server.js",
    "overlay.js",
    "selection.js",
    "dragging.js",
    "tools.js",
    "side.js",
    "dialogs.js",
    "editor.js",
)


class EditorServer:
    """Serves a session on loopback, from `start` until `close`. Port 0 takes any free one."""

    def __init__(self, session: Session, port: int = 0) -> None:
        self._session = session
        self._server = PageServer(f"{DEFAULT_HOST}:{port}", self._send_page, self._answer)
        self.url = f"{self._server.url}?token={self._server.guard.token}"
        self._warming = threading.Thread(target=compile_search, daemon=True)

    def start(self) -> None:
        self._warming.start()
        self._server.start()

    def close(self) -> None:
        self._server.close()
        self._session.close()

    def _send_page(self, request: Request) -> None:
        """The page holds the site, so even reading it takes the token."""
        given = request.query.get("token", "").encode(errors="replace")
        if not secrets.compare_digest(given, self._server.guard.token.encode()):
            text = b"Open the whole address that iwsn edit printed, with its token."
            request.send("text/plain", text, HTTPStatus.FORBIDDEN)
        elif request.route != "/":
            request.send_error(HTTPStatus.NOT_FOUND)
        else:
            request.send("text/html", editor_page(self._state()).encode())

    def _answer(self, request: Request) -> None:
        session = self._session
        if request.route == "/picture":
            number = request.query.get("page", "1")
            if not (number.isascii() and number.isdigit() and len(number) < 7):
                raise InputError("Give the page as a number, from 1.")
            content = request.body(MAX_UPLOAD_BYTES)
            session.open_picture(content, request.query.get("name", "picture"), int(number))
            request.send_json(self._state())
            return
        given = Fields(request.json_body(_MOST_REQUEST_BYTES), "the request")

        def is_on(key: str) -> bool:
            return given.values.get(key) is True

        questions: dict[str, Callable[[], object]] = {
            "/state": lambda: self._state(look_at_files=is_on("files")),
            "/backdrop": session.backdrop,
            "/openings": lambda: session.openings(given.text("head"), judged=is_on("judged")),
        }
        actions: dict[str, Callable[[], dict[str, Any] | None]] = {
            "/edit": lambda: session.edit(given),
            "/undo": session.undo,
            "/redo": session.redo,
            "/revert": session.revert,
            "/take-in": session.take_in_changes,
            "/plan": session.plan,
            "/fix": session.fix,
            "/stop": session.stop,
            "/save": lambda: session.save(confirmed=is_on("confirmed")),
        }
        if question := questions.get(request.route):
            request.send_json(question())
        elif action := actions.get(request.route):
            outcome = action() or {}
            request.send_json(self._state() | outcome)
        else:
            request.send_error(HTTPStatus.NOT_FOUND)

    def _state(self, *, look_at_files: bool = False) -> dict[str, Any]:
        state = self._session.state(look_at_files=look_at_files)
        return state | {"isWarming": self._warming.is_alive()}


def editor_page(state: dict[str, Any]) -> str:
    constants = {"materials": RANGE_FACTORS, "mostUploadBytes": MAX_UPLOAD_BYTES}
    return page(
        f"{state['name']}: iwsn edit",
        tag("style", asset("editor.css", __package__)),
        asset("editor.html", __package__),
        asset("map.html"),
        asset("side.html", __package__),
        tag("script", Markup(json.dumps(constants)), id="constants", type="application/json"),
        *map_drawing_scripts(state["map"]),
        *(tag("script", asset(script, __package__)) for script in _SCRIPTS),
        kind="editor",
    )
