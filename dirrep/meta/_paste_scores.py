"""From pasted columns and their roles to studies, with a warning for all that is in doubt.

paste_scores.js takes the same steps in the book's calculator, under the same names.
"""

import math
import re
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from ..base._wording import counted, listed
from ._effects import usual_averages
from ._paste import (
    OTHER_MARK,
    Column,
    Remarks,
    Table,
    found,
    has_route,
    matches,
    measure_of,
    only_with,
    refusal,
    remark,
    role_of,
    rules,
    value_of,
)
from ._studies import Studies

_USUAL_LEVEL = 95  # percent
#: The ways to compute z, best first, and the roles that each needs.
_ROUTES = {
    "se": ("estimate", "se"),
    "variance": ("estimate", "variance"),
    "interval": ("estimate", "lower", "upper"),
    "z": ("z",),
    "p": ("estimate", "p"),
}
# The standard error of a ratio may or may not be that of its logarithm, so it comes last.
_RATIO_ORDER = "interval", "z", "p", "se", "variance"


@dataclass
class _Study:
    row: int
    place: str
    label: str
    values: dict[str, float] = field(default_factory=dict)  # by role
    z: float = math.nan
    effect: float = math.nan  # on the scale on which no effect is 0
    se: float = math.nan

    @property
    def where(self) -> str:
        return self.place.capitalize()


@dataclass
class _Reading:
    """What has been settled about the table as a whole."""

    columns: dict[str, Column]  # those that hold numbers, by role
    remarks: Remarks
    mark: str = "."
    rounding: dict[str, float] = field(default_factory=dict)  # half of the last digit, by role
    is_ratio: bool = False
    level: float = _USUAL_LEVEL

    def routes(self) -> list[str]:
        order = _RATIO_ORDER if self.is_ratio else _ROUTES
        return [route for route in order if set(_ROUTES[route]) <= self.columns.keys()]


# Numbers


def _number_columns(table: Table) -> dict[str, Column]:
    if not table.places:
        raise refusal("empty")
    columns = {}
    for column in table.columns:
        if column.role in columns:
            raise refusal("twice", role=rules()["roles"][column.role])
        if column.role not in ("label", "unused"):
            columns[column.role] = column
    if not has_route(table):
        raise refusal("columns")
    return columns


def _decimal_mark(columns: dict[str, Column]) -> str:
    """The mark that the numbers show. If all that have one are like 1,200, the user must say."""
    cells = [cell for column in columns.values() for cell in column.cells]
    points, commas = only_with(".", cells), only_with(",", cells)
    if points and commas:
        raise refusal("marks", point=points[0], comma=commas[0])
    if points or commas:
        return "." if points else ","
    unclear = [cell for cell in cells if matches("number", cell) and found("fraction", cell)]
    if not unclear:
        return "."
    if list(columns) == ["z"]:  # no z-score is in the thousands
        return "," if "," in unclear[0] else "."
    cell = unclear[0].lstrip("+- ")
    units, rest = re.split("[.,]", cell)
    raise refusal("which_mark", cell=cell, large=units + rest, small=units, next=int(units) + 1)


def _rounding(column: Column, mark: str) -> float:
    """Half of the column's finest digit. A spreadsheet drops the last zero of 0.20."""
    halves = []
    for cell in column.cells:
        if math.isfinite(value_of(cell, mark)):
            digits, _, power = cell.lower().partition("e")
            halves.append(float(f"0.5e{int(power or 0) - len(digits.partition(mark)[2])}"))
    return min(halves, default=0)


def _check_cell(study: _Study, role: str, reading: _Reading) -> None:
    """A cell that the answer depends on must hold a number. Only z may be infinite."""
    cell = reading.columns[role].cells[study.row]
    value = study.values[role]
    if only_with(OTHER_MARK[reading.mark], [cell]):
        raise refusal("wrong_mark", where=study.where, cell=cell)
    if math.isnan(value) or (math.isinf(value) and role != "z"):
        raise refusal("number", where=study.where, cell=cell)


def _restore_lower_limit(study: _Study, reading: _Reading) -> bool:
    """In 0.05 [0.00, 0.85], mirror the upper limit on the log scale. Say whether that was done."""
    estimate, lower, upper = (study.values[role] for role in _ROUTES["interval"])
    if lower != 0 or not 0 < rules()["limits"]["skewed"] * estimate < upper:
        return False
    mirrored = estimate * (estimate / upper)
    if mirrored > 2 * reading.rounding["lower"]:
        return False
    study.values["lower"] = mirrored
    return True


