"""Find a notebook, read its parameters, and check values for them before any kernel starts."""

import ast
import builtins
import difflib
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from types import NoneType
from typing import Any, NamedTuple

import nbformat
import numpy as np

from ..base._records import storable
from ..base._wording import listed, quoted
from ..chapters._ranges import check_ranges
from ._project import notebooks

_KINDS: dict[type, str] = {
    int: "a whole number",
    float: "a number",
    str: "text",
    bool: "True or False",
    dict: "a dictionary",
    list: "a list",
    tuple: "a list",
    set: "a list",
    NoneType: "None",
}
_KIND_NAMES = {kind.__name__: kind for kind in _KINDS} | {"path": str, "sequence": list}
_WORDS = {"true": True, "false": False, "null": None} | {
    word: float(word) for word in ("inf", "+inf", "-inf", "nan")
}
_HARMLESS = {
    name: getattr(builtins, name)
    for name in ("abs", "bool", "dict", "float", "int", "len", "max", "min", "round", "str")
}


class Computed(str):
    """The source of a default that only a kernel can work out."""


def _evaluate(node: ast.expr, known: dict[str, Any]) -> Any:
    """With no attributes and a few built-in functions, an expression can do nothing but compute."""
    if not any(isinstance(part, ast.Attribute) for part in ast.walk(node)):
        with suppress(Exception):
            code = compile(ast.Expression(node), "<parameters>", "eval")
            value = eval(code, {"__builtins__": _HARMLESS, **known})
            if type(value) in _KINDS:
                return value
    return Computed(ast.unparse(node))


def _literal(text: str) -> Any:
    """Powers are the only arithmetic, since 1-5 and 2020/21 are seldom meant as sums."""
    with suppress(ValueError, SyntaxError, TypeError):
        node = ast.parse(text.strip(), mode="eval").body
        value = _evaluate(node, {}) if "**" in text else ast.literal_eval(node)
        if type(value) in _KINDS:
            return value
    return _WORDS.get(text, text)


def _allowed(node: ast.expr) -> list[Any]:
    """The types and the literal values that an annotation admits; ``object`` if it is unknown."""
    match node:
        case ast.Constant(value=None):
            return [NoneType]
        case ast.Constant(value=str(text)):
            with suppress(SyntaxError):
                return _allowed(ast.parse(text.strip(), mode="eval").body)
        case ast.BinOp(left=left, op=ast.BitOr(), right=right):
            return _allowed(left) + _allowed(right)
        case ast.Subscript(value=outer, slice=inner):
            parts = inner.elts if isinstance(inner, ast.Tuple) else [inner]
            match ast.unparse(outer).rpartition(".")[2]:
                case "Optional":
                    return [*_allowed(inner), NoneType]
                case "Union":
                    return [each for part in parts for each in _allowed(part)]
                case "Annotated" | "Final":
                    return _allowed(parts[0])
                case "Literal":
                    return [_evaluate(part, {}) for part in parts]
            return _allowed(outer)
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return [_KIND_NAMES.get(name.lower(), object)]
    return [object]


@dataclass(frozen=True)
class Parameter:
    """A name that the cell assigns. ``uses`` are the other parameters that its default reads."""

    name: str
    default: Any
    annotation: str
    uses: frozenset[str]

    def typed(self, given: Any) -> Any:
        """A value from the command line or from YAML, as the type that the notebook declares."""
        allowed = _allowed(ast.Constant(self.annotation))
        value = _literal(given) if isinstance(given, str) else given
        if object in allowed or (type(value) in allowed and not isinstance(value, str)):
            return value
        if float in allowed and type(value) is int:
            return float(value)
        for option in allowed:
            if option in (list, tuple, set) and isinstance(value, list | tuple | set):
                return option(value)
            if type(option) is type(value) and option == value:
                return value
        if isinstance(given, str) and (str in allowed or given in allowed):
            return given
        words = (_KINDS[each] if isinstance(each, type) else repr(each) for each in allowed)
        raise ValueError(f"{self.name} must be {' or '.join(words)}, not {quoted(given)}")


def _parse(source: str) -> ast.Module:
    for comments in True, False:  # a remark such as "# type: see below" is not a type
        with suppress(SyntaxError):
            return ast.parse(source, type_comments=comments)
    from IPython.core.inputtransformer2 import TransformerManager  # for % and ! lines

    return ast.parse(TransformerManager().transform_cell(source))


def _pairs(target: ast.expr, value: ast.expr) -> Iterator[tuple[str, ast.expr]]:
    if isinstance(target, ast.Name):
        yield target.id, value
    elif isinstance(target, ast.Tuple | ast.List):
        for index, part in enumerate(target.elts):
            item = ast.Subscript(value, ast.Constant(index), ast.Load())
            yield from _pairs(part, ast.fix_missing_locations(item))


def _assignments(statement: ast.AST) -> Iterator[tuple[str, ast.expr, str | None]]:
    """Each name that a statement assigns, with its expression and its annotation."""
    match statement:
        case ast.AnnAssign(target=ast.Name(id=name), value=value, annotation=annotation):
            yield name, value or ast.Constant(None, lineno=1, col_offset=0), ast.unparse(annotation)
        case ast.Assign(targets=targets, value=value, type_comment=comment):
            for target in targets:
                yield from ((name, part, comment) for name, part in _pairs(target, value))
        case ast.If() | ast.Try() | ast.ExceptHandler() | ast.With():
            for child in ast.iter_child_nodes(statement):
                yield from _assignments(child)


