"""Imports point one way through the rooms of host/iwsn, and never in a circle."""

import ast
import graphlib
from pathlib import Path

import iwsn

PACKAGE = Path(iwsn.__file__).parent

# A room may import those before it. The package's loose modules, such as errors, come first of all.
ROOMS = [
    "parts",
    "site",
    "radio",
    "plan",
    "placement",
    "study",
    "release",
    "deployment",
    "boards",
    "events",
    "protocol",
    "store",
    "monitor",
    "report",
    "operations",
    "outputs",
    "virtual",
    "simulation",
    "workflows",
    "web",
    "cli",
]
# These name everything, and nothing imports them.
ENTRANCES = {"iwsn", "iwsn.__main__"}


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def imports():
    """What each module imports of the package, also inside functions and for type checkers."""
    files = {module_name(path): path for path in PACKAGE.rglob("*.py")}
    found = {name: set() for name in files.keys() - ENTRANCES}
    for name, imported in found.items():
        for node in ast.walk(ast.parse(files[name].read_bytes())):
            if isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import"
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                imported.update(each if each in files else node.module for each in inner)
        imported.intersection_update(files)
    return found


IMPORTS = imports()


def rank(module):
    room = module.partition(".")[2].partition(".")[0]
    if room in ROOMS:
        return ROOMS.index(room)
    assert (PACKAGE / f"{room}.py").is_file(), f"{module} is in no room of this test's list"
    return -1


def test_imports_point_up_the_list_of_rooms():
    wrong_way = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in others
        if rank(other) > rank(module)
    ]
    assert wrong_way == []


def test_no_modules_import_each_other_in_a_circle():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())
    assert set(order) == set(IMPORTS)
