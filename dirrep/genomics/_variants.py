"""A block's names, positions and alleles, in the forms in which files can be compared."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..tables._cells import Mask
from ..tables._layouts import MISSING
from ._columns import PACKED_NAME

Codes = NDArray[np.int32]

#: The bases are 0 to 3, so that the base on the other strand is 3 - code.
_ALLELES = "A", "C", "G", "T", "I", "D", "-", ""
INSERTION, DELETION, GAP, UNKNOWN = range(4, 8)
_SPELLINGS = {"1": "A", "2": "C", "3": "G", "4": "T", "INS": "I", "DEL": "D", "0": ""}
_X, _Y, _MT = 1001, 1002, 1003
_CHROMOSOMES = {"": 0, "X": _X, "Y": _Y, "MT": _MT}
_SYNONYMS = {"XY": "X", "PAR": "X", "PAR1": "X", "PAR2": "X", "M": "MT"}
_MITOCHONDRION = 16_571  # its length
_NO_NAME = [".", "NA", "#NA", "#N/A", "N/A", "nan", "NaN"]
_ABSENT = {spelling.upper() for spelling in MISSING} - {"-"}


class Codebook:
    """Numbers for the alleles and the chromosomes of all files. Only one thread may add to it."""

    def __init__(self) -> None:
        self._alleles = {name: code for code, name in enumerate(_ALLELES)}
        self._chromosomes = dict(_CHROMOSOMES)

    def allele(self, text: str, *, turned: bool = False) -> int:
        name = re.sub(r"^([ID])\d+$", r"\1", text.upper().removesuffix(".0"))
        name = "" if name in _ABSENT else _SPELLINGS.get(name, name)
        if turned and not name.strip("ACGT"):
            name = name[::-1].translate(str.maketrans("ACGT", "TGCA"))
        return self._alleles.setdefault(name, len(self._alleles))

    def chromosome(self, text: str) -> int:
        name = re.sub(r"^CHR(OM)?_?|\.0$", "", text.upper())
        if re.fullmatch(r"[0-9]{1,3}", name):
            return int(name)
        name = "" if name in _ABSENT else _SYNONYMS.get(name, name)
        return self._chromosomes.setdefault(name, 2000 + len(self._chromosomes))

    def lengths(self) -> Codes:
        """By code. An insertion counts as longer than a deletion."""
        lengths = np.fromiter(map(len, list(self._alleles)), np.int32)
        lengths[[INSERTION, GAP]] = 2, 0
        return lengths

    def allele_names(self, codes: Codes) -> pl.Series:
        return pl.Series([name or None for name in self._alleles], dtype=pl.String).gather(codes)

    def chromosome_names(self, codes: NDArray[np.int64]) -> pl.Series:
        names = {code: name or None for name, code in self._chromosomes.items()}
        lookup = [names.get(code, str(code)) for code in range(int(codes.max()) + 1)]
        return pl.Series(lookup, dtype=pl.String).gather(codes)


def coded(text: pl.Series, code: Callable[[str], int]) -> Codes:
    """Each different cell is looked at once."""
    text = text.cast(pl.String)
    if not text.has_nulls() and (text == text.first()).all():
        return np.full(len(text), code(str(text.first())), np.int32)
    letters = text.cast(pl.Binary).bin.reinterpret(dtype=pl.UInt8).fill_null(0).to_numpy()
    lookup = np.zeros(256, np.int32)  # for cells of one byte, which most are
    for letter in np.flatnonzero(np.bincount(letters)):
        lookup[letter] = code(chr(letter) if letter else "")
    codes = lookup.take(letters)
    if (longer := np.flatnonzero(letters == 0)).size:
        rest = text.gather(longer).fill_null("")
        kinds = rest.unique(maintain_order=True)
        places = rest.cast(pl.Enum(kinds)).to_physical().to_numpy()
        codes[longer] = np.fromiter(map(code, kinds), np.int32).take(places)
    return np.asarray(codes)


def names(column: pl.Series) -> pl.Series:
    """Null for the spellings of "no name". Whole numbers lose their .0."""
    if column.dtype.is_float() and (column.drop_nulls() % 1 == 0).all():
        column = column.cast(pl.Int64)
    text = column.cast(pl.String)
    blank = text.is_in(_NO_NAME)
    return text.set(blank.fill_null(False), None) if blank.any() else text


def comparable(labels: pl.Series) -> pl.Series:
    """Without an Ensembl version, or whatever follows the first rsID."""
    some = labels.gather_every(1 + len(labels) // 1000)
    if some.str.starts_with("ENS").any():
        return labels.str.replace(r"^(ENS[A-Z]*\d{6,})\.\d+(_\d+)?", "${1}")
    some = pl.concat([some, labels.filter(labels.str.len_bytes() > 12).head(20_000)])
    if some.str.contains(r"^(rs\d+[,;:]|RS\d)").any():
        return labels.str.replace(r"(?i)^rs(\d+)([,;:].*)?$", "rs${1}")
    return labels


def labels_of(table: pl.DataFrame) -> pl.Series:
    """The names as they were written."""
    return table["label"].fill_null(table["name"]) if "label" in table else table["name"]


def loci(chromosome: pl.Series, position: pl.Series, book: Codebook) -> NDArray[np.int64]:
    """The chromosome's code above the position; 0 if either is unknown."""
    whole = position.cast(pl.Int64, strict=False)
    if whole.null_count() > position.null_count():  # R writes 1e+05
        whole = position.cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)
    places, codes = whole.fill_null(0).to_numpy(), coded(chromosome, book.chromosome)
    known = (codes > 0) & (places > 0) & (places < 2**32)
    return np.where(known, codes.astype(np.int64) << 32 | places, 0)


