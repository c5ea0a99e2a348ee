"""Imports point one way."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "sqec_jax"
LAYERS = ["profiles", "scenario", "plan", "engines", "results", "studies", "plot", "cli"]


def layer(name):
    return LAYERS.index(name) if name in LAYERS else -1


def test_no_module_imports_from_a_later_layer():
    edges = set()
    for path in PACKAGE.rglob("*.py"):
        home = path.relative_to(PACKAGE).parts[0]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("sqec_jax"):
                targets = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                edges |= {(home, target) for target in targets if not home.startswith("__")}
    assert ("studies", "engines") in edges
    assert [edge for edge in edges if layer(edge[1]) > layer(edge[0])] == []


def test_engines_know_nothing_of_scenarios_or_pandas():
    sources = "".join(path.read_text("utf-8") for path in (PACKAGE / "engines").rglob("*.py"))
    assert "sqec_jax.scenario" not in sources and "pandas" not in sources
