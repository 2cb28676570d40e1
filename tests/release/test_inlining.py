"""What is done to the firmware's source before it is compiled."""

import ast
from pathlib import Path

import pytest

import iwsn_node
from iwsn.release.inlining import inlined
from iwsn.release.pruning import pruned

FIRMWARE = Path(iwsn_node.__file__).parents[1]


def test_constants_become_their_values_and_lines_keep_their_numbers(tmp_path):
    (tmp_path / "iwsn_node").mkdir()
    (tmp_path / "iwsn_node/a.py").write_text("ONE = 1\nLESS = -2\nSUM = ONE + 2\n")
    (tmp_path / "iwsn_node/b.py").write_text(
        "from iwsn_node import a\nfrom iwsn_node.a import (\n    ONE,\n    SUM,\n)\n"
        "TYPE_CHECKING = False\nif TYPE_CHECKING:\n    import typing\n"
        "_OWN = 0x10\nx = 'é', a.LESS**2, ONE, SUM, a.SUM, _OWN\n",
        encoding="utf-8",
    )
    lines = inlined(tmp_path / "iwsn_node/b.py").decode().splitlines()
    assert lines[:2] == ["from iwsn_node import a", "from iwsn_node.a import SUM"]
    assert lines[2:] == [""] * 7 + ["x = 'é', (-2)**2, (1), SUM, a.SUM, (16)"]


@pytest.mark.slow
def test_nothing_that_is_removed_is_still_needed():
    def defined(tree):
        targets = [t for line in tree.body if isinstance(line, ast.Assign) for t in line.targets]
        return {n.id for target in targets for n in ast.walk(target) if isinstance(n, ast.Name)}

    trees = {path: ast.parse(inlined(path)) for path in FIRMWARE.glob("iwsn_*/*.py")}
    removed = {p: defined(ast.parse(p.read_bytes())) - defined(tree) for p, tree in trees.items()}
    of_others = {f"{path.stem}.{name}" for path, names in removed.items() for name in names}
    assert len(of_others) > 100
    for path, tree in trees.items():
        used = {ast.unparse(n) for n in ast.walk(tree) if isinstance(n, ast.Name | ast.Attribute)}
        own_package = {name for name in of_others if path.parent.name == "iwsn_node"}
        assert used & (removed[path] | own_package) == set(), path


def test_what_no_module_names_is_left_out():
    first = b"""
TABLE = (1, 2)
SPARE = helper()
def helper(): return TABLE
def run(): return Thing().work()
def by_string(): return SIZE
"""
    second = b"""
SIZE = len("by_string")
class Base:
    def work(self):
        raise NotImplementedError
class Thing(Base):
    def __init__(self): pass
    def work(self): return getattr(self, "by_string")
    def idle(self):
        return helper()
"""
    trees = [ast.parse(source) for source in pruned({1: first, 2: second}).values()]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    functions = [(n.name, n.lineno) for n in nodes if isinstance(n, ast.FunctionDef)]
    assert functions == [("run", 5), ("by_string", 6), ("__init__", 7), ("work", 8)]
    assert [n.targets[0].id for n in nodes if isinstance(n, ast.Assign)] == ["SIZE"]


@pytest.mark.slow
def test_what_is_shipped_keeps_its_names_its_strings_and_its_line_numbers():
    def outline(source):
        nodes = list(ast.walk(ast.parse(source)))
        names = {(n.lineno, n.arg) for n in nodes if isinstance(n, ast.arg)}
        names |= {(n.lineno, n.attr) for n in nodes if isinstance(n, ast.Attribute)}
        texts = [n for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
        return names | {(n.lineno, n.value) for n in texts}

    paths = list(FIRMWARE.glob("iwsn_node/*.py"))
    for path, shipped in pruned({path: inlined(path) for path in paths}).items():
        assert outline(shipped) <= outline(path.read_bytes()), path
        assert shipped.count(b"\n") == path.read_bytes().count(b"\n"), path
