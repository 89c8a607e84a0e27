"""Pasted text, cut into columns, with a first guess at what each column holds.

paste.js takes the same steps in the book's calculator, under the same names. Both follow the rules
in paste.toml. ``_paste_scores`` then turns the columns into studies.
"""

import math
import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple, TypeVar

from ..base._wording import clipped, printable

_Item = TypeVar("_Item")
#: For each kind of note or warning in paste.toml, the places to which it applies.
Remarks = dict[str, list[str]]
#: The mark that separates thousands, for each decimal mark.
OTHER_MARK = {".": ",", ",": "."}
# JavaScript's \d, \w and \b know only ASCII.
_FLAGS = re.IGNORECASE | re.ASCII


@cache
def rules() -> dict[str, Any]:
    """The content of paste.toml, with each ``<name>`` in a pattern written out."""
    content = tomllib.loads(files(__package__).joinpath("paste.toml").read_text("utf-8"))
    patterns = content["patterns"]

    def written_out(pattern: str) -> str:
        return re.sub(r"<(\w+)>", lambda name: f"(?:{patterns[name[1]]})", pattern)

    for section in patterns, content["headers"]:
        for name, pattern in section.items():
            section[name] = written_out(pattern)
    for step in content["tidy"]:
        step["find"] = written_out(step["find"])
    return content


@cache
def pattern(name: str) -> re.Pattern[str]:
    return re.compile(rules()["patterns"][name], _FLAGS)


def matches(name: str, text: str) -> bool:
    """Does the whole text match the named pattern?"""
    return bool(pattern(name).fullmatch(text))


def found(name: str, text: str) -> list[str]:
    """Each part of the text that matches the named pattern."""
    return [match[0] for match in pattern(name).finditer(text)]


def refusal(name: str, **fields: object) -> ValueError:
    return ValueError(printable(rules()["errors"][name].format(**rules()["limits"], **fields)))


def remark(remarks: Remarks, kind: str, place: str, text: str = "") -> None:
    """Record that a note or warning applies to a place, and quote the text there."""
    quotation = f" ('{clipped(' '.join(text.split()), 40)}')" if text else ""
    remarks.setdefault(kind, []).append(place + quotation)


def value_of(cell: str, mark: str) -> float:
    """The number in a cell that has the given decimal mark, or NaN if there is none."""
    if not matches("number", cell) or only_with(OTHER_MARK[mark], [cell]):
        return math.nan
    return float(cell.replace(" ", "").replace(OTHER_MARK[mark], "").replace(",", "."))


def only_with(mark: str, cells: Iterable[str]) -> list[str]:
    """The cells that are numbers with this decimal mark, and not with the other one."""
    own, other = ("with_point", "with_comma") if mark == "." else ("with_comma", "with_point")
    return [cell for cell in cells if matches(own, cell) and not matches(other, cell)]


class Row(NamedTuple):
    place: str  # such as "line 4"
    text: str
    cells: list[str]


@dataclass(eq=False)
class Column:
    """A cell with several numbers has become several columns, so each cell here is one value."""

    title: str
    cells: list[str]
    part: str = ""  # the role that its place in such a cell implies
    role: str = "unused"
    guessed: bool = False  # True if nothing in the text confirms the role

    def holds(self, name: str) -> bool:
        """Do at least half of the cells that are filled match the named pattern?"""
        filled = [cell for cell in self.cells if cell and not matches("missing", cell)]
        matching = [cell for cell in filled if matches(name, cell)]
        return bool(matching) and 2 * len(matching) >= len(filled)

    def assign(self, role: str, guessed: bool) -> None:
        self.role = role
        self.guessed = guessed


@dataclass
class Table:
    """The rows that may be studies, by column. The remarks account for the other rows."""

    text: str  # as it was pasted
    places: list[str]  # one for each row
    columns: list[Column]
    remarks: Remarks = field(default_factory=dict)

    def having(self, role: str) -> list[Column]:
        return [column for column in self.columns if column.role == role]

    def layout(self) -> list[tuple[str, str]]:
        return [(column.title, column.part) for column in self.columns]

    def numbers(self) -> set[str]:
        return {cell for column in self.columns for cell in column.cells if matches("number", cell)}


