"""The cells of examples/gpu_report.ipynb, on the CPU and with no network."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

import nbformat
import pytest

from tests.helpers import ROOT

NOTEBOOK = nbformat.read(ROOT / "examples/gpu_report.ipynb", as_version=4)
CELLS = {cell.id: cell.source for cell in NOTEBOOK.cells if cell.cell_type == "code"}


def run_cells(*names, **variables):
    for name in names:
        exec(CELLS[name], variables)
    return variables


def committed(folder):
    """The address of a new repository that holds this folder."""
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Add everything"]):
        subprocess.run([*git, *command], check=True, capture_output=True)
    return folder.as_uri()


def test_it_is_valid_and_stores_no_outputs():
    nbformat.validate(NOTEBOOK)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in NOTEBOOK.cells)


@pytest.mark.parametrize("form", ["folder", "archive", "address"])
def test_it_takes_each_form_of_source(form, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (project := tmp_path / "upload/project").joinpath("cuda_kernels").mkdir(parents=True)
    (project / "cuda_kernels/a.cu").write_text("kernel")
    sources = {
        "folder": lambda: str(project),
        "archive": lambda: shutil.make_archive(tmp_path / "project", "zip", project.parent),
        "address": lambda: committed(project),
    }
    clone = run_cells("clone", SOURCE=sources[form]())["clone"]
    assert (clone != project, (clone / "cuda_kernels/a.cu").read_text()) == (True, "kernel")


def test_it_asks_for_a_source():
    with pytest.raises(ValueError, match="set SOURCE"):
        run_cells("settings", "clone")


def requirement(builds, cuda="12.4", capability="7.5"):
    """What the notebook asks pip for, on such a machine."""
    commands = []
    variables = run_cells("settings", "choose-cupy", sys=sys, clone="clone")
    variables["cupy_builds"] = lambda: builds
    variables["nvidia_smi"] = lambda *options: capability if options else f"CUDA Version: {cuda}"
    variables["run"] = lambda *command: commands.append(command)
    exec(CELLS["install"], variables)
    return commands[0][-2]


def test_it_never_adds_a_second_build_of_cupy():
    assert requirement({}) == "clone[cuda12]"
    assert requirement({}, "13.0") == "clone[cuda13]"
    assert requirement({}, "13.0", "7.0") == "clone[cuda12]"
    assert requirement({"cupy-cuda12x": "13.6.0"}, "13.0") == "clone[cuda12]"
    assert requirement({"cupy-cuda13x": "13.6.0"}, "13.0") == "clone[cuda13]"
    assert requirement({"cupy-cuda12x": "14.0.1"}, "13.0") == "clone"
    assert requirement({"cupy": "14.0.1"}) == "clone"
    for builds in ({"cupy-cuda11x": "13.6.0"}, {"cupy": "14.0.1", "cupy-cuda12x": "14.0.1"}):
        with pytest.raises(RuntimeError, match=f"uninstall -y {' '.join(builds)}`"):
            requirement(builds)
    with pytest.raises(RuntimeError, match="choose a T4"):
        requirement({}, capability="6.0")


def test_it_finds_the_installed_cupy(cupy):
    assert list(run_cells("choose-cupy")["cupy_builds"]().values()) == [cupy.__version__]


def hosted_python(folder):
    """A new environment that sees this one's packages, but for gpusketch and the CPU peers."""
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": str(folder)}))
    (borrowed := folder / "borrowed").mkdir()
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        if not re.search(r"gpusketch|chdb|datafusion|datasketches|duckdb|polars", path.name):
            (borrowed / path.name).symlink_to(path)
    (site / "borrowed.pth").write_text(str(borrowed))
    (site / "IPython").mkdir()
    (site / "IPython/display.py").write_text("Markdown, display = str, print")
    return folder / "bin/python", site


@pytest.mark.slow
def test_every_cell_runs_from_a_clone(tmp_path):
    project, home = tmp_path / "project", tmp_path / "home"
    shutil.copytree(ROOT, project, ignore=shutil.ignore_patterns(".*", "__pycache__", "tests"))
    python, site = hosted_python(tmp_path / "environment")
    settings, *rest = CELLS.values()
    ours = f"SOURCE, DEVICE, KEYS = {committed(project)!r}, 'numpy', 1024"
    # pip reads the second variable backwards: 0 turns isolation off.
    offline = {"PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0", "TMPDIR": str(tmp_path)}
    home.mkdir()
    result = subprocess.run(
        [python, "-c", "\n".join([settings, ours, *rest])],
        cwd=home,
        env={**os.environ, **offline, "PYTHONUTF8": "1", "PYTHONPATH": ""},
        capture_output=True,
        encoding="utf-8",
    )
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr
    assert (site / "gpusketch/cuda_kernels").is_dir()
    assert re.search(r"(?m)^numpy +ok", result.stdout)
    report = (home / "gpu-report.md").read_text("utf-8")
    assert report in result.stdout
    assert "NOT ON A GPU" in report.splitlines()[0]
    assert "chdb" not in report
    assert int(re.search(r"Jobs: (\d+) right, 0 wrong, 0 failed", report)[1]) > 60
