"""The public annotations, as a type checker sees them in a user's program."""

import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT


@pytest.mark.slow
def test_sketches_satisfy_their_protocols_and_queries_have_their_types(tmp_path):
    # The project's settings leave the tests' own package unread, so mypy gets a copy.
    program = shutil.copy(ROOT / "tests/typed_program.py", tmp_path)
    command = [sys.executable, "-m", "mypy", program]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