# From text to rows


def _tidy(text: str) -> str:
    for step in rules()["tidy"]:
        text = re.sub(step["find"], step["put"], text, flags=_FLAGS)
    return text


def _form(cell: str) -> str | None:
    """The way in which the cell holds one or more numbers, if it does."""
    return next((form for form in rules()["forms"] if matches(form, cell)), None)


def _commonest(items: Sequence[_Item]) -> _Item:
    return Counter(items).most_common(1)[0][0]


def _separates(mark: str, line: str) -> bool:
    """Does the mark separate cells in this line? A comma in a number or before a space does not."""
    bare = pattern("enclosed").sub("x", line)
    if mark != ",":
        return mark in bare
    return any("," in word[:-1] and not matches("value", word) for word in found("word", bare))


def _separator(lines: list[str]) -> str:
    """A tab, unless there is none and at least half of the lines have another separator."""
    lines = [line for line in lines if re.search("[0-9]", line) and not matches("remark", line)]
    if not any("\t" in line for line in lines):
        for mark in "|;,":
            if 2 * sum(_separates(mark, line) for line in lines) >= len(lines):
                return mark
    return "\t"


def _split(line: str, separator: str) -> list[str]:
    cell = f"(?:^|(?<=[{separator}]))(?:{pattern('enclosed').pattern}|[^{separator}])*"
    return [re.sub(r'^"(.*)"$', r"\1", each.strip()) for each in re.findall(cell, line)]


def _split_at_spaces(line: str) -> list[str]:
    """The label is all up to the last word before the first measurement, and perhaps a year.

    >>> _split_at_spaces("van Dam 2010 12/100 0.62 (0.44 to 0.87)")
    ['van Dam 2010', '12/100', '0.62 (0.44 to 0.87)']
    """
    words = found("word", line.strip())
    end = 0
    for count, word in enumerate(words, 1):
        if _form(word) and found("fraction", word):
            break
        if not matches("value", word) or (count == 1 and matches("missing", word)):
            end = count  # Na is also a surname
    if end and matches("numbered", " ".join(words[: end + 1])):
        end += 1
    return [" ".join(words[:end]), *words[end:]] if end else words


def _rows(text: str) -> list[Row]:
    lines = text.split("\n")
    separator = _separator(lines)
    rows = []
    for number, line in enumerate(lines, 1):
        cells = _split(line, separator)
        if len(cells) == 1:
            cells = _split_at_spaces(line)
        if any(cells):
            rows.append(Row(f"line {number}", line, cells))
    return rows


def _kind(row: Row) -> str:
    """Either "study", or the note or warning with which the row is left out."""
    first, *others = filter(None, row.cells)
    if matches("remark", row.text):
        return "remark"
    if any(map(_form, row.cells)):
        return "pooled" if matches("pooled", first) else "study"
    if found("fraction", row.text) or matches("missing", first):
        return "unread"
    if found("year", first) or any(matches("missing", cell) for cell in others):
        return "missing"
    return "text"


def _width(rows: list[Row]) -> int:
    """The usual number of cells, without any columns at the end that are always empty."""
    usual = _commonest(sorted((len(row.cells) for row in rows), reverse=True))
    last_filled = max(at for row in rows for at, cell in enumerate(row.cells) if cell)
    return min(usual, last_filled + 1)


def _fitted(row: Row, width: int, remarks: Remarks) -> list[str] | None:
    """The row's cells, if they fit the columns. In "ISIS 2 0.4 0.1", the 2 may join the label."""
    cells, extra = row.cells, len(row.cells) - width
    if extra >= 0 and not any(cells[width:]):
        return cells[:width]
    if extra == 1 and not _form(cells[0]) and matches("whole", cells[1]):
        label = " ".join(cells[:2])
        remark(remarks, "long_label", row.place, label)
        return [label, *cells[2:]]
    is_missing = any(matches("missing", cell) for cell in cells)
    remark(remarks, "missing" if is_missing else "unread", row.place, row.text)
    return None


# Headers