def _studies(table: Table, reading: _Reading, route: str, remarks: Remarks) -> list[_Study]:
    """The rows that have every number that the route needs. The others get a remark."""
    needed = _ROUTES[route]
    studies = []
    for row, place in enumerate(table.places):
        label = " ".join(column.cells[row] for column in table.having("label")).strip()
        cells = {role: column.cells[row] for role, column in reading.columns.items()}
        if any(not cells[role] or matches("missing", cells[role]) for role in needed):
            remark(remarks, "missing", place, label)
            continue
        study = _Study(row, place, label)
        study.values = {role: value_of(cell, reading.mark) for role, cell in cells.items()}
        for role in needed:
            _check_cell(study, role, reading)
        if route == "interval" and _restore_lower_limit(study, reading):
            remark(remarks, "coarse", place)
        studies.append(study)
    if not 0 < len(studies) <= rules()["limits"]["most"]:
        raise refusal("count", count=len(studies))
    return studies


# Intervals and the scale


def _level(text: str, columns: dict[str, Column]) -> float:
    """The level of the intervals, in percent: the one that the text names, or else 95."""

    def percentages(parts: list[str]) -> set[float]:
        digits = (re.findall(r"[0-9]+(?:[.,][0-9]+)?", part)[0] for part in parts)
        return {float(each.replace(",", ".")) for each in digits}

    titles = f"{columns['lower'].title}\t{columns['upper'].title}"
    levels = percentages(found("header_level", titles))
    if len(levels) == 2 and sum(levels) == 100:  # R heads the limits with 2.5 % and 97.5 %
        levels = {max(levels) - min(levels)}
    levels |= percentages(found("level", text))
    if len(levels) > 1 or not all(50 <= level < 100 for level in levels):
        raise refusal("levels")
    return levels.pop() if levels else _USUAL_LEVEL


def _scaled(value: float, is_ratio: bool) -> float:
    if not is_ratio:
        return value
    return math.log(value) if value > 0 else math.nan


def _slack(study: _Study, role: str, reading: _Reading, is_ratio: bool) -> float:
    """How far rounding may have moved a value, on the scale of the analysis."""
    value = study.values[role]
    return _scaled(value + reading.rounding[role], is_ratio) - _scaled(value, is_ratio)


def _is_centred(study: _Study, reading: _Reading, is_ratio: bool) -> bool:
    roles = _ROUTES["interval"]
    estimate, lower, upper = (_scaled(study.values[role], is_ratio) for role in roles)
    rounding = sum(_slack(study, role, reading, is_ratio) for role in roles)
    allowed: float = rounding + rules()["limits"]["off_centre"] * (upper - lower)
    return abs(estimate - (lower + upper) / 2) <= allowed


def _intervals_show_ratios(studies: list[_Study], reading: _Reading, stated: str | None) -> bool:
    """A ratio is in the middle of its interval on the log scale, and a difference as it stands."""
    for study in studies:
        estimate, lower, upper = (study.values[role] for role in _ROUTES["interval"])
        if not (lower <= estimate <= upper and lower < upper):
            raise refusal("outside", where=study.where)
    misfits = {
        scale: [study for study in studies if not _is_centred(study, reading, scale == "ratio")]
        for scale in ([stated] if stated else ["difference", "ratio"])
    }
    if not stated and not any(misfits.values()):
        raise refusal("scale")
    best = min(misfits, key=lambda scale: len(misfits[scale]))
    if misfits[best]:
        study = misfits[best][0]
        is_zero = best == "ratio" and study.values["lower"] <= 0
        raise refusal("not_ratio" if is_zero else "off_centre", where=study.where)
    return best == "ratio"


def _stated_scale(columns: dict[str, Column], chosen: str | None) -> str | None:
    title = columns["estimate"].title if "estimate" in columns else ""
    named = measure_of(title).get("scale")
    if named and chosen and named != chosen:
        raise refusal("scale_conflict", title=title)
    return named or chosen


# z-scores


def _name(route: str) -> str:
    """What a message calls the route."""
    return str(rules()["roles"].get(route, route))


def _quantile(tail: float) -> float:
    """The z-score that has this upper tail."""
    return -float(ndtri(tail))


def _standard_error(study: _Study, route: str, reading: _Reading) -> float:
    """NaN if the route has no standard error, or the row has no valid one."""
    values = study.values
    if route == "interval":
        lower, upper = (_scaled(values[role], reading.is_ratio) for role in ("lower", "upper"))
        se = (upper - lower) / (2 * _quantile((1 - reading.level / 100) / 2))
        return se if se > 0 else math.nan
    if route in ("se", "variance") and values[route] > 0:
        return values["se"] if route == "se" else math.sqrt(values["variance"])
    return math.nan


