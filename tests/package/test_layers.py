"""Imports point down the layers and never go round, lazy ones and those for typing included."""

import ast
from collections import defaultdict
from pathlib import Path

import networkx as nx

import fastroute as fr

ROOT = Path(fr.__file__).parent
LAYERS = [
    {"native"},
    {"base"},
    {"model"},
    {"graph"},
    {"problem"},
    {"solution", "generate"},
    {"store"},
    {"readers"},
    {"result"},
    {"solver"},
    {"simulation", "sensitivity"},
    {"analysis"},
    {"report"},
    {"files"},
    {"cluster"},
    {"studies"},
    {"cli"},
    {"__main__"},
]
MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts): file
    for file in ROOT.rglob("*.py")
    if file != ROOT / "__init__.py"
}


def imported(file):
    """The dotted names, below the package, that a file imports or takes from `fr`."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (name.name for name in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            yield from (f"{node.module}.{name.name}" for name in node.names)
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("fr", "fastroute"):
            yield f"fastroute.{node.attr}"


def imports():
    edges = set()
    for module, file in MODULES.items():
        for package, _, name in (name.partition(".") for name in imported(file)):
            name = fr._HOME.get(name, name)
            places = (name, f"{name}.__init__", name.rpartition(".")[0])
            places += (f"{places[-1]}.__init__",)
            if package == "fastroute" and (found := [p for p in places if p in MODULES]):
                edges.add((module, found[0]))
    assert ("solver.solver", "problem.game") in edges
    return sorted(edges)


def test_imports_point_down_the_layers():
    height = {name: level for level, layer in enumerate(LAYERS) for name in layer}
    packages = [(edge, *(module.split(".")[0] for module in edge)) for edge in imports()]
    assert [edge for edge, a, b in packages if a != b and height[a] <= height[b]] == []


def test_no_modules_import_each_other():
    tangles = nx.strongly_connected_components(nx.DiGraph(imports()))
    assert [sorted(modules) for modules in tangles if len(modules) > 1] == []


def test_no_folders_import_each_other():
    """Two folders side by side, at any depth, depend on each other one way at most."""
    siblings = defaultdict(nx.DiGraph)
    for edge in imports():
        a, b = (module.split(".")[:-1] for module in edge)
        for depth, (ours, theirs) in enumerate(zip(a, b, strict=False)):
            if ours != theirs:
                siblings[tuple(a[:depth])].add_edge(ours, theirs)
                break
    assert [cycle for graph in siblings.values() for cycle in nx.simple_cycles(graph)] == []
