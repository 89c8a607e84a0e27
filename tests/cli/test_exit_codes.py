"""Every command, from outside: code 0 means that all was written, and a failure is one line.

A fault that needs a new process is tried on two commands: one that writes files, and one that
fills a folder.
"""

import ctypes
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import BCG, DIRREP, run, write_notebook

from dirrep.batch._folder import Folder

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="sets up its faults as Linux does"),
]

#: Each command that writes, the path that its user gave for that, and a file that it makes.
WRITERS = {
    "analyze": ("analyze bcg.csv --report out/p.html", "out/p.html", "out/p.html"),
    "screen": ("screen z.csv -r 2 -o out/z.csv", "out/z.csv", "out/z.csv"),
    "screen-report": ("screen z.csv -r 2 -o z.tsv --report out/p.html", "out/p.html", "out/p.html"),
    "sweep": ("sweep mine.ipynb --grid x=1 --out out", "out", "out/results.csv"),
    "reproduce": ("reproduce mine.ipynb --no-book --out out", "out", "out/claims.json"),
    "explore": ("explore out", "out", "out/explore.ipynb"),
}
FINISHING = [name for name in WRITERS if name != "explore"]


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    shutil.copy(BCG, ".")
    Path("z.csv").write_text("gene,a,b\ng1,4,5\ng2,0,-1")
    write_notebook("mine.ipynb", "x = 1", "open('began', 'w').close(); record(y=1 / x)")
    Path("out").mkdir()


@contextmanager
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as stream:
        yield stream


def code_into(stream, command, **variables):
    streams = {"stdout": stream, "stderr": stream, "env": os.environ | variables}
    return subprocess.run([*DIRREP, *command.split()], **streams).returncode


@pytest.mark.slow
@pytest.mark.parametrize("name", ["screen-report", "sweep"])
def test_a_closed_pipe_loses_no_file(name):
    command, _, made = WRITERS[name]
    with closed_pipe() as pipe:
        assert code_into(pipe, command) == 0
    assert Path(made).stat().st_size
    assert not [*Path().rglob("*.part"), *Path().rglob(".dirrep-*")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "unbuffered", "code"),
    [
        ("reproduce mine.ipynb -p x 0 --no-book", "", 1),
        ("analyze absent.csv", "1", 2),
        ("screen --no-such-option", "", 2),
        ("--help", "", 0),
    ],
)
def test_a_closed_pipe_changes_no_exit_code(command, unbuffered, code):
    with closed_pipe() as pipe:
        assert code_into(pipe, command, PYTHONUNBUFFERED=unbuffered) == code


@pytest.mark.parametrize("command", ["analyze bcg.csv --json", "--version"])
def test_an_answer_that_is_lost_on_a_full_disk_is_a_failure(command):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*DIRREP, *command.split()], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 2
    assert done.stderr.endswith(b"standard output cannot be written: No space left on device\n")


def bound_by_permissions():
    """Root gives up its power to write anywhere. Others have none, and the call fails."""
    ctypes.CDLL(None).prctl(24, 1, 0, 0, 0)  # PR_CAPBSET_DROP, CAP_DAC_OVERRIDE


def room_for(size):
    """A limit on the size of files fails a write as a full disk does, and needs no privilege."""
    import resource

    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def check_refused(code, said, path, cause):
    assert code == 2
    (line,) = said.splitlines()
    assert line.startswith(f"error: '{path}")
    assert f"' cannot be written: {cause}" in line
    assert ".dirrep" not in line
    assert not Path("began").exists()
    assert not [*Path().rglob(".dirrep-*"), *Path().glob("z.tsv")]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["analyze", "reproduce"])
def test_an_unwritable_folder_is_found_before_the_work(name):
    command, path, _ = WRITERS[name]
    Path("out").chmod(0o555)
    Path("bcg.csv").write_text("")  # reading it would give another error
    done = run(*command.split(), preexec_fn=bound_by_permissions)
    check_refused(done.returncode, done.stderr, path, "you have no permission")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["screen", "sweep"])
def test_a_full_disk_is_found_before_the_work(name):
    command, path, _ = WRITERS[name]
    done = run(*command.split(), preexec_fn=room_for(1000))
    check_refused(done.returncode, done.stderr, path, "file too")
    assert not [file for file in Path("out").rglob("*") if file.is_file() and file.stat().st_size]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_disk_that_fills_in_mid_write_leaves_the_old_file(suffix):
    Path("z.csv").write_text(
        "gene,a,b\n" + "".join(f"g{i},{i % 9 / 4 - 1},{i / 2500 - 1}\n" for i in range(5000))
    )
    (target := Path(f"out/z.{suffix}")).write_text("old")
    done = run("screen", "z.csv", "-r", 2, "-o", target, preexec_fn=room_for(10_000))
    check_refused(done.returncode, done.stderr, target, "file too large")
    assert (done.stdout, target.read_text()) == ("", "old")


@pytest.mark.parametrize("name", FINISHING)
def test_a_held_file_is_found_before_the_work(cli, name):
    """Linux holds a running program's file as Windows holds an open workbook."""
    command, _, made = WRITERS[name]
    if name in ("sweep", "reproduce"):
        with Folder.open(Path("out")) as folder:
            folder.write({Path(made).name: b"of an earlier run"})
    shutil.copy(shutil.which("cat"), made)
    with subprocess.Popen(["cat"], executable=made, stdin=subprocess.PIPE):
        done = cli(*command.split())
    check_refused(done.code, done.err, made, "another program has it open")


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_in_place_of_the_folder(cli, name):
    command, path, _ = WRITERS[name]
    Path("out").rmdir()
    Path("out").write_text("mine")
    done = cli(*command.split())
    check_refused(done.code, done.err, path, "")
    assert "a file, not a folder" in done.err