def _key(title: str) -> str:
    return pattern("header_noise").sub("", title).lower()


def measure_of(title: str) -> dict[str, Any]:
    """What paste.toml says of an estimate with this header, which may go on with "(95% CI)"."""
    for measure in rules()["measures"]:
        if re.fullmatch(f"(?:{measure['header']})(?:ci)?", _key(title)):
            return dict(measure)
    return {}


def role_of(title: str, estimate: str = "") -> str | None:
    """The role that a header names. It may begin or end with the header of the ``estimate``.

    >>> role_of("SE(logOR)", "logOR"), role_of("SE(logOR)", "SMD")
    ('se', None)
    """
    if measure_of(title):
        return "estimate"
    key, tag = _key(title), _key(estimate)
    spellings = key, key.removeprefix(tag), key.removesuffix(tag)
    for role, header in rules()["headers"].items():
        if any(re.fullmatch(header, spelling) for spelling in spellings):
            return str(role)
    return None


def _titles(row: Row) -> list[str]:
    """The row's cells, if it is read as a header."""
    is_spaced = row.cells == _split_at_spaces(row.text)
    return found("header_word", row.text) if is_spaced else row.cells


def _known(row: Row) -> int:
    """How many of the row's cells are headers that name a role."""
    return len([title for title in _titles(row) if role_of(title)])


def _fitted_titles(row: Row, width: int) -> list[str] | None:
    """One title for each column, if the row can be their header."""
    titles = _titles(row)
    if len(titles) >= width and not any(titles[width:]):
        return titles[:width]
    if len(titles) == width - 1 and role_of(titles[0]) not in (None, "label"):
        return ["", *titles]  # R prints no header above the names of the rows
    last = titles[len(titles) - width + 1 :]
    roles = [role_of(title) for title in last]
    if len(titles) > width > 2 and "estimate" in roles and all(roles):
        return ["", *last]  # between spaces, the first few columns have become one label
    return None


def _header(above: list[Row], width: int) -> Row | None:
    """Of the lines above the studies, the one that fits them and has the most known headers."""
    fitting = [row for row in above if _kind(row) == "text" and _fitted_titles(row, width)]
    return max(reversed(fitting), key=_known, default=None)


# From rows to columns


def _unpacked(title: str, cells: list[str]) -> list[Column]:
    """One column for each of the numbers that these cells usually hold."""
    form = _commonest([form for form in map(_form, cells) if form] or ["number"])
    if form == "number":
        return [Column(title, cells)]
    parts = rules()["forms"][form]
    titles: Sequence[str] = [title] * len(parts)
    if form == "pair" and (halves := pattern("two_headers").fullmatch(title)):
        titles = halves.groups()
    # A cell of another form is kept whole, so that a message can quote it.
    numbers = [pattern(form).fullmatch(cell) for cell in cells]
    rows = [
        match.groups() if match else [cell] * len(parts)
        for match, cell in zip(numbers, cells, strict=True)
    ]
    return [Column(titles[at], [row[at] for row in rows], part) for at, part in enumerate(parts)]


def _list_of_numbers(text: str) -> list[str]:
    """The entries of "2.9, 2.4" or "c(2.9,2.4)". A comma within one number is its decimal mark."""
    entries: list[str] = []
    for chunk in re.split(r",?[\s;]+", re.sub(r"^c?[(\[]|[)\]]$", "", text)):
        entries += [chunk] if matches("number", chunk) else chunk.split(",")
    return [entry for entry in entries if entry]


def _table_of_rows(text: str, rows: list[Row]) -> Table:
    """Put the studies' cells under their header, and account for every other row."""
    studies = [row for row in rows if _kind(row) == "study"]
    table = Table(text, [], [])
    if not studies:
        return table
    width = _width(studies)
    header = _header(rows[: rows.index(studies[0])], width)
    body: list[list[str]] = []
    for row in rows:
        kind = _kind(row)
        if kind == "study":
            if cells := _fitted(row, width, table.remarks):
                table.places.append(row.place)
                body.append(cells)
        elif row is not header:
            is_repeat = header is not None and row.text == header.text
            if kind == "text" and body and _known(row) > 1 and not is_repeat:
                kind = "second_header"
            remark(table.remarks, kind, row.place, next(filter(None, row.cells)))
    titles = (header and _fitted_titles(header, width)) or [""] * width
    for at, title in enumerate(titles):
        if any(cells := [row[at] for row in body]):
            table.columns += _unpacked(title, cells)
    return table


