"""`make bench ARGS=faults` keeps up with the kernels, and its verdicts can be trusted."""

import collections
import shutil

import pytest

from bench.faults import report
from bench.faults.catalogue import Fault, faults
from gpusketch.backends.cuda import sources

CHECKS = {"selftest of k-wise hash, tiny device"}


def test_every_kernel_file_has_at_least_two_faults():
    counts = collections.Counter(fault.file for fault in faults())
    assert [path.name for path in sources.FOLDER.glob("*.cu*") if counts[path.name] < 2] == []


def test_every_fault_has_one_place_in_its_file():
    assert [str(fault) for fault in faults() if not fault.fits(sources.FOLDER)] == []


def test_a_fault_without_one_place_stops_the_run():
    for text in ("no such text", "PRIME"):
        with pytest.raises(SystemExit, match="does not occur just once"):
            report([Fault("hashing.cu", "stale", text, "0")], CHECKS)


@pytest.mark.slow
def test_only_a_fault_that_compiles_and_fails_a_check_is_caught(capsys):
    changes = {"wrong": "0", "harmless": "(PRIME)", "misspelt": "PRIM", "wild": "out[1ll << 58]"}
    planted = [
        Fault("hashing.cu", name, "value : PRIME", f"value : {new}")
        for name, new in changes.items()
    ]
    with pytest.raises(SystemExit) as stopped:
        report(planted, CHECKS)
    assert stopped.value.code == "Not caught:\n- hashing.cu: harmless\n- hashing.cu: misspelt"
    printed = capsys.readouterr().out
    assert "| wrong | selftest of k-wise hash, tiny device (ArithmeticError) |" in printed
    assert "| harmless | **survived** |" in printed
    assert "| misspelt | **does not compile** |" in printed
    assert "| wild | selftest of k-wise hash, tiny device (crashes) |" in printed


@pytest.mark.slow
def test_nothing_is_planted_in_kernels_that_fail_already(monkeypatch, tmp_path):
    monkeypatch.setattr(sources, "FOLDER", shutil.copytree(sources.FOLDER, tmp_path / "kernels"))
    Fault("hashing.cu", "wrong", "value : PRIME", "value : 0").plant(sources.FOLDER)
    with pytest.raises(SystemExit, match="fails with no fault planted"):
        report([], CHECKS)
