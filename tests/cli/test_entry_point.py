"""What the command does to the process that it runs in."""

import sys

import pytest
from helpers import call

#: Three calls of main. Each tuning of the allocator prints whether Polars was already loaded.
SPY = """
import os, sys
from dirrep.cli import _screen, main
os.cpu_count = lambda: 2
_screen._share_memory = lambda: print("tuned; Polars loaded:", "polars" in sys.modules)
screen = ["screen", "absent.csv", "-r", "2", "-o", "out.csv"]
sys.argv[1:] = screen
main()
main(screen)
sys.argv[1:] = ["analyze", "absent.csv"]
main()
"""


def test_only_a_screen_in_its_own_process_tunes_the_allocator_and_before_polars_loads(tmp_path):
    assert call(sys.executable, "-c", SPY, cwd=tmp_path) == "tuned; Polars loaded: False\n"


@pytest.mark.parametrize("command", ["analyze", "screen", "reproduce", "sweep", "explore"])
def test_each_command_prints_its_help(cli, command):
    done = cli(command, "--help")
    assert done.code == 0
    assert done.out.startswith(f"usage: dirrep {command}")


@pytest.mark.parametrize(
    ("inherited", "pools"), [("dirty_decay_ms:500", "narenas:1"), ("narenas:4", "narenas:4")]
)
def test_only_the_users_own_number_of_pools_is_kept(inherited, pools, tmp_path):
    code = (
        f"import os; os.environ['_RJEM_MALLOC_CONF'] = {inherited!r}\n"
        "from dirrep.cli._screen import _share_memory; _share_memory()\n"
        "print(os.environ['_RJEM_MALLOC_CONF'])"
    )
    settings = call(sys.executable, "-c", code, cwd=tmp_path).strip().split(",")
    assert [each for each in settings if each.startswith("narenas")] == [pools]
