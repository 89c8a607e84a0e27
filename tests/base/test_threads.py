import pytest

from dirrep.base import _threads
from dirrep.base._wording import command_line, option


def test_threads_advise_the_same_user_as_their_caller(monkeypatch):
    monkeypatch.setattr(_threads, "cores", lambda: 4)
    with command_line():
        assert _threads.in_threads(option, ["scale"] * 9) == ["--scale"] * 9
    assert _threads.in_threads(option, ["scale"] * 9) == ["scale="] * 9


def test_two_jobs_at_once_advise_the_same_user_and_lose_no_error():
    with command_line():
        assert _threads.both(lambda: option("p"), lambda: option("z")) == ("--p", "--z")
    with pytest.raises(ZeroDivisionError):
        _threads.both(lambda: 1, lambda: 1 / 0)
