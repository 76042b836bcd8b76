import json
import warnings

import pytest
from typer.testing import CliRunner

from gpusketch.backends.numpy import HOST
from gpusketch.cli import app


class Shell:
    """Runs the command in this process, in an empty folder."""

    def __call__(self, line, *more, input=None):
        result = CliRunner().invoke(
            app, [*line.split(), *more], input=input, catch_exceptions=False
        )
        assert result.exit_code == 0, result.stderr
        return result.stdout

    def json(self, line, *more, **options):
        return json.loads(self(f"{line} --json", *more, **options), parse_constant=pytest.fail)

    def warnings(self, line):
        """The JSON, and each line of standard error."""
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            result = CliRunner().invoke(app, [*line.split(), "--json"], catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout), result.stderr.splitlines()

    def error(self, line):
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert (result.exit_code > 0, result.stdout, result.stderr.count("\n")) == (True, "", 1)
        return result.stderr.removeprefix("error: ")


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GPUSKETCH_DEVICE", "numpy")
    monkeypatch.setattr("gpusketch.backends.devices._opened", {"numpy": HOST})
    return Shell()
