"""The shape of the package: its classes and its imports."""

import ast
import graphlib
import inspect
import subprocess
import sys

import pytest

import gpusketch as gs
from gpusketch import datasketches
from gpusketch.core import kinds
from tests.helpers import ROOT

EXPORTS = [getattr(module, name) for module in (gs, datasketches) for name in module.__all__]
SAVED_CLASSES = [each for each in EXPORTS if inspect.isclass(each) and "_kind" in vars(each)]


@pytest.mark.parametrize("cls", SAVED_CLASSES)
def test_a_class_has_at_most_five_ancestors_of_ours(cls):
    assert sum(each.__module__.startswith("gpusketch") for each in cls.__mro__[1:]) <= 5


def test_each_kind_is_listed_with_its_module():
    listed = {kind: f"gpusketch.{module}" for kind, module in kinds._MODULES.items()}
    assert listed == {cls._kind: cls.__module__ for cls in SAVED_CLASSES}


def test_a_new_process_loads_a_kind_that_it_has_not_imported(tmp_path):
    datasketches.Theta(10).save(tmp_path / "saved")
    code = "import sys, gpusketch; print(gpusketch.load(sys.argv[1]).lg_k)"
    assert (
        subprocess.check_output([sys.executable, "-c", code, tmp_path / "saved"]).strip() == b"10"
    )


def _imports():
    """The modules that each module imports when it runs, also from inside its functions."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "gpusketch").rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        tree, found = ast.parse(path.read_text(encoding="utf-8")), set()
        tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                named = (f"{node.module}.{alias.name}" for alias in node.names)
                found |= {name if name in paths else node.module for name in named}
        graph[module] = found & paths.keys()
    return graph


def test_imports_form_no_circle_and_the_lower_layers_do_not_import_the_package():
    graph = _imports()
    assert set(graphlib.TopologicalSorter(graph).static_order()) == graph.keys()
    lower = [name for name in graph if name.startswith(("gpusketch.core", "gpusketch.backends"))]
    assert [name for name in lower if "gpusketch" in graph[name]] == []
