"""Stage 3: z-scores by every route that the columns support, and how exact each is."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..base._types import Array
from ..base._wording import listed, option
from ._cells import Cells, Column, Fault, Mask, Problem
from ._errors import TableError
from ._layouts import fits, scale_in
from ._roles import Roles, role_option
from ._routes import ROUTES, SIGN_SOURCES, Convention, Result, Route, sign_of, two_by_two

#: Every role that holds numbers.
NUMERIC = {role for route in ROUTES.values() for role in route.roles + route.extras}
NUMERIC |= {"sign", "weight", "one_sided"}

Range = tuple[Array, Array]


class Void(NamedTuple):
    """Rows whose numbers are sound, but say nothing about a sign."""

    rows: Mask
    reason: str
    no_events: bool = False  #: Any effect printed for these rows comes from added halves alone.


class Span(NamedTuple):
    """A result, and the least and the most that it could be before its numbers were rounded."""

    result: Result
    z: Range
    effect: Range | None
    se: Range | None


def _range(values: Array) -> Range:
    return np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)


def _slacks(columns: Mapping[str, Column], roles: Sequence[str]) -> dict[str, Array]:
    """Programs drop trailing zeros, so an estimate and its limits show each other's precision."""
    slacks = {role: columns[role].slack for role in roles}
    if "lower" in roles:
        alike = [columns[role] for role in ("estimate", "lower", "upper") if role in columns]
        places = np.fmin.reduce([column.slack for column in alike])
        figures = np.fmin.reduce([column.slack / np.abs(column.value) for column in alike])
        for role in roles:
            padded = np.fmax(places, np.abs(columns[role].value) * figures)
            slacks[role] = np.fmin(slacks[role], padded)
    return slacks


@dataclass(frozen=True, eq=False)
class Reading:
    name: str
    cells: Cells
    convention: Convention
    usable: bool  #: If not, it is only a witness.
    signs: Sequence[str] = ()  #: The roles that give it its sign, if it has none of its own.

    @property
    def route(self) -> Route:
        return ROUTES[self.name]

    @property
    def title(self) -> str:
        roles = self.route.roles
        own = [role for role in roles if role != "estimate"]
        return f"column{'s' * (len(own) > 1)} {self.cells.titles(own)}"

    @cached_property
    def values(self) -> dict[str, Array]:
        columns = self.cells.columns
        wanted = *self.route.roles, *self.route.extras
        return {role: columns[role].value for role in wanted if role in columns}

    @cached_property
    def complete(self) -> Mask:
        return np.asarray(~np.isnan(sum(self.values[role] for role in self.route.roles)))

    @cached_property
    def faults(self) -> list[tuple[Column, Fault]]:
        """What is wrong with the cells, and with what they say together."""
        columns = self.cells.columns
        found = [(columns[role], fault) for role in self.values for fault in columns[role].faults]
        joint = _joint_faults(self.values, self.convention)
        for role, fault in joint:
            found.append((columns[role], fault._replace(rows=fault.rows & self.complete)))
        if self.signs:
            source, unsigned = columns[self.signs[0]], np.isnan(self.sign) & (self.size > 0)
            if source.role != "sign":  # with no estimate, the row is simply incomplete
                unsigned &= ~np.isnan(source.value) | source.rows_with()
            found += [(source, each._replace(rows=each.rows & unsigned)) for each in source.faults]
            what = "p-value" if self.route.kind == "size" else "statistic"
            found.append((source, Fault(unsigned, f"gives the {what} no sign", Problem.NO_SIGN)))
            if self.signs[0] == "sign" and "p" in self.values:
                beyond = (self.values["p"] > np.log(0.5)) & self.one_sided
                why = "is a one-sided p-value above 1/2, so its sign may be that of the hypothesis"
                found.append((columns["p"], Fault(beyond, f"{why}; give the two-sided value")))
        return [(column, fault) for column, fault in found if fault.rows.any()]

    @property
    def one_sided(self) -> Mask:
        tails = self.values.get("tails", np.full(len(self.cells.rows), np.nan))
        return np.where(np.isnan(tails), self.convention.one_sided, tails == 1)

    @cached_property
    def voids(self) -> list[Void]:
        return list(_voids(self.values, self.convention)) if self.route.kind == "raw" else []

    @cached_property
    def sign(self) -> Array:
        """From the first source that has one."""
        values = {role: column.value for role, column in self.cells.columns.items()}
        sign = np.full(len(self.cells.rows), np.nan)
        for role in self.signs:
            theirs = sign_of(role, values, self.convention)
            sign = np.where(np.isnan(sign) & (theirs != 0), theirs, sign)
        return sign

    def _results(self, values: Mapping[str, Array]) -> Iterator[Result]:
        return self.route.formula(values, self.convention)

    @cached_property
    def _first(self) -> Result:
        return next(self._results(self.values))

    @property
    def size(self) -> Array:
        return np.abs(self._first.z)

    @cached_property
    def result(self) -> Result:
        """Its z is NaN wherever a cell is missing or faulty, or the row is void."""
        found = self._first
        z = np.where(self.size == 0, 0, self.size * self.sign) if self.signs else found.z
        if lost := [fault.rows for _, fault in self.faults] + [void.rows for void in self.voids]:
            z = np.where(np.logical_or.reduce(lost), np.nan, z)
        if self.signs and found.effect is not None:
            found = found._replace(effect=found.effect * self.sign)
        return found._replace(z=z)

    @cached_property
    def spans(self) -> list[Span]:
        """The formula is tried at every corner of the box that the printed digits leave."""
        slacks = _slacks(self.cells.columns, self.route.roles)
        loose = [role for role, slack in slacks.items() if slack.any()]
        corners = np.array(list(product((-1, 1), repeat=len(loose))))
        moved = {role: np.tile(v, (len(corners), 1)) for role, v in self.values.items()}
        for role, step in zip(loose, corners.T, strict=True):
            moved[role] = moved[role] + step[:, None] * slacks[role]
        return [
            Span(at, _range(near.z), *(x if x is None else _range(x) for x in near[1:3]))
            for at, near in zip(self._results(self.values), self._results(moved), strict=True)
        ]

    @property
    def how(self) -> str:
        """The formula, in the table's own headers."""
        c, columns = self.convention, self.cells.columns
        words = {role: column.title for role, column in columns.items()}
        first = self.route.roles[0]
        around = {
            "ratio": "log({})",
            "correlation": "atanh({})",
            "mixed": f"{{}} (its log where {words.get('is_ratio')} names a ratio)",
        }

        def scaled(role: str) -> str:
            scale = {"estimate": c.scale, "ratio": "ratio"}.get(role, "")
            return around.get(scale, "{}").replace("{}", words[role], 1)

        error = words.get("se") if self.name == "se" else f"sqrt({words.get('variance')})"
        levels = np.unique(np.nan_to_num(self.values.get("level", np.nan), nan=c.level))
        sides = np.unique(self.one_sided)
        text = self.route.how.format(
            **words
            | {
                "top": scaled(first),
                "error": f"({error} / {words[first]})" if c.natural_se else error,
                "level": " or ".join(f"{100 * level:g}%" for level in levels),
                "limits": " and ".join(dict.fromkeys(words.get(r, "") for r in ("lower", "upper"))),
                "all": self.cells.titles(self.route.roles),
                "sided": " or ".join("one-sided" if side else "two-sided" for side in sides),
                "sign": " or ".join(map(scaled, self.signs[:1])),
            }
        )
        if self.signs and self.route.kind != "size":
            text += f", with the sign in {words['sign']}"
        if self._first.df is None:
            return text
        df = "Welch's" if self.name == "means" else words["df"]
        return f"the normal score of t = {text}, on {df} degrees of freedom"