def _z(study: _Study, route: str, reading: _Reading) -> float:
    if route == "z":
        return study.values["z"]
    if route == "p":
        p = study.values["p"]
        return float(np.sign(study.effect)) * _quantile(p / 2) if 0 < p <= 1 else math.nan
    return study.effect / _standard_error(study, route, reading)


def _score(study: _Study, reading: _Reading) -> None:
    """Compute z by the best route."""
    route = reading.routes()[0]
    study.effect = _scaled(study.values.get("estimate", math.nan), reading.is_ratio)
    study.se = _standard_error(study, route, reading)
    study.z = _z(study, route, reading)
    if not math.isnan(study.z):
        return
    if math.isnan(study.effect):
        raise refusal("not_ratio", where=study.where)
    raise refusal("p" if route == "p" else "positive", where=study.where, role=_name(route))


# Warnings


def _doubt_cells(table: Table, study: _Study, reading: _Reading, is_mark_chosen: bool) -> None:
    """Warn of a dash or a separator that could have been meant otherwise."""
    for at, column in enumerate(table.columns):
        cell = column.cells[study.row]
        if column.role in ("label", "unused") or not matches("number", cell):
            continue
        if OTHER_MARK[reading.mark] in cell and not is_mark_chosen:
            remark(reading.remarks, "thousands", study.place, cell)
        if column.role not in ("estimate", "z"):
            continue
        if cell.startswith("- "):
            remark(reading.remarks, "loose_minus", study.place, cell)
        if at and matches("stray_sign", table.columns[at - 1].cells[study.row]):
            remark(reading.remarks, "stray_dash", study.place, cell)


def _rounding_of_z(study: _Study, route: str, reading: _Reading) -> float:
    """About how far the rounding of the estimate and of its error may have moved z."""
    if route == "interval":
        lower, upper = (_scaled(study.values[end], reading.is_ratio) for end in ("lower", "upper"))
        slack = sum(_slack(study, end, reading, reading.is_ratio) for end in ("lower", "upper"))
        share = slack / (upper - lower)
    else:
        share = reading.rounding[route] / study.values[route]
        if route == "variance":
            share /= 2  # a square root halves a relative error
    return _slack(study, "estimate", reading, reading.is_ratio) / study.se + abs(study.z) * share


def _doubt_score(study: _Study, reading: _Reading) -> None:
    """Warn if another column gives another z, or if z rests on too few digits."""
    route, *others = reading.routes()
    limits, size = rules()["limits"], 1 + abs(study.z)
    for other in others:
        z = _z(study, other, reading)
        if abs(z - study.z) > limits["agreement"] * size:
            both = f"{study.z:.2f} from the {_name(route)}, {z:.2f} from the {_name(other)}"
            remark(reading.remarks, "disagree", f"{study.place} ({both})")
            break
    if route == "z" and study.effect * study.z < 0:
        remark(reading.remarks, "disagree", f"{study.place} (the estimate has the other sign)")
    if route == "p" and study.effect == 0:
        remark(reading.remarks, "no_sign", study.place)
    if study.se > 0 and _rounding_of_z(study, route, reading) > limits["coarse"] * size:
        remark(reading.remarks, "coarse", study.place)


def _is_average(study: _Study, others: list[_Study]) -> bool:
    """Is this the others' average, under a common effect or DerSimonian and Laird's model?"""
    if len(others) < 2:
        return False
    effects = np.array([other.effect for other in others])
    errors = np.array([other.se for other in others])
    limits = rules()["limits"]
    for mean, se in usual_averages(effects, errors):
        is_near = abs(study.effect - mean) < limits["pooled_shift"] * se
        if is_near and abs(study.se / se - 1) < limits["pooled_stretch"]:
            return True
    return False


def _following(studies: list[_Study], at: int) -> list[_Study]:
    """The studies that a total in this place could stand above: those with a year, or all."""
    after = studies[at + 1 :]
    end = next((k for k, study in enumerate(after) if not found("year", study.label)), len(after))
    return after if at == 0 and end == 0 else after[:end]


def _has_pooled_label(study: _Study, studies: list[_Study]) -> bool:
    """It has a word such as "overall"; or it alone is empty; or it is last and lacks a year."""
    if found("perhaps_pooled", study.label):
        return True
    if not study.label:
        return any(other.label for other in studies)
    if study is not studies[-1] or found("year", study.label):
        return False
    return len(studies) > 2 and all(found("year", other.label) for other in studies[-3:-1])


