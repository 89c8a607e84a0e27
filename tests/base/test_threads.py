from dirrep.base import _blocks
from dirrep.base._advice import command_line, option


def test_threads_advise_the_same_user_as_their_caller(monkeypatch):
    monkeypatch.setattr(_blocks, "cores", lambda: 4)
    with command_line():
        assert _blocks.in_threads(option, ["scale"] * 9) == ["--scale"] * 9
    assert _blocks.in_threads(option, ["scale"] * 9) == ["scale="] * 9