def _cut(text: str) -> Table:
    tidy = _tidy(text)
    if not matches("run_on", tidy.strip()) or found("triple", tidy):
        return _table_of_rows(text, _rows(tidy))
    entries = _list_of_numbers(tidy.strip())
    places = [f"entry {number}" for number in range(1, len(entries) + 1)]
    return Table(text, places, [Column("", entries)])


def tab_separated(text: str) -> str:
    """The same cells with tabs between them, which is a form that ``read_studies`` takes."""
    rows = _rows(_tidy(text))
    return "\n".join("\t".join(_titles(row) if _kind(row) == "text" else row.cells) for row in rows)


# The first guess at the roles


def has_route(table: Table) -> bool:
    """Do the roles suffice for a z-score?"""
    roles = {column.role for column in table.columns}
    has_error = bool(roles & {"se", "variance", "p"}) or {"lower", "upper"} <= roles
    return "z" in roles or ("estimate" in roles and has_error)


def _guess_labels(table: Table) -> None:
    """Columns with a label's header; or else the first column of words, and a year after it."""
    for column in table.columns:
        if role_of(column.title) == "label":
            column.role = "label"
    if len(table.columns) == 1 or any(not each.holds("value") for each in table.having("label")):
        return
    for at, column in enumerate(table.columns):
        if not column.holds("value") and not role_of(column.title):
            column.role = "label"
            following = table.columns[at + 1 :]
            if following and following[0].holds("year") and not following[0].title:
                following[0].role = "label"
            return


def _estimates(table: Table) -> list[Column]:
    """The columns that could be the estimate, with the likeliest first."""
    estimates = [
        column
        for column in table.columns
        if column.part == "estimate" or (not column.part and measure_of(column.title))
    ]
    if any(role_of(column.title) == "se" for column in table.columns):
        # A standard error goes with the logarithm, if the table has both that and the ratio.
        estimates.sort(key=lambda column: measure_of(column.title).get("scale") == "ratio")
    return estimates


def _is_unnamed_interval(column: Column) -> bool:
    """Under a header such as "Median (IQR)", two numbers need not be confidence limits."""
    is_named = measure_of(column.title) or found("names_interval", column.title)
    return bool(column.part and column.title and not is_named)


def _guess_by_headers(table: Table) -> None:
    """Give the roles that a header names, or that a cell such as 0.62 (0.44, 0.87) implies."""
    estimates = _estimates(table)
    has_rival = len(estimates) > 1
    start, tag = 0, ""
    if estimates:
        estimates[0].assign("estimate", guessed=has_rival)
        start, tag = table.columns.index(estimates[0]), estimates[0].title
    # The columns after the estimate come first, since they are the likeliest to belong to it.
    for distance, column in enumerate(table.columns[start:] + table.columns[:start]):
        role = column.part or role_of(column.title, tag)
        if role is None or role in ("label", "raw", "estimate"):
            continue
        if role in ("lower", "upper") and (not estimates or (has_rival and distance > 2)):
            continue
        if earlier := table.having(role):
            earlier[0].guessed = True
        else:
            column.assign(role, guessed=_is_unnamed_interval(column))
    if not estimates and (table.having("se") or table.having("variance")):
        for column in table.having("z"):  # a z that has a standard error is Fisher's z
            column.assign("estimate", guessed=True)


def _is_roughly_centred(estimate: float, lower: float, upper: float) -> bool:
    """Is the estimate near the middle of the limits, as a difference or as a ratio?"""
    if not lower < estimate < upper:
        return False
    shares = [(estimate - lower) / (upper - lower)]
    if lower > 0:
        shares.append(math.log(estimate / lower) / math.log(upper / lower))
    return any(abs(share - 0.5) <= rules()["limits"]["roughly_centred"] for share in shares)


