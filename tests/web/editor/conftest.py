import pytest

from iwsn.fields import Fields
from iwsn.web.editor.start import open_session


class Editor:
    """A session, worked as the page works it. The sites here are near their own origin."""

    def __init__(self, source, folder, **options):
        self.notes = []
        self.session = open_session(source, folder, note=self.notes.append, **options)

    @property
    def state(self):
        return self.session.state()

    @property
    def nodes(self):
        return {id: (x, y) for id, _, x, y, *_ in self.state["map"]["nodes"]}

    def edit(self, name, /, **details):
        request = {"edit": name, "revision": self.state["revision"], **details}
        self.session.edit(Fields(request, "the request"))

    def shift(self, role, id, dx, dy):
        x, y = self.nodes[id]
        self.edit("move", role=role, id=id, to=[x + dx, y + dy])

    def plan(self):
        self.session.plan()
        self.session.wait()
        assert self.state["hasPlan"], self.state["error"]

    def save(self, confirmed=False):
        return self.session.save(confirmed=confirmed)


@pytest.fixture
def open_editor(tmp_path):
    """Opening a folder again closes it first, as ending the command does."""
    opened = []

    def reopen(source=None, folder=tmp_path / "out", **options):
        while opened:
            opened.pop().session.close()
        opened.append(Editor(source, folder, **options))
        return opened[0]

    yield reopen
    for editor in opened:
        editor.session.close()


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing a folder's maps takes a second, and has its own tests."""
    monkeypatch.setattr("iwsn.report.map.draw_map", lambda plan, quality: (b"", b""))