def _doubt_labels(studies: list[_Study], remarks: Remarks) -> None:
    """Warn of repeated labels, and of rows whose label or numbers are those of a pooled result."""
    earlier: list[_Study] = []  # the rows so far that look like studies
    subgroup: list[_Study] = []  # those of them since the last pooled row
    for at, study in enumerate(studies):
        if study.label and any(other.label == study.label for other in studies[:at]):
            remark(remarks, "repeated", study.place, study.label)
        is_pooled = _has_pooled_label(study, studies)
        if study.se > 0 and not found("year", study.label):
            groups = earlier, subgroup, _following(studies, at)
            with np.errstate(all="ignore"):  # what cannot be worked out is not an average
                is_pooled = is_pooled or any(_is_average(study, group) for group in groups)
        if is_pooled:
            remark(remarks, "perhaps_pooled", study.place, study.label)
            subgroup = []
        else:
            earlier.append(study)
            subgroup.append(study)


def raw_columns(table: Table) -> list[Column]:
    """The unused columns that bear on z, such as event counts or degrees of freedom."""
    return [column for column in table.having("unused") if role_of(column.title) == "raw"]


def _doubt_table(
    table: Table, studies: list[_Study], reading: _Reading, stated: str | None
) -> None:
    """Warn of guesses, and of numbers that may be another kind of quantity altogether."""
    route, remarks = reading.routes()[0], reading.remarks
    if any(column.guessed for column in table.columns):
        remarks["guessed"] = []
    if raw := [f"'{column.title}'" for column in raw_columns(table)]:
        remarks["raw"] = raw
    if route == "z":
        if all(abs(study.z) < 1 for study in studies):
            remarks["fractions"] = []
        return
    if route == "interval" and reading.level != _USUAL_LEVEL:
        remarks["level"] = [f"{reading.level:g}%"]
    if reading.is_ratio and route in ("se", "variance"):
        remarks["log_se"] = []
    if not stated and not reading.is_ratio and all(study.effect > 0 for study in studies):
        remarks["positive"] = []


# The result


def _sentences(section: str, remarks: Remarks) -> list[str]:
    """The notes or the warnings that apply, in the order of paste.toml."""
    texts = rules()[section]
    kinds = [kind for kind in texts if kind in remarks]
    return [texts[kind].format(where=listed(dict.fromkeys(remarks[kind]))) for kind in kinds]


def _as_studies(table: Table, studies: list[_Study], reading: _Reading) -> Studies:
    route = reading.routes()[0]
    opening = rules()["notes"][route].format(
        studies=counted(len(studies), "study", "studies"),
        estimates="ratios" if reading.is_ratio else "estimates",
        null=1 if reading.is_ratio else 0,
        level=f"{reading.level:g}",
    )
    estimate = reading.columns.get("estimate")
    measure = measure_of(estimate.title if estimate else "")
    is_log = reading.is_ratio or measure.get("log", False)
    name = measure.get("name", "effect")
    if is_log:
        name = "log ratio" if name == "effect" else f"log {name}"
    labels = table.having("label")
    has_errors = route not in ("z", "p")
    return Studies(
        labels=tuple(study.label or f"Study {study.row + 1}" for study in studies),
        z=np.array([study.z for study in studies]),
        estimate=np.array([study.effect for study in studies]) if has_errors else None,
        se=np.array([study.se for study in studies]) if has_errors else None,
        measure=name if estimate else "z-score",
        ratio=is_log,
        columns={"study": labels[0].title} if labels else {},
        how=" ".join([opening, *_sentences("notes", reading.remarks)]),
        warnings=tuple(_sentences("warnings", reading.remarks)),
    )


def table_studies(table: Table, scale: str | None = None, decimal: str | None = None) -> Studies:
    r"""The studies that the columns' roles give, or a ValueError that says what to change.

    >>> from ._paste import read_table
    >>> table_studies(read_table("yi vi\nA − 0.6 0.0400\nB 0.3 0.0225")).z.round(2).tolist()
    [-3.0, 2.0]
    """
    columns = _number_columns(table)
    reading = _Reading(columns, {kind: list(places) for kind, places in table.remarks.items()})
    reading.mark = decimal or _decimal_mark(columns)
    if reading.mark == ",":
        reading.remarks["comma"] = []
    reading.rounding = {role: _rounding(column, reading.mark) for role, column in columns.items()}
    stated = _stated_scale(columns, scale)
    reading.is_ratio = stated == "ratio" and "estimate" in columns

    if "interval" in reading.routes():
        reading.level = _level(table.text, columns)
        if not stated or reading.routes()[0] == "interval":
            with_limits = _studies(table, reading, "interval", {})
            reading.is_ratio = _intervals_show_ratios(with_limits, reading, stated)
    studies = _studies(table, reading, reading.routes()[0], reading.remarks)
    for study in studies:
        _score(study, reading)
        _doubt_cells(table, study, reading, is_mark_chosen=bool(decimal))
        _doubt_score(study, reading)
    _doubt_labels(studies, reading.remarks)
    _doubt_table(table, studies, reading, stated)
    return _as_studies(table, studies, reading)