def with_sex_chromosomes(locus: NDArray[np.int64], meaning_of_25: str) -> NDArray[np.int64]:
    """Numbers above 22 stand for X, Y and MT, unless the species has that many."""
    codes = locus >> 32
    high = np.flatnonzero(codes > 22)
    seen = set(np.unique(codes[high]).tolist())
    if seen.isdisjoint(range(23, 27)) or any(26 < code < _X for code in seen) or {23, _X} <= seen:
        return locus
    locus = locus.copy()
    places, is_25 = locus[high] & (2**32 - 1), codes[high] == 25
    beyond = (places[is_25] > _MITOCHONDRION).any()
    x_too = meaning_of_25 == "X" or 26 in seen or (beyond and not meaning_of_25)
    for old, new in {23: _X, 24: _Y, 25: _X if x_too else _MT, 26: _MT}.items():
        rows = codes[high] == old
        locus[high[rows]] = new << 32 | places[rows]
    return locus


def unpacked(cells: Mapping[str, pl.Series]) -> dict[str, pl.Series]:
    """With the positions and the alleles that stand inside the variants' names."""
    cells = dict(cells)
    if "packed_place" in cells:
        parts = cells["packed_place"].cast(pl.String).str.extract_groups(PACKED_NAME).struct
        if "position" not in cells or "chromosome" not in cells:
            cells |= {role: parts.field(role) for role in ("chromosome", "position")}
        if "packed" in cells and "effect_allele" not in cells:
            ref, alt = parts.field("ref"), parts.field("alt")
            cells |= {"effect_allele": alt, "other_allele": ref, "ref": ref}
    return cells


def alleles(
    cells: Mapping[str, pl.Series], book: Codebook, other_is_ref: bool
) -> dict[str, NDArray[np.generic]]:
    """The two alleles on the forward strand; and "side": 1 if the other is the reference, -1 if
    the effect allele is, 0 if that is unknown. "uncounted" marks a frequency of the other one."""
    code = {
        role: coded(cells[role], book.allele)
        for role in ("effect_allele", "other_allele", "ref", "alt", "counted_allele")
        if role in cells
    }
    effect = code["effect_allele"]
    other = code.get("other_allele", np.full(len(effect), UNKNOWN, np.int32))
    if "other_allele" not in code and {"ref", "alt"} <= code.keys():  # PLINK 2's A1 is either
        other = np.where(effect == code["ref"], code["alt"], code["ref"])
    side = np.full(len(effect), other_is_ref, np.int8)
    if "ref" in code:
        side = (other == code["ref"]).astype(np.int8) - (effect == code["ref"])
    elif "which_is_ref" in cells:
        side = coded(cells["which_is_ref"], lambda x: {"OA": 1, "EA": -1}.get(x, 0)).astype(np.int8)
    uncounted = code["counted_allele"] != effect if "counted_allele" in code else effect < 0
    for ours, theirs in (effect, other), (other, effect):  # R/I means D/I, and R/D means I/D
        rows = np.flatnonzero(ours == book.allele("R"))
        rows = rows[np.isin(theirs[rows], (INSERTION, DELETION))]
        ours[rows] = INSERTION + DELETION - theirs[rows]
    if "strand" in cells and (minus := coded(cells["strand"], _is_minus) > 0).any():
        for codes in effect, other:
            written = book.allele_names(codes[minus])
            codes[minus] = coded(written, lambda name: book.allele(name, turned=True))
    return {"effect": effect, "other": other, "side": side, "uncounted": uncounted}


