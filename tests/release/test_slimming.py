"""What is done to the firmware's source before it is compiled."""

import ast
import re
from pathlib import Path

import iwsn_node
from iwsn.release.pruning import pruned
from iwsn.release.slimming import slimmed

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
    lines = slimmed(tmp_path / "iwsn_node/b.py").decode().splitlines()
    assert lines[:2] == ["from iwsn_node import a", "from iwsn_node.a import SUM"]
    assert lines[2:] == [""] * 7 + ["x = 'é', (-2)**2, (1), SUM, a.SUM, (16)"]


def test_nothing_that_is_removed_is_still_needed():
    def defined(tree):
        return {t.id for line in tree.body if isinstance(line, ast.Assign) for t in line.targets}

    trees = {path: ast.parse(slimmed(path)) for path in FIRMWARE.glob("iwsn_*/*.py")}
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


def test_no_argument_that_loses_its_name_is_passed_by_it():
    trees = [ast.parse(path.read_bytes()) for path in FIRMWARE.glob("iwsn_*/*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    renamed = {}
    for node in nodes:
        if isinstance(node, ast.FunctionDef):
            renamed.setdefault(node.name, set()).update(arg.arg for arg in node.args.args)
        elif isinstance(node, ast.ClassDef):
            start = [f for f in node.body if getattr(f, "name", "") == "__init__"]
            renamed.setdefault(node.name, set()).update(a.arg for f in start for a in f.args.args)
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        theirs = renamed.get(ast.unparse(call.func).rpartition(".")[2], set())
        # A dict is unpacked only into `pack`, which takes any names.
        by_name = {word.arg for word in call.keywords}
        assert not by_name & theirs and (None not in by_name or theirs <= {"self"}), ast.unparse(
            call
        )


def test_private_names_that_are_shared_meet_on_no_object():
    """A base class with private attributes keeps their names, and no module uses another's."""
    trees = {path: ast.parse(path.read_bytes()) for path in FIRMWARE.glob("iwsn_*/*.py")}
    classes = [(p, n) for p, t in trees.items() for n in ast.walk(t) if isinstance(n, ast.ClassDef)]
    bases = {(ast.unparse(b).rpartition(".")[2], path) for path, c in classes for b in c.bases}
    for path, kind in classes:
        elsewhere = any(name == kind.name and other != path for name, other in bases)
        if elsewhere and re.search(r"self\._[a-z]\w* =", ast.unparse(kind)):
            assert b"self._p0" not in slimmed(path) and b"._p1" not in slimmed(path), path
    for path, tree in trees.items():
        source = ast.unparse(tree)
        for name in set(re.findall(r"\.(_[A-Za-z]\w*)", source)):
            assert re.search(rf"def {name}\(|\b{name}\b[^\n(]* [|+-]?= ", source), (path, name)