def _implied(default: Any, node: ast.expr) -> str:
    """The type of a parameter that has no annotation."""
    if isinstance(default, Computed):
        return ast.unparse(node.func) if isinstance(node, ast.Call) else "object"
    return "object" if default is None else type(default).__name__


def _names(node: ast.AST) -> set[str]:
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}


def read_parameters(cells: Iterable[str]) -> dict[str, Parameter]:
    """The parameters in the sources of these cells. Raises SyntaxError."""
    found: dict[str, Parameter] = {}
    for statement in (each for cell in cells for each in _parse(cell).body):
        known = {k: p.default for k, p in found.items() if not isinstance(p.default, Computed)}
        plain = isinstance(statement, ast.Assign | ast.AnnAssign)
        assigned = list(_assignments(statement))
        if not (plain and assigned):  # such as `n *= 2` or `sizes.append(5)`
            for name in _names(statement) & known.keys():
                found[name] = replace(found[name], default=Computed(name))
        for name, node, annotation in assigned:
            default = _evaluate(node, known)
            annotation = annotation or _implied(default, node)
            uses = frozenset(_names(node) & found.keys() - {name})
            found[name] = Parameter(name, default if plain else Computed(name), annotation, uses)
    return found


def source_of(value: Any) -> str:
    """Python for a value. Papermill's own would turn tuples, sets and keys into text."""
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{source_of(k)}: {source_of(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple | set):
        items = f"[{', '.join(map(source_of, value))}]"
        return items if isinstance(value, list) else f"{type(value).__name__}({items})"
    return repr(value)


def report(variables: dict[str, Any], names: list[str]) -> None:
    """Run in a kernel: print the computed defaults that are plain data, as JSON."""
    values = {name: variables[name] for name in names if name in variables}
    values |= {
        name: value.item() for name, value in values.items() if isinstance(value, np.generic)
    }
    print(json.dumps({k: storable(v) for k, v in values.items() if type(v) in _KINDS}))


class Job(NamedTuple):
    source: str
    parameters: Mapping[str, Any]
    defaults: Mapping[str, Any]
    timeout: float | None = None  # the seconds that one cell may take

    def settings(self) -> dict[str, Any]:
        return {**self.defaults, **self.parameters}


def unknown(kind: str, name: str, known: Iterable[str]) -> ValueError:
    options = sorted(known)
    near = difflib.get_close_matches(name.lower(), options, 1, 0.5)
    hint = f"did you mean {quoted(near[0])}? " if near else ""
    return ValueError(
        f"unknown {kind} {quoted(name)}; {hint}The choices are: {listed(options, 30) or 'none'}"
    )


@dataclass(frozen=True)
class Notebook:
    name: str
    source: str
    parameters: dict[str, Parameter]
    #: True for dirrep's notebooks and copies of them, whose parameters have known ranges.
    ours: bool

    @classmethod
    def find(cls, name: str) -> "Notebook":
        """One of dirrep's notebooks by name, or any notebook by its path."""
        known, path = notebooks(), Path(name)
        if not (path.suffix == ".ipynb" and path.is_file()):
            if name.removesuffix(".ipynb") not in known:
                raise unknown("notebook", name, known)
            path = known[name.removesuffix(".ipynb")]
        try:
            source = path.read_text("utf-8-sig")
            content = nbformat.reads(source, 4)
        except (ValueError, AttributeError, nbformat.ValidationError):
            raise ValueError(f"{quoted(name)} is not a readable notebook") from None
        cells = (c.source for c in content.cells if "parameters" in c.metadata.get("tags", ()))
        try:
            parameters = read_parameters(cells)
        except SyntaxError as error:
            raise ValueError(
                f"the parameters cell of {quoted(name)} is not Python: "
                f"{error.msg} in line {error.lineno}"
            ) from None
        return cls(path.stem, source, parameters, "dirrep" in content.metadata)

    @property
    def defaults(self) -> dict[str, Any]:
        return {name: parameter.default for name, parameter in self.parameters.items()}

    def typed(self, name: str, value: Any) -> Any:
        if name not in self.parameters:
            raise unknown("parameter", name, self.parameters)
        return self.parameters[name].typed(value)

    def left_behind(self, given: Iterable[str]) -> list[str]:
        """Warnings for the defaults that are worked out from a parameter before it is set."""
        names = set(given)
        return [
            f"{name} does not follow {listed(sorted(parameter.uses & names))}, because it is "
            f"worked out in the parameters cell of {quoted(self.name)}; move it to a later cell"
            for name, parameter in self.parameters.items()
            if parameter.uses & names and name not in names
        ]

    def job(self, given: Mapping[str, Any]) -> Job:
        """A run with the given parameters, once they are in range together with the defaults."""
        job = Job(self.source, {k: self.typed(k, v) for k, v in given.items()}, self.defaults)
        if self.ours:
            check_ranges({k: v for k, v in job.settings().items() if not isinstance(v, Computed)})
        return job
