"""The examples in the README and the docs, and the demo."""

import ast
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
    prose = re.sub(r"(?s)```.*?```", "", page.read_text())
    headings = re.findall(r"(?m)^#+ (.*)", prose)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            assert not anchor or anchor in _anchors(target), f"{page.name}: {path}#{anchor}"


def test_the_readme_and_the_sidebar_list_every_page():
    pages = {page.stem for page in PAGES} - {"README", "index"}
    table = (ROOT / "README.md").read_text().partition("\n## Docs\n")[2]
    assert set(re.findall(r"\(docs/(\w+)\.md\)", table)) == pages
    assert set(re.findall(r"(?m)^\w+$", (ROOT / "docs/index.md").read_text())) == {*pages, "api"}


def _exported(module):
    if module != "gpusketch.torch":
        return importlib.import_module(module).__all__
    source = (ROOT / "gpusketch/torch/__init__.py").read_text()  # only the slow tests have PyTorch
    return ast.literal_eval(source.partition("__all__ = ")[2])


def test_the_reference_lists_each_public_name_under_its_module():
    text = (ROOT / "docs/api.rst").read_text()
    text, _, aliases = text.partition("\ngpusketch.typing\n")
    assert aliases.split()[-1] == "typing"  # its one page takes the names from __all__
    parts = re.split(r"(?m)^\.\. module:: (.+)$", text)
    entry = r"(?m)^(?:   (?=\w+$)|\.\. function:: )(\w+)"
    listed = {
        module: sorted(re.findall(entry, body))
        for module, body in zip(parts[1::2], parts[2::2], strict=True)
    }
    public = {"gpusketch", *re.findall(r"`(gpusketch\.\w+)`", gs.__doc__)} - {"gpusketch.typing"}
    assert listed == {module: sorted(_exported(module)) for module in public}


def test_the_manual_mentions_every_public_name():
    text = " ".join(page.read_text() for page in PAGES)
    assert [name for name in gs.__all__ if not re.search(rf"[`.\n]{name}\b", text)] == []


def test_the_members_that_the_manual_names_exist():
    for page in PAGES:
        for name, member in re.findall(r"`(?:gs\.)?([A-Z]\w+)\.([a-z]\w*)", page.read_text()):
            if name in gs.__all__:
                assert hasattr(getattr(gs, name), member), f"{page.name}: {name}.{member}"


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
