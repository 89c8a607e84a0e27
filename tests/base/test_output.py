"""Files are written whole or not at all, and a failure names the user's path."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from dirrep.base._output import WriteError, check_target, replacing

WRITER = """
import sys, pathlib
from dirrep.base._output import replacing
with replacing(pathlib.Path(sys.argv[1])) as partial:
    partial.write_text("new")
    print(flush=True)
    sys.stdin.read()
"""


def test_a_killed_runs_scratch_goes_and_a_live_ones_stays(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": tmp_path}
    with (
        subprocess.Popen([sys.executable, "-c", WRITER, "live.csv"], **pipes) as live,
        subprocess.Popen([sys.executable, "-c", WRITER, "dead.csv"], **pipes) as dead,
    ):
        for writer in live, dead:
            writer.stdout.readline()
        dead.kill()
        dead.wait()
        (tmp_path / ".dirrep-0123456789ab.part").write_text("of release 0.1, which took no lock")
        (tmp_path / ".dirrep-notes.part").write_text("mine")
        assert len(list(tmp_path.glob("*.part"))) == 4
        check_target(tmp_path / "dead.csv", [], [".csv"])
        assert len(list(tmp_path.glob("*.part"))) == 2
    assert live.returncode == 0
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "live.csv": "new",
        ".dirrep-notes.part": "mine",
    }


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("writer", ["write_csv", "write_parquet", "sink_csv", "sink_parquet"])
def test_a_disk_that_fills_under_polars(tmp_path, writer):
    target = tmp_path / ("a long name " * 9 + ".csv")
    target.write_text("old")
    frame = pl.DataFrame({"x": range(10**5)})
    write = getattr(frame.lazy() if "sink" in writer else frame, writer)
    with (
        pytest.raises(WriteError) as caught,
        replacing(target),
        Path("/dev/full").open("wb", buffering=0) as full,
    ):
        write(full)
    assert str(caught.value) == f"'{target}' cannot be written: the disk is full"
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_file_that_is_opened_elsewhere_during_the_run(tmp_path, monkeypatch):
    def refuse(source, target):  # as Windows does
        raise PermissionError(errno.EACCES, "Access is denied", str(source))

    monkeypatch.setattr(Path, "replace", refuse)
    with (
        pytest.raises(WriteError, match=r"out\.csv' cannot be written: .*another program has it"),
        replacing(tmp_path / "out.csv") as partial,
    ):
        partial.write_text("new")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
@pytest.mark.parametrize("mode", [0o600, 0o444, 0o664])
def test_a_replaced_file_keeps_its_permissions(tmp_path, mode):
    target = tmp_path / "out.csv"
    target.touch()
    target.chmod(mode)
    with replacing(target) as partial:
        assert partial.stat().st_mode & 0o077 == mode & 0o077
        partial.write_text("new")
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", mode)