def _measured(columns: list[Column]) -> list[Column]:
    """Beside columns with fractions, whole numbers are counts, years or labels."""
    fractional = [
        column for column in columns if any(found("fraction", cell) for cell in column.cells)
    ]
    return fractional or columns


def _trios(columns: list[Column]) -> Iterator[tuple[Column, Column, Column]]:
    """Three neighbouring columns, as estimate, lower and upper limit, in each usual order."""
    for first, second, third in zip(columns, columns[1:], columns[2:], strict=False):
        yield first, second, third
        yield second, first, third
        yield third, first, second


def _guess_interval(table: Table, mark: str) -> None:
    """Look for three columns side by side whose numbers are an estimate and its limits."""
    free = [
        column
        for column in table.columns
        if column.role in ("unused", "estimate") and column.holds("number")
    ]
    for trio in _trios(free):
        values = [[value_of(cell, mark) for cell in column.cells] for column in trio]
        centred = len([row for row in zip(*values, strict=True) if _is_roughly_centred(*row)])
        if 2 * centred <= len(table.places):
            continue
        has_rival = len(_measured(free)) >= 2 * len(trio)
        is_convincing = centred >= rules()["limits"]["convincing_rows"] and not has_rival
        for column in table.having("estimate"):
            column.assign("unused", guessed=False)
        for column, role in zip(trio, rules()["forms"]["triple"], strict=True):
            column.assign(role, guessed=bool(column.title) or not is_convincing)
        return


def _is_like_p(column: Column, mark: str) -> bool:
    values = [value_of(cell, mark) for cell in column.cells]
    if not all(0 < value <= 1 for value in values):
        return False
    return bool(max(values) >= rules()["limits"]["p_spread"] * min(values))


def _guess_by_shape(table: Table, mark: str) -> None:
    """Guess from little more than the number of columns of measurements."""
    free = [column for column in table.having("unused") if column.holds("number")]
    columns = table.columns if len(table.columns) == 1 else _measured(free)
    for at, role in enumerate(rules()["shapes"].get(str(len(columns)), [])):
        is_p = role == "se" and _is_like_p(columns[at], mark)
        columns[at].assign("p" if is_p else role, guessed=role != "unused")


def read_table(text: str, decimal: str | None = None) -> Table:
    r"""Cut the text into columns, and give each its likeliest role. No text is refused here.

    >>> table = read_table("Smith 2010 22.1% 0.62 [0.44, 0.87]\nLee 2015 16.0% 0.48 [0.30, 0.77]")
    >>> [column.role for column in table.columns]
    ['label', 'unused', 'estimate', 'lower', 'upper']
    """
    table = _cut(text)
    _guess_labels(table)
    _guess_by_headers(table)
    mark = decimal or ("," if only_with(",", table.numbers()) else ".")  # enough for a guess
    if not has_route(table):
        _guess_interval(table, mark)
    has_header = any(column.title for column in table.columns if column.role != "label")
    if not has_route(table) and not has_header:
        _guess_by_shape(table, mark)
    return table


class Choices:
    """The roles that the user has chosen. They outlast an edit, but not a new table."""

    def __init__(self) -> None:
        self._roles: dict[int, str] = {}
        self._table = Table("", [], [])

    def _is_edit(self, table: Table) -> bool:
        """Has the table the same columns as before, and at least half of the same numbers?"""
        if table.layout() != self._table.layout():
            return False
        before, after = self._table.numbers(), table.numbers()
        return 2 * len(before & after) >= min(len(before), len(after))

    def choose(self, table: Table, position: int, role: str) -> None:
        if not self._is_edit(table):
            self._roles = {}
        self._roles[position], self._table = role, table

    def apply(self, table: Table) -> bool:
        """Put the choices in place of the guesses, and say whether there were any."""
        if not (self._roles and self._is_edit(table)):
            return False
        self._table = table
        for position, column in enumerate(table.columns):
            if position in self._roles:
                column.assign(self._roles[position], guessed=False)
            elif column.role != "label" and column.role in self._roles.values():
                column.assign("unused", guessed=False)
        return True
