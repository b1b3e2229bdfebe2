"""The shape of the package."""

import ast
import graphlib
import importlib.util
import inspect
import re
from pathlib import Path

import pytest

import pllcvx
from tests.support import python

PACKAGE = Path(pllcvx.__file__).parent


def imports(path):
    """The package's own files that this one imports, anywhere in it."""
    home = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = PACKAGE.parent / importlib.util.resolve_name("." * node.level + (node.module or ""), home).replace(
                ".", "/"
            )
            for alias in node.names:
                places = (base / f"{alias.name}.py", base / alias.name / "__init__.py", base.with_suffix(".py"))
                yield next((place for place in places if place.exists()), base / "__init__.py")


def test_there_is_no_import_cycle():
    graph = {path: set(imports(path)) for path in PACKAGE.rglob("*.py")}
    assert PACKAGE / "planner.py" in graph[PACKAGE / "__init__.py"]
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_a_solve_loads_no_optional_dependency():
    code = "import sys, pllcvx; pllcvx.solve(pllcvx.example('paper')); print(*sys.modules)"
    loaded = set(python("-c", code, text=True).stdout.split())
    assert "clarabel" in loaded
    assert not loaded & {"cvxpy", "matplotlib", "ecos", "scs", "control", "distributed"}


@pytest.mark.parametrize("name", pllcvx.__all__)
def test_each_public_name_documents_the_parameters_that_it_has(name):
    value = getattr(pllcvx, name)
    assert value.__doc__
    section = re.search(r"Parameters\n-+\n(.*?)(\n\n|$)", inspect.getdoc(value), re.DOTALL)
    if section:
        heads = re.findall(r"^[*\w][\w*, ]*", section[1], re.MULTILINE)
        assert set(re.findall(r"\w+", " ".join(heads))) == set(inspect.signature(value).parameters)