def _joint_faults(v: Mapping[str, Array], c: Convention) -> Iterator[tuple[str, Fault]]:
    for role in ("estimate", "ratio", "lower", "upper"):
        scale = {"estimate": c.scale, "ratio": "ratio"}.get(role, c.limits or c.scale)
        if role in v and scale in ("ratio", "mixed"):
            advice = f"must be above 0 as a ratio; if it is a log, give {option('scale', 'log')}"
            ratios = v.get("is_ratio", 1) > 0
            yield role, Fault((v[role] < 0) & ratios, advice)
            yield (
                role,
                Fault((v[role] == 0) & ratios, "must be above 0 as a ratio; give more digits"),
            )
    if "lower" in v:
        yield "upper", Fault(v["upper"] <= v["lower"], "must be above the lower limit")
        for role in {"estimate", "ratio"} & v.keys():
            back = {"ratio": np.exp, "correlation": np.tanh}.get(c.limits or "", np.positive)
            point = back(v[role]) if role == "estimate" else v[role]
            margin = 0.005 * bool(c.limits)  # the two scales were rounded apart
            outside = (point < v["lower"] - margin) | (point > v["upper"] + margin)
            yield role, Fault(outside, "lies outside its interval", Problem.OUTSIDE)
    for arm in "12":
        if f"events{arm}" in v and f"n{arm}" in v:
            too_many = v[f"events{arm}"] > v[f"n{arm}"]
            yield f"events{arm}", Fault(too_many, "exceeds the size of its group")


def _voids(v: Mapping[str, Array], c: Convention) -> Iterator[Void]:
    if "events1" in v:
        a, b, x, y = two_by_two(v)
        yield Void((a + b == 0) | (x + y == 0), "has an empty arm")
        yield Void((a + x == 0) & (b + y > 0), "has no events in either arm", no_events=True)
        yield Void(b + y == 0, "has only events in both arms")
    elif "mean1" in v:
        yield Void(np.fmin(v["n1"], v["n2"]) == 0, "has an empty arm")
        yield Void((np.fmin(v["n1"], v["n2"]) == 1) & (not c.normal), "has an arm of one person")
        yield Void(v["sd1"] + v["sd2"] == 0, "has no spread in either arm")


