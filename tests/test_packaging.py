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
