"""Imports run one way, also those inside functions and those for annotations."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

from tests.studies import ROOT

LAYERS = (
    "equations",
    "models",
    "solver",
    "dynamics",
    "data",
    "inference",
    "study",
    "report",
    "api",
    "cli",
)
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "fracinfer").rglob("*.py")
}


def imported_by(node):
    if isinstance(node, ast.ImportFrom):
        for name in (f"{node.module}.{alias.name}" for alias in node.names):
            yield name if name in MODULES else node.module
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.Constant) and node.value in set(MODULES) - {"fracinfer"}:
        yield node.value  # as for import_module
    else:
        for child in ast.iter_child_nodes(node):
            yield from imported_by(child)


USES = {
    name: set(imported_by(ast.parse(path.read_text()))) & set(MODULES) - {name}
    for name, path in MODULES.items()
}


def rank(module):
    layer = [*module.split("."), ""][1]
    return LAYERS.index(layer) if layer in LAYERS else -1


def test_a_subpackage_imports_only_from_earlier_ones():
    modules = set(USES) - {"fracinfer.__main__"}
    assert {rank(module) for module in modules} == set(range(-1, len(LAYERS)))
    assert not {(one, used) for one in modules for used in USES[one] if rank(used) > rank(one)}


def test_no_folder_is_crowded():
    modules = Counter(path.parent for path in MODULES.values() if path.stem != "__init__")
    assert max(modules.values()) <= 15, modules.most_common(1)


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(USES).static_order()) == set(MODULES)


def test_no_folders_import_each_other():
    def folder(module):
        """Such as study.config, with all the folders within it."""
        return ".".join(module.split(".")[:3])

    uses = {folder(name): set() for name in USES}
    for name, used in USES.items():
        uses[folder(name)] |= set(map(folder, used)) - {folder(name)}
    assert set(TopologicalSorter(uses).static_order()) == set(uses)
