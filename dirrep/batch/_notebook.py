"""Find a notebook, and check parameters for it before any kernel starts."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat

from ..base._wording import listed, quoted
from ..chapters._ranges import check_ranges
from ._execute import Job
from ._parameters import Computed, Parameter, read_parameters
from ._project import notebooks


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
