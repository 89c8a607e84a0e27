"""The values of ``--grid``, from the command line or from YAML."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from ..base._wording import quoted


class _Loader(yaml.SafeLoader):
    """Plain YAML lets the last of two equal keys win, and reads 010 as 8 and 1e-3 as text."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        if kind is yaml.ScalarNode and implicit[0]:
            if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+", value):
                return "tag:yaml.org,2002:float"
            if re.fullmatch(r"[-+]?(0\d+|\d+[-:].*)", value):  # also dates, and 1:30 for 90
                return "tag:yaml.org,2002:str"
        return super().resolve(kind, value, implicit)  # type: ignore[no-untyped-call]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        mapping = super().construct_mapping(node, deep)
        if len(mapping) < len(node.value):
            raise yaml.YAMLError("a parameter is given twice")
        return mapping


def _split(text: str) -> Iterator[str]:
    """Split at the commas that are outside brackets."""
    depth = start = 0
    for index, mark in enumerate(text):
        depth += (mark in "([{") - (mark in ")]}")
        if mark == "," and depth <= 0:
            yield text[start:index].strip()
            start = index + 1
    yield text[start:].strip()


def read_grid(entries: Sequence[str]) -> dict[str, list[Any]]:
    """Each entry is ``name=value,value``, or a YAML file that maps names to lists of values."""
    grid: dict[str, list[Any]] = {}
    for entry in entries:
        name, equals, values = entry.partition("=")
        if equals and not Path(entry).suffix.lower().endswith((".yml", ".yaml")):
            part: Any = {name.strip(): list(_split(values))}
        elif not Path(entry).is_file():
            raise ValueError(f"--grid: {quoted(entry)} is neither NAME=VALUE,... nor a YAML file")
        else:
            try:
                part = yaml.load(Path(entry).read_bytes(), _Loader)
            except yaml.YAMLError as error:
                raise ValueError(f"--grid: {quoted(entry)} is not valid YAML: {error}") from None
        if not isinstance(part, dict) or not part:
            raise ValueError(f"--grid: {quoted(entry)} must hold lines such as 'n: [10, 20]'")
        for name, given in part.items():
            if name in grid or given == []:
                raise ValueError(f"--grid: {quoted(name)} must be given once, with some value")
            grid[str(name)] = given if isinstance(given, list) else [given]
    return grid
