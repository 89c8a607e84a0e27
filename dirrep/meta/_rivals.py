"""The choice among a table's families: which of them describe the one effect that is tested.

- Families that agree are one effect, and check each other.
- A family that fills few rows does not beat one that fills most.
- Of families that disagree, a program's own result wins, or the one that a test statistic
  confirms. Otherwise the user must choose.
"""

from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from functools import cached_property

import numpy as np

from ..base._wording import counted
from ..tables._agreement import MISFIT, far_apart, opposed
from ..tables._cells import any_rows
from ..tables._choice import Choice
from ..tables._errors import Notes, TableError
from ..tables._readings import NUMERIC, usable_routes
from ..tables._roles import Roles
from ._families import Family, Standing, Table

_MOST_FAMILIES = 12  # no more are compared with the best one, since each must be read for that
_SAME_Z = 0.02  # two z-scores near 0 may differ by this much, and still be the same
#: A user who names one of these roles has chosen an effect.
_CHOOSING = NUMERIC - {"n1", "n2", "df", "sign", "level", "tails", "one_sided", "weight"}

#: Reads the table's rows with these roles.
Reader = Callable[[Roles], Choice]


def with_columns(roles: Roles, families: Iterable[Family]) -> Roles:
    """The roles with these families' columns added."""
    for family in families:
        roles = roles.changed(**{role: [index] for role, index in family.columns.items()})
    return roles


def _attempt(read: Reader, roles: Roles) -> Choice | None:
    try:
        return read(roles)
    except TableError:
        return None


class _Rival:
    """A complete family, with what the choice must know about it."""

    def __init__(self, family: Family, roles: Roles, table: Table, read: Reader) -> None:
        self.family, self._roles, self._read = family, roles, read
        columns, routes = family.columns, family.routes
        blank = {role: np.isnan(table.values(index)) for role, index in columns.items()}
        filled = any_rows(~any_rows(blank[role] for role in route.roles) for route in routes)
        self.rows = int(filled.sum())
        self.title = table.titles(columns[role] for role in routes[0].roles)
        self.is_named = any(roles.columns[r] in columns.values() for r in roles.named & _CHOOSING)
        #: It is the result of the program that wrote the table.
        self.is_own = columns.get("estimate") in roles.grid.having(roles.layout.result)
        self.is_confirmed = False  #: It gives the z of the table's statistic, or of its r and n.

    @cached_property
    def alone(self) -> Choice | None:
        """Its readings with no other effect beside them, if it can be read so."""
        others = NUMERIC - {"level", "df"}
        roles = self._roles.changed(**dict.fromkeys(others, ()))
        return _attempt(self._read, with_columns(roles, [self.family]))

    def outranks(self, other: "_Rival") -> bool:
        """Whether it would be used even if the other one disagreed."""
        return (
            (self.is_named and not other.is_named)
            or (self.is_own and not other.is_own)
            or (self.is_confirmed and not other.is_confirmed)
            or self.family.standing < other.family.standing
            or other.rows <= self.rows / 2
        )


class _Verdict(Enum):
    """How two families' z-scores compare, in the rows that both fill."""

    SAME = auto()
    SIMILAR = auto()  #: As different tests of one effect are.
    DIFFERENT = auto()  #: Or one of them cannot be read by itself.
    APART = auto()  #: No row has both.


def _compare(ours: Choice | None, theirs: Choice | None) -> _Verdict:
    if ours is None or theirs is None:
        return _Verdict.DIFFERENT
    if not ((ours.used >= 0) & (theirs.used >= 0)).any():
        return _Verdict.APART
    verdict = _Verdict.SAME
    for a, our_rows in ours.parts():
        for b, their_rows in theirs.parts():
            rows = our_rows & their_rows
            if (rows & (opposed(a, b) | far_apart(a, b))).any():
                return _Verdict.DIFFERENT
            distances = [one.z.distance(two.z) for one in a.spans for two in b.spans]
            if (rows & (np.fmin.reduce(distances) > _SAME_Z + MISFIT * a.size)).any():
                verdict = _Verdict.SIMILAR
    return verdict