def _plan(roles: Collection[str], named: Collection[str], c: Convention) -> dict[str, bool]:
    """The routes that these roles complete, and whether each may be used."""
    found = [name for name, route in ROUTES.items() if set(route.roles) <= set(roles)]
    barred = {
        "counts": "table" in found,  # the sizes may be those of the table's other margin
        "ratio": c.limits != "ratio",
    }
    found = [name for name in found if not barred.get(name)]
    sources = [role for role in SIGN_SOURCES if role in roles]
    asked: dict[str, set[str]] = {}
    for name in found:
        route = ROUTES[name]
        whole = sources if route.kind == "size" else name != "t" or c.normal or "df" in roles
        if route.kind != "hint" and whole:
            used = *route.roles, *route.extras, *(sources if route.kind == "size" else ["sign"])
            asked[name] = set(used) & set(named) - {"level", "tails"}
    return {
        name: name in asked and not any(asked[name] < other for other in asked.values())
        for name in found
    }


def check_route(roles: Roles, routes: Collection[str] = ROUTES, *, normal: bool = False) -> None:
    """Stop unless the columns complete a route, with no doubt about the preferred one's."""
    plan = _plan(roles.candidates, roles.named, Convention(normal=normal))
    usable = [ROUTES[name] for name, use in plan.items() if use and name in routes]
    wanted = roles.named & NUMERIC - {"sign", "level", "tails"}
    served = {role for route in usable for role in route.roles + route.extras}
    if any(route.kind == "size" for route in usable):
        served.update(SIGN_SOURCES)
    if usable and wanted <= served:
        source = [role for role in SIGN_SOURCES if role in roles.candidates][:1]
        for role in *usable[0].roles, *(source if usable[0].kind == "size" else ()):
            roles.needed(role)
        return
    partners = {"t": ("df",), "p": ("sign",), "log10p": ("sign",)}
    sets = [ROUTES[name].roles + partners.get(name, ()) for name in routes if ROUTES[name].how]
    sets = [each for each in sets if wanted - served <= set(each)]
    if not sets:
        raise TableError(f"{' and '.join(sorted(map(role_option, wanted)))} do not go together")
    nearest = max(sets, key=lambda each: sum(role in roles.candidates for role in each))
    grid, telling = roles.grid, (role for role in nearest if role not in ("n", "n1", "n2"))
    there = [grid.title(index) for role in telling for index in roles.candidates.get(role, ())]
    absent = [role for role in nearest if role not in roles.candidates]
    problem = (
        f"column {listed(there)} gives no signed z-score without {' and '.join(absent)}; "
        f"name that column with {' and '.join(map(role_option, absent))}"
        if there
        else f"no effect was recognised; name the columns, as with {role_option('estimate')} and "
        f"{role_option('se')}, or {role_option('z')}"
    )
    if adjusted := grid.having("{adjusted}"):
        problem += f" (the adjusted p-values in {grid.title(adjusted[0])} are no input)"
    raise TableError(f"{problem}. The columns are {grid.titles()}")


def recast(cells: Cells, c: Convention) -> Cells:
    """With Fisher's z as the estimate, if that is what the column z holds."""
    if not c.fisher or "z" not in cells.columns:
        return cells
    columns = dict(cells.columns)
    columns.setdefault("estimate", columns.setdefault("fisher", columns.pop("z")))
    return cells._replace(columns=columns)


def read(cells: Cells, c: Convention, named: Collection[str]) -> list[Reading]:
    """The readings, best first."""
    cells = recast(cells, c)
    columns = cells.columns
    sources = [role for role in SIGN_SOURCES if role in columns]
    sources = [role for role in sources if role in named] or sources
    readings = []
    for name, usable in _plan(columns, named, c).items():
        reading = Reading(name, cells, c, usable, sources if ROUTES[name].kind == "size" else ())
        asked = "sign" in named or (name == "t" and "sign" in columns)
        if asked and usable and not reading.signs and not (reading.result.z < 0).any():
            reading = replace(reading, signs=["sign"])  # it was copied without its signs
        readings.append(reading)
    error = columns.get("se") or columns.get("variance")
    if error and "estimate" in columns and not fits(error.header, "{log_errors}"):
        raw = scale_in(columns["estimate"].header) == "ratio" and "scale" not in named
        if raw or c.scale == "correlation":  # the error may be on either scale, unlike the limits
            readings.sort(key=lambda reading: reading.name != "interval")
    return readings


def first_usable(readings: Sequence[Reading]) -> Array:
    """Each row's z-score by the first reading that gives one."""
    z = np.full(len(readings[0].cells.rows), np.nan)
    for reading in readings:
        if reading.usable and (gaps := np.isnan(z)).any():
            z = np.where(gaps, reading.result.z, z)
    return z
