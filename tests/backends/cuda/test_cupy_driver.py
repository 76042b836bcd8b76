"""The one file that calls CuPy: its names against the installed CuPy, its logic on a mock GPU."""

import ast
import functools
import inspect
import re
import subprocess
import sys

import pytest

from tests.helpers import ROOT

PATH = ROOT / "gpusketch/backends/cuda/cupy_driver.py"


def parameters(function):
    try:
        return set(inspect.signature(function).parameters)
    except ValueError:  # compiled by Cython, which puts the signature in the docstring
        return set(re.findall(r"\w+", function.__doc__.splitlines()[0]))


def unknown_uses(cupy, text):
    for node in ast.walk(ast.parse(text)):
        target = node.func if isinstance(node, ast.Call) else node
        name = ast.unparse(target) if isinstance(target, ast.Attribute) else ""
        if re.fullmatch(r"cupy(\.\w+)+", name):
            found = functools.reduce(lambda a, b: getattr(a, b, None), name.split(".")[1:], cupy)
            if found is None:
                yield name
            else:
                keywords = [keyword.arg for keyword in getattr(node, "keywords", [])]
                yield from (word for word in keywords if word not in parameters(found))


def test_only_one_file_imports_cupy():
    files = (ROOT / "gpusketch").rglob("*.py")
    assert [f for f in files if re.search(r"(import|from) cupy\b", f.read_text())] == [PATH]


def test_names_and_keywords_exist(cupy):
    assert not list(unknown_uses(cupy, PATH.read_text()))
    planted = "cupy.cuda.Nothing; cupy.zeros(1, kind=2); cupy.RawModule(source='')"
    assert sorted(unknown_uses(cupy, planted)) == ["cupy.cuda.Nothing", "kind", "source"]


def on_the_mock(*arguments, before=()):
    """Run pytest in a new process, in which "cuda" is real CuPy over a mock device."""
    command = [sys.executable, *before, "-m", "pytest", "-q", "-p", "tests.mock_gpu.plugin"]
    result = subprocess.run([*command, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-5000:] + result.stderr[-2000:]
    return result.stdout


@pytest.mark.slow
def test_first_contact_runs_every_line_that_calls_cupy(cupy, tmp_path):
    import coverage

    data = tmp_path / "coverage"
    on_the_mock(
        "tests/mock_gpu/scenarios.py",
        before=["-m", "coverage", "run", f"--data-file={data}", "--include=gpusketch/backends/*"],
    )
    (measured := coverage.Coverage(data_file=data)).load()
    for name in ("cupy_driver.py", "loans.py"):
        _, statements, missed, _ = measured.analysis(str(PATH.with_name(name)))
        assert (len(statements) > 20, missed) == (True, []), name


@pytest.mark.slow
def test_inputs_and_streams_on_real_cupy(cupy):
    files = ["conformance/test_inputs", "core/test_device_columns", "core/test_streams"]
    files += ["core/test_weights", "projection/test_transform", "projection/test_pieces"]
    report = on_the_mock("-k", "cuda and not emulator", *(f"tests/{name}.py" for name in files))
    assert int(re.search(r"(\d+) passed", report)[1]) > 500