def _ranked(rivals: Sequence[_Rival]) -> list[_Rival]:
    """The best first: the user's, then those that fill most rows, then a program's own."""
    most = max(rival.rows for rival in rivals)

    def rank(rival: _Rival) -> tuple[int, ...]:
        return (
            not rival.is_named,
            rival.rows <= most / 2,
            rival.family.standing,
            not rival.is_own,
            rival.family.kind,
            not rival.is_confirmed,
            -rival.rows,
        )

    return sorted(rivals, key=rank)


def _set_aside(best: _Rival, other: _Rival, notes: Notes) -> None:
    """Warn of a family that disagrees with the best one. It is an error if neither outranks."""
    if not best.outranks(other):
        raise TableError(
            f"the table holds more than one effect: columns {best.title} do not give the same "
            f"z-scores as columns {other.title}. Name the columns that you mean"
        )
    if best.is_named or best.family.standing < other.family.standing:
        notes.remark(f"Columns {other.title} were not used.")
    else:
        notes.warn(
            f"Columns {other.title} ({counted(other.rows, 'row')}) were not used. They may be of "
            f"another outcome than {best.title} ({counted(best.rows, 'row')})."
        )


def _allies(best: _Rival, others: Sequence[_Rival], notes: Notes) -> list[_Rival]:
    """Those of some families of one kind that describe the same effect as the best family.

    Two estimates must give the same z-scores. An estimate and its raw data need only be similar,
    since a risk ratio is not an odds ratio.
    """
    other_kind = others[0].family.kind != best.family.kind
    lone = other_kind and len(others) == 1 and others[0].family.standing <= best.family.standing
    if lone and (best.is_named or not best.outranks(others[0])):
        return list(others)  # the readings will check each other, row by row

    verdicts = {other: _compare(best.alone, other.alone) for other in others}
    confirmed = other_kind and _Verdict.SAME in verdicts.values()
    allies = []
    for other, verdict in verdicts.items():
        as_sure = other.family.standing <= best.family.standing
        completes = verdict is _Verdict.APART and as_sure and _fit_together([best, other])
        supports = verdict is _Verdict.SIMILAR and lone and other.family.kind > best.family.kind
        agrees = verdict is _Verdict.SAME and (as_sure or other_kind)  # a guess must not take over
        if agrees or completes or supports:
            allies.append(other)
        elif confirmed:
            notes.remark(f"Columns {other.title} were not used.")
        else:
            _set_aside(best, other, notes)
    return allies


def _fit_together(rivals: Iterable[_Rival]) -> bool:
    """Whether they can be read side by side: no role has two columns."""
    pairs = {pair for rival in rivals for pair in rival.family.columns.items()}
    return len(pairs) == len(dict(pairs))


def _winners(rivals: Sequence[_Rival], notes: Notes) -> list[Family]:
    best, *others = _ranked(rivals)[:_MOST_FAMILIES]
    chosen = [best]
    for kind in sorted({other.family.kind for other in others}):
        for ally in _allies(best, [other for other in others if other.family.kind == kind], notes):
            if _fit_together([*chosen, ally]):
                chosen.append(ally)
            else:
                notes.remark(f"Columns {ally.title} were not needed.")
    if best.family.doubt:
        notes.warn(best.family.doubt)
    return [rival.family for rival in chosen]


def one_effect(
    roles: Roles, table: Table, families: Sequence[Family], read: Reader, notes: Notes
) -> list[Family]:
    """The complete families that are read together, the best first."""
    usable = [each for each in families if each.routes and each.standing is not Standing.OFFER]
    rivals = [_Rival(family, roles, table, read) for family in usable]
    if usable_routes(roles):  # a guess does not beat a test statistic
        rivals = [each for each in rivals if each.is_named or each.family.standing is Standing.SURE]
        if len(rivals) > 1:
            statistic = _attempt(read, roles)
            for rival in rivals[:_MOST_FAMILIES]:
                rival.is_confirmed = _compare(statistic, rival.alone) is _Verdict.SAME
    try:
        return _winners(rivals, notes) if rivals else []
    except TableError:
        names_a_statistic = roles.named & _CHOOSING and not any(each.is_named for each in rivals)
        if names_a_statistic:
            return []
        raise
