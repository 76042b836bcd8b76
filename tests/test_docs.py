"""The examples in the README and the docs, and the demo."""

import doctest
import importlib
import re
import subprocess
import sys

import pytest

import gpusketch as gs
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


WITH_EXAMPLES = [
    # Only the slow tests have PyTorch.
    pytest.param(page, id=page.name, marks=[pytest.mark.slow] * ("import torch" in text))
    for page in PAGES
    if "```python" in (text := page.read_text())
]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    assert all(block.startswith(">>> ") for block in blocks)
    test = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, page.name, str(page), 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0


def _anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            assert not anchor or anchor in _anchors(target), f"{page.name}: {path}#{anchor}"


def test_the_reference_lists_the_public_names():
    index = (ROOT / "docs/reference.md").read_text().split("\n## ")[0].partition("|---|")[2]
    modules = (
        gs,
        *(
            importlib.import_module(f"gpusketch.{n}")
            for n in ("sklearn", "dask", "plot", "datasketches")
        ),
    )
    assert set(re.findall(r"`(\w+)`", index)) == {
        "Projection",
        *(n for m in modules for n in m.__all__),
    }


def test_every_public_name_is_documented():
    text = " ".join(page.read_text() for page in PAGES)
    names = {
        *gs.__all__,
        *(n for name in gs.__all__ for n in dir(getattr(gs, name)) if n[0] != "_"),
    }
    assert [
        name
        for name in names - {*dir(tuple), *dir(Exception)}
        if not re.search(rf"[`.]{name}\b", text)
    ] == []


def test_the_demo():
    command = [sys.executable, ROOT / "examples/demo.py", "--updates", "300000"]
    printed = subprocess.check_output(command, text=True)
    assert "336,776 flights" in printed
    assert re.search(r"Distinct aircraft.* 4,043 ", printed)
    assert re.search(r"Busiest: JFK-LAX.* 11,262 +11,262 ", printed)
    assert re.search(r"Delay p50.* -5 +-5 ", printed)
    assert re.search(r"HA +14 +14 +(\d+) +\1 ", printed)
    assert re.search(r"300,000 updates.* on (cpu|cuda)", printed)


@pytest.mark.slow
def test_the_clustering_example():
    printed = subprocess.check_output([sys.executable, ROOT / "examples/kmeans.py"], text=True)
    ratios = [float(ratio) for ratio in re.findall(r"(\d\.\d+)× the cost", printed)]
    assert len(ratios) == 3
    assert all(0.9 < ratio < 1.2 for ratio in ratios)


@pytest.mark.slow
def test_the_total_variation_example():
    command = [sys.executable, ROOT / "examples/total_variation.py"]
    found = re.findall(
        r"\((\S+) to (\S+)\).* exact (\S+)", subprocess.check_output(command, text=True)
    )
    assert len(found) == 2
    assert all(float(lower) < float(exact) < float(upper) for lower, upper, exact in found)


def test_the_reconciling_example():
    command = [sys.executable, ROOT / "examples/reconcile.py", "--rows", "20000"]
    printed = subprocess.check_output(command, text=True)
    assert re.search(r"50 rows differ, found by exchanging [12],\d+ bytes(.|\n)*agrees", printed)


@pytest.mark.slow
def test_the_connectivity_example():
    printed = subprocess.check_output(
        [sys.executable, ROOT / "examples/connectivity.py"], text=True
    )
    counts = re.findall(r"(\d+) connected, (\d+) still served", printed)
    assert len(set(counts)) == 4
    assert all(connected == served for connected, served in counts)


@pytest.mark.slow
def test_the_plotting_example(tmp_path):
    subprocess.check_call([sys.executable, ROOT / "examples/plots.py", tmp_path / "plots.svg"])
    assert "ATL" in (tmp_path / "plots.svg").read_text()


@pytest.mark.slow
def test_the_gradients_example():
    printed = subprocess.check_output([sys.executable, ROOT / "examples/gradients.py"], text=True)
    theory, *found = map(float, re.findall(r"RMS error (?:of )?(\d\.\d+)", printed))
    # The pairs share one matrix, and the gradients lie near a space of some tens of dimensions.
    assert found == [pytest.approx(theory, rel=0.25)] * 2
