"""Saved sketches and images that come through a pipe, which can be read only once."""

import os
from pathlib import Path

import pytest

from tests.datasketches.conftest import their_theta

pytestmark = pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="pipes have no paths here")


@pytest.fixture
def piped():
    """The path of a pipe that holds a file's bytes, which must fit in the pipe's buffer."""
    opened = []

    def pipe_of(name):
        reader, writer = os.pipe()
        opened.append(reader)
        with open(writer, "wb") as file:
            file.write(Path(name).read_bytes())
        return f"/dev/fd/{reader}"

    yield pipe_of
    for reader in opened:
        os.close(reader)


@pytest.fixture(
    params=["", "--datasketches", "--datasketches --by g"], ids=["ours", "image", "parquet"]
)
def sketch(shell, request):
    Path("t.csv").write_text("g,n\n" + "".join(f"{n % 2},{n}\n" for n in range(20)))
    shell(f"build theta t.csv --key n {request.param} -o s")
    return "s"


def test_info_and_query(shell, sketch, piped):
    info = shell.json("info", piped(sketch))
    assert info == shell.json("info", sketch)
    assert info["bytes"] == os.path.getsize(sketch)
    assert shell.json("query", piped(sketch)) == shell.json("query", sketch)


def test_merge_keeps_the_format(shell, sketch, piped):
    shell("merge -o from_files", sketch, sketch)
    shell("merge -o from_pipes", piped(sketch), piped(sketch))
    assert Path("from_pipes").read_bytes() == Path("from_files").read_bytes()


def test_a_larger_theta_image_keeps_its_size(shell, piped):
    for name, count in (("small", 3), ("large", 5000)):
        Path(name).write_bytes(their_theta(range(count), 16).serialize())
    shell("merge -o both small", piped("large"))
    assert shell.json("query both")["estimate"] == 5000


def test_errors_name_the_path(shell, sketch, piped):
    Path(sketch).write_bytes(Path(sketch).read_bytes()[:-1])
    path, error = piped(sketch), shell.error(f"info {sketch}")
    assert error.startswith(f"{sketch}: ")
    assert shell.error(f"info {path}") == path + error.removeprefix(sketch)
