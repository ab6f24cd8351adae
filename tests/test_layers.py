"""Imports point down only, and little is public."""

import ast
from pathlib import Path

import pytest

import remedcore as rc

ROOT = Path(__file__).parent.parent
# Names on one line are peers, and do not know each other.
LAYERS = [
    {"_cli"},
    {"_api"},
    {"_io", "_report"},
    {"_operation"},
    {"_planning"},
    {"_aquifer", "_control", "_monitoring", "_workers"},
    {"_mesh"},
    {"_kernels", "ckernels", "_arrays", "_resources"},
    {"_progress", "_threads"},
    {"_errors", "_notebook"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            for alias in node.names:
                parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                if parts[0] == "remedcore":
                    yield parts[1]


@pytest.mark.parametrize("layer", sorted(DEPTH.keys() - {"ckernels"}))
def test_imports_point_down(layer):
    home = ROOT / "kernels" if layer == "_kernels" else ROOT / "src" / "remedcore" / layer
    files = list(home.rglob("*.py")) if home.is_dir() else [home.with_suffix(".py")]
    used = {other for path in files for other in imported_layers(path)} - {layer}
    assert {other for other in used if DEPTH[other] <= DEPTH[layer]} == set()


def test_the_control_layer_knows_no_mesh():
    assert "_mesh" not in {
        name for path in (ROOT / "src/remedcore/_control").glob("*.py") for name in imported_layers(path)
    }


def test_only_the_listed_names_are_public():
    assert [name for name in dir(rc) if not name.startswith("_")] == sorted(rc.__all__)
    assert all(getattr(rc, name).__doc__ for name in rc.__all__)
