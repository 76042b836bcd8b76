import subprocess
import sys
import zipfile

from tests.helpers import ROOT


def test_a_wheel_built_from_the_sdist_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert [path.name for path in site.iterdir() if path.suffix != ".dist-info"] == ["gpusketch"]
    shipped = {path.name for path in (site / "gpusketch/cuda_kernels").iterdir()}
    assert shipped == {path.name for path in (ROOT / "cuda_kernels").iterdir()}

    code = (
        "import gpusketch as gs; from gpusketch.backends.cuda import sources;"
        "s = gs.CountMin(64, 2, device='numpy'); s.update(['a', 'a']);"
        "print(s.query('a'), 'struct Pairwise' in sources.source('scatter.cu'), sources.FOLDER)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=site, text=True)
    assert printed.strip() == f"2 True {site.resolve()}/gpusketch/cuda_kernels"


def test_a_new_process_loads_kinds_that_it_has_not_imported():
    code = "import sys, gpusketch as gs\nfor f in sys.argv[1:]: print(gs.load(f, device='numpy'))"
    files = sorted((ROOT / "tests/core/format1").glob("*.safetensors"))
    printed = subprocess.check_output([sys.executable, "-c", code, *files], text=True)
    assert len(printed.splitlines()) == len(files) > 30
