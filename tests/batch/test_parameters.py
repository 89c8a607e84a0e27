"""A parameters cell means what it means to Python, and a value arrives as what was meant."""

import math

import pytest

from dirrep.batch._notebook import Computed, read_parameters, source_of
from dirrep.batch._sweep import read_grid


@pytest.mark.parametrize(
    "cell",
    [
        "draws = 10**4",
        "draws = int(1e4); half = draws / 2; big = 1_000_000",
        "r: int | None = None",
        "n = 20  # the paper uses n=20",
        "n = 20  # type: see below\n# type: none\nm = -n",
        "label = 'a = b # c'\nsame = label == 'x'",
        "options = dict(a=1, b=2)\nsizes = [\n  1,  # one\n  2,\n]",
        "a = b = 0.5\nn, (r, s) = 4, (2, 'x')",
        "text = '''\nfake = 1\n'''\nname = f'{text}!'",
        "α = 0.05\nlimit = float('inf')",
        "n = 1\nn = n + 1",
    ],
)
def test_defaults_are_pythons_own(cell):
    expected = {}
    exec(cell, {}, expected)
    expected.pop("__annotations__", None)
    found = {name: each.default for name, each in read_parameters([cell]).items()}
    assert repr(found) == repr(expected)
    assert not any(isinstance(value, Computed) for value in found.values())


@pytest.mark.parametrize(
    "cell",
    [
        "x = open('ran', 'w')",
        "import pathlib\nx = pathlib.Path('ran').touch()",
        "%matplotlib inline\n!touch ran\nx = unknown",
        "x = 1\nx *= 2",
        "x = []\nx.append(1)",
        "try:\n    x = 1\nexcept NameError:\n    x = 2\ndef f():\n    y = 1",
    ],
)
def test_what_needs_a_kernel_is_not_run_or_guessed(cell, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert {name: type(each.default) for name, each in read_parameters([cell]).items()} == {
        "x": Computed
    }
    assert list(tmp_path.iterdir()) == []


def arrives(cell, entry):
    """The values that a kernel gets, as text, so that 5, 5.0 and '5' differ."""
    parameter = read_parameters([cell])["x"]
    return repr([eval(source_of(parameter.typed(v))) for v in read_grid([str(entry)])["x"]])


@pytest.mark.parametrize(
    ("cell", "values", "expected"),
    [
        ("x = 10**4", "5,70,10**3", [5, 70, 1000]),
        ("x = 1 / 3", "5,1e-3,inf,-inf", [5.0, 0.001, math.inf, -math.inf]),
        ("x = np.int64(3)", "5,0.5,a", [5, 0.5, "a"]),
        ("x = None", "5,2020-10-12,None,'5'", [5, "2020-10-12", None, "5"]),
        ("x = 'a'", "007,None,1e3,a**b", ["007", "None", "1e3", "a**b"]),
        ("x = Path('a')", "2020", ["2020"]),
        ("x = 1  # type: float", "2", [2.0]),
        ("x: float", "2", [2.0]),
        ("x = False", "true,False", [True, False]),
        ("x: int | None = None", "3,None,null", [3, None, None]),
        ("x: 'None | float' = None", "3", [3.0]),
        ("x: typing.Optional[str] = None", "3,None", ["3", None]),
        ("x: Union[int, str] = 1", "3,auto,2.5", [3, "auto", "2.5"]),
        ("x: Literal['1', 2] = 2", "1,2", ["1", 2]),
        ("x: Annotated[float, 'mm'] = 2", "1", [1.0]),
        ("x: list[int] = []", "[1,2],[3]", [[1, 2], [3]]),
        ("x = (1, 2)", "(3,4),[5]", [(3, 4), (5,)]),
        ("x = {}", "{1: (2, 3), 'a': {4}}", [{1: (2, 3), "a": {4}}]),
    ],
)
def test_values_take_the_declared_type(cell, values, expected):
    assert arrives(cell, f"x={values}") == repr(expected)


@pytest.mark.parametrize(
    ("cell", "value", "complaint"),
    [
        ("x = 10**4", "many", "a whole number"),
        ("x = 10**4", "1-5", "a whole number"),
        ("x = 1", "None", "a whole number"),
        ("x: int | None = None", "2.5", "a whole number or None"),
        ("x = 0.5", "True", "a number"),
        ("x = True", "no", "True or False"),
        ("x = [1]", "5", "a list"),
        ("x: Literal['a', 'b'] = 'a'", "c", "'a' or 'b'"),
    ],
)
def test_a_value_of_another_type_is_refused(cell, value, complaint):
    with pytest.raises(ValueError, match=f"x must be {complaint}, not '{value}'"):
        arrives(cell, f"x={value}")


def test_yaml_does_not_change_a_number(save):
    grid = save("x: [[1e-3, 1.5E3], 010, 1:30, 2020-10-12, 10, .inf]", "grid.yml")
    expected = [[0.001, 1500.0], "010", "1:30", "2020-10-12", 10, math.inf]
    assert arrives("x = None", grid) == repr(expected)


def test_values_may_be_the_names_of_yaml_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert read_grid(["config=a.yml,b.yml"]) == {"config": ["a.yml", "b.yml"]}
    (tmp_path / "n=3.yml").write_text("r: [1, 2]")
    assert read_grid(["n=3.yml"]) == {"r": [1, 2]}
