import functools
import json

import pytest
from typer.testing import CliRunner

import gpusketch as gs
from gpusketch.backends import devices, selftest
from gpusketch.cli import app
from tests.emulator import emulated_cuda


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(selftest, "check", functools.partial(selftest.check, large=2000))
    return lambda *arguments: CliRunner().invoke(app, arguments)


def test_it_lists_and_checks_every_device(run):
    result = run("doctor", "--json")
    report = json.loads(result.stdout)
    gpu, *_, cpu, numpy = report["devices"]
    assert result.exit_code == 0
    assert report["auto"] == gs.HyperLogLog().device
    assert gpu["status"] == "ok" or "pip install" in gpu["detail"]
    assert cpu["checks"] == dict.fromkeys(selftest.CHECKS, "ok")
    assert numpy["status"] == "ok"


def test_a_wrong_kernel_is_named(run, monkeypatch):
    gpu = emulated_cuda()
    gpu.scatter_max = lambda *arguments: None
    monkeypatch.setitem(devices._opened, "cuda:0", gpu)
    result = run("doctor", "--device", "cuda:0")
    assert result.exit_code == 1
    assert result.stdout.count("matches NumPy") == len(selftest.CHECKS) - 2  # and that of coupons
    assert "registers           ArithmeticError" in result.stdout


@pytest.mark.parametrize("name", ["cuda:99", "abacus"])
def test_a_device_that_was_asked_for_must_exist(run, name):
    result = run("doctor", "--device", name)
    assert (result.exit_code, "failed" in result.stdout) == (1, True)


def test_version(run):
    assert run("--version").stdout == f"gpusketch {gs.__version__}\n"
