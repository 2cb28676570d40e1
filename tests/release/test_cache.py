"""Compiled firmware is kept between commands, and a damaged copy is never flashed."""

import pytest

from iwsn.release import cache

MODULES = {"iwsn_node/b.mpy": b"M\x06 bytecode", "iwsn_node/a.mpy": b""}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_folder", lambda: tmp_path)
    assert cache.kept("head", lambda: MODULES) == MODULES
    return tmp_path


def test_what_is_kept_is_not_compiled_again_and_keeps_its_order(folder):
    assert list(cache.kept("head", pytest.fail).items()) == list(MODULES.items())
    assert cache.kept("sensor", dict) == {}


@pytest.mark.parametrize(
    "damage", [lambda whole: whole[:40], lambda whole: whole.replace(b"bytecode", b"bitecode")]
)
def test_a_damaged_copy_is_compiled_again(folder, damage):
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert cache.kept("head", lambda: MODULES) == MODULES