def _is_minus(strand: str) -> int:
    return strand.lower() in ("-", "−", "-1", "r", "rev", "reverse", "minus")


NO_MATCH = 9


class Alleles(NamedTuple):
    effect: Codes
    other: Codes
    side: NDArray[np.int8]  #: 1 if the other allele is the reference, -1 if this is, 0 if unknown.
    frequency: NDArray[np.float32]

    @classmethod
    def of(cls, table: pl.DataFrame, rows: NDArray[np.integer] | None = None) -> "Alleles":
        columns = (table[name].to_numpy() for name in cls._fields)
        return cls(*(column if rows is None else column.take(rows) for column in columns))

    @property
    def single(self) -> Mask:
        return np.maximum(self.effect, self.other) < INSERTION

    @property
    def palindromic(self) -> Mask:
        """A/T and C/G read the same on both strands."""
        return np.asarray(self.effect + self.other == 3)

    def kinds(self) -> NDArray[np.int64]:
        """Equal for rows of one file that are one variant. T→TA and TA→T are two."""
        effect, other = self.effect.astype(np.int64), self.other.astype(np.int64)
        ordered = np.where(self.side < 0, other << 32 | effect, effect << 32 | other)
        return np.where(
            self.single, (effect ^ other) + 4 * self.palindromic * (effect % 3 > 0), ordered + 8
        )


class Relation(NamedTuple):
    rank: NDArray[np.int8]  #: The lower, the surer; NO_MATCH if they are different variants.
    swapped: Mask  #: Our effect allele is their other one.
    turned: Mask  #: We report the other strand.


def _with_one_allele(ours: Alleles, theirs: Alleles) -> Relation:
    """A lone allele is looked for among the other file's two."""
    effect, lone = ours.effect, theirs.other == UNKNOWN
    base = effect < INSERTION
    same = effect == theirs.effect
    swapped = (effect == theirs.other) | (lone & ~same & base & (theirs.effect < INSERTION))
    turned = base & theirs.single & ~theirs.palindromic & ~same & ~swapped
    # If the file shows one strand, such a letter is a third allele.
    turned &= turned.sum() > 0.05 * len(turned) and turned.sum() > 1
    rank = np.where(same | swapped, 1, np.where(turned, 2, NO_MATCH)).astype(np.int8)
    return Relation(rank, swapped | (turned & (3 - effect == theirs.other)), turned)


def _other_indels(ours: Alleles, theirs: Alleles, swapped: Mask, bases: Mask) -> Mask:
    """An insertion and a deletion can have the same two alleles. Their references or frequencies
    tell them apart, if the variants of one base show that those can be trusted."""
    known = (ours.side != 0) & (theirs.side != 0)
    clash = (np.where(known, ours.side * theirs.side, 1) < 0) != swapped
    reliable = clash[bases].sum() <= 0.01 * bases.sum()
    clash &= reliable & (known | (bases.sum() >= 20))
    apart = np.abs(np.where(swapped, 1 - ours.frequency, ours.frequency) - theirs.frequency) > 0.5
    return np.asarray(clash | (apart & (apart[bases].sum() <= 0.01 * bases.sum())))


def relate(ours: Alleles, theirs: Alleles, lengths: Codes) -> Relation:
    if (ours.other == UNKNOWN).all():
        return _with_one_allele(ours, theirs)
    same = (ours.effect == theirs.effect) & (ours.other == theirs.other)
    swapped = (ours.effect == theirs.other) & (ours.other == theirs.effect)
    single = ours.single
    turnable = single & ~ours.palindromic
    crossed = turnable & (3 - ours.effect == theirs.other) & (3 - ours.other == theirs.effect)
    turned = crossed | turnable & (3 - ours.effect == theirs.effect) & (
        3 - ours.other == theirs.other
    )
    rank = np.full(len(same), NO_MATCH, np.int8)
    rank -= (NO_MATCH - 1) * (same | swapped).view(np.int8) + (NO_MATCH - 2) * turned.view(np.int8)
    if not single.all():
        growth = [np.sign(lengths[each.effect] - lengths[each.other]) for each in (ours, theirs)]
        vague = np.isin([*ours[:2], *theirs[:2]], (INSERTION, DELETION, GAP), kind="table").any(
            axis=0
        )
        vague &= (rank == NO_MATCH) & (growth[0] * growth[1] != 0)
        swapped |= vague & (growth[0] != growth[1])
        rank[vague] = 3
        indel = (same | swapped) & ~vague & (growth[0] != 0)
        rank[indel & same] = 0
        rank[indel & _other_indels(ours, theirs, swapped, turnable & (rank == 1))] = NO_MATCH
    return Relation(rank, swapped | crossed, turned)
