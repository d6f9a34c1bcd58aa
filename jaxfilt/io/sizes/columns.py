"""A table with a size in each row: which columns matter, and what they hold."""

import re
from contextlib import suppress
from itertools import pairwise

import numpy as np

from jaxfilt.common.errors import InputError, OptionNeeded
from jaxfilt.common.spellings import SCALES
from jaxfilt.common.variables import Variable
from jaxfilt.io.sizes import particles, strays, words
from jaxfilt.io.sizes.amounts import LENGTH, Amounts, StatedFormat
from jaxfilt.io.sizes.ranges import Ranges, ranges_in
from jaxfilt.io.tables.headings import Heading
from jaxfilt.io.tables.measured import MISSING, MeasuredTable, chosen_record

MOST_CLASSES = 10_000
TOO_MANY = f"the table has over {MOST_CLASSES:,} sizes. {particles.REMEDY}"
SHARE = Variable("")
PREFERRED_KINDS = ("passing", "cumulative", "retained", "class", "on sieve")
KIND_BY_SIGN = {">": "retained", "<": "passing"}
ROUNDING = 2e-3  # of a share, by which two columns that say the same may differ


def amounts_of(table: MeasuredTable, asked: StatedFormat) -> tuple[Amounts, dict[str, Amounts]]:
    """The numbers of the record that is asked for, and by their columns any that should say the same another way."""
    sizes = _size_columns(table)
    if asked.kind is None and not _record_column(table, sizes, taken=sizes):
        chosen = table.asked("share")
        particles.refuse_list(table, sizes[0], [chosen] if chosen else _possible_shares(table, sizes))
    shares, is_record = _share_columns(table, sizes, asked)
    if labels := _record_column(table, sizes, taken=[*sizes, *shares]):
        table.keep_record(labels)
    elif not is_record:
        chosen_record([shares[0].text], table.read_options.record)  # refuses any but the only one
    table.body = [row for row in table.body if any(row.cell(each.at) for each in (*sizes, *shares))]
    if len(table.body) > MOST_CLASSES:
        raise InputError(TOO_MANY)
    _note_empty_rows(table, shares)
    ranges = ranges_in(table, sizes)
    strays.check_order(table, sizes[0], ranges.sizes)
    table.notes.append(f"sizes are in column {table.listed(sizes)}, and shares in {table.listed(shares)}.")
    found, twins = _amounts(table, sizes[0], ranges, shares, asked), {}
    per_class = [each for each in _possible_shares(table, sizes) if words.kind_in(each) in ("class", "on sieve")]
    if len(per_class) in (1, 2) and per_class[0] not in shares and "share" not in table.read_options.columns:
        with suppress(InputError):
            basis = StatedFormat(by=words.basis_in(per_class[0].words) or found.by)
            twins[table.listed(per_class[:1])] = _amounts(table, sizes[0], ranges, per_class[:1], basis)
    return found, twins


def _record_column(table: MeasuredTable, sizes: list[Heading], taken: list[Heading]) -> Heading | None:
    """Find the column that sorts the rows into records: by its heading, or as it lists each size once per label."""
    if named := table.record_column(taken):
        return named
    cells = [row.cell(sizes[0].at) for row in table.body]
    if 3 * len(set(cells)) > 2 * len(cells):
        return None
    for heading in table.headings:
        labels = [row.cell(heading.at) for row in table.body]
        has_each_size_once = len(set(zip(labels, cells, strict=True))) == len(cells)
        # A record has most of the sizes, which a column of shares or of row numbers would split far more finely.
        are_records_long = 2 * len(cells) / len(set(labels)) > max(len(set(cells)), 2)
        if heading not in taken and all(labels) and has_each_size_once and are_records_long:
            return heading
    return None


def _amounts(
    table: MeasuredTable, size: Heading, ranges: Ranges, shares: list[Heading], asked: StatedFormat
) -> Amounts:
    said, kind = f"{shares[0].words} {shares[0].below.casefold()}", words.kind_in(shares[0])
    if words.OTHER_BASIS.search(said) and not (asked.by or words.basis_in(said)):
        raise InputError(f"column {table.listed(shares)} is not by volume, mass or number. Export one that is.")
    sieved = kind == "on sieve" or ranges.are_sieves or words.SIEVING.search(f"{size.words} {said} {table.title}")
    by = asked.by or words.basis_in(said) or ("mass" if sieved else "volume" * bool(words.NEVER_COUNTED.search(said)))
    columns = [table.numbers("share", each) for each in shares]
    values = np.subtract(*columns) if shares[1:] and words.GROSS.search(said) else np.mean(columns, axis=0)
    unit = _share_unit(table.unit("share", shares[0], SHARE), said, by)
    edge = asked.edge or (None if ranges.upper is not None else _edge(size, said, sieved))
    if (derivative := words.DERIVATIVE.search(said)) and len(values) > 1:
        values, unit = values * _widths(ranges, in_logarithms=bool(derivative["log"])), "amount"
    kind = asked.kind or KIND_BY_SIGN.get(ranges.sign) or kind
    return Amounts(ranges.sizes, ranges.upper, values, unit, kind, edge, by or None, ranges.from_volumes)


def _widths(ranges: Ranges, in_logarithms: bool) -> np.ndarray:
    """Of the classes. One with a single size reaches halfway to its neighbours."""

    def scaled(sizes: np.ndarray) -> np.ndarray:
        return np.log(sizes.clip(1e-12)) if in_logarithms else sizes.clip(1e-12)

    if ranges.upper is None:
        return np.abs(np.gradient(scaled(ranges.sizes)))
    return np.abs(scaled(ranges.upper) - scaled(ranges.sizes))


def size_candidates(table: MeasuredTable) -> list[Heading]:
    """The columns that may hold sizes. Lengths go before mesh and phi."""
    if asked := table.asked("size"):
        return [asked]
    by_unit = [each for each in table.headings if _has_unit_of_size(each)]
    by_unit = [each for each in by_unit if each.unit(LENGTH) not in SCALES] or by_unit
    by_name = [each for each in table.headings if _has_name_of_size(each)]
    by_name = [each for each in by_name if not words.MESH.search(each.words)] or by_name
    by_both = [each for each in by_unit if each in by_name]
    by_mesh = [each for each in table.headings if words.MESH.search(each.words)]
    return _edge_columns(table, by_unit, by_name) or by_both or by_unit or by_name or by_mesh


def find_size_column(table: MeasuredTable) -> Heading:
    """Find the column of sizes in a list of particles, which needs no other column."""
    return table.headings[0] if len(table.headings) == 1 else _size_columns(table)[0]


def _size_columns(table: MeasuredTable) -> list[Heading]:
    """The column of sizes, or those of the lower and the upper edges."""
    found = size_candidates(table)
    if (len(found) == 1 and table.headings[1:]) or (len(found) == 2 and _are_edges(*found)):
        return found
    ends = [[each for each in found if end.search(each.words)] for end in (words.LOWER, words.UPPER)]
    if 0 < max(map(len, ends)) < 2:  # beside a middle
        return [*ends[0], *ends[1]]
    if np.median([len(row.cells) for row in table.body]) < 2:
        raise InputError(
            "no table has both sizes and shares. If this is an instrument's own file, export a table from it, as CSV. "
            + particles.REMEDY
        )
    share = table.asked("share")  # whose own sizes stand before it
    likely = found or [heading for heading in table.headings if not words.NOT_SHARES.search(heading.words)]
    before_share = [heading.at for heading in found if share and heading.at < share.at]
    example = max(before_share, default=likely[0].at if likely else 0)
    raise OptionNeeded(
        f"the column of sizes can't be told among {table.listed(found)}. Choose it, as in --column size={example + 1}."
    )


def _are_edges(lower: Heading, upper: Heading) -> bool:
    """They may share a heading, as a Camsizer's "Size class" and "[µm]" do."""
    return words.are_limits(lower, upper) or bool(re.fullmatch(r"\[.*\]", upper.text))


def _has_unit_of_size(heading: Heading) -> bool:
    """A "size class [µm]" has, but a share such as "passing 63 µm" hasn't."""
    classless = heading._replace(text=heading.text.lower().replace("class", ""))
    return bool(heading.unit(LENGTH)) and not words.kind_in(classless)


def _has_name_of_size(heading: Heading) -> bool:
    said = heading.words.replace("size fraction", "size")
    is_size = words.SIZE.search(said) or words.BIN_VOLUME.match(said)
    return bool(is_size) and not (words.AMOUNT.search(said) or words.NOT_SHARES.search(said))


def _edge_columns(table: MeasuredTable, by_unit: list[Heading], by_name: list[Heading]) -> list[Heading] | None:
    """Two neighbours that hold the classes' lower and upper edges."""
    for lower, upper in pairwise(table.headings):
        may_be_sizes = (
            (lower in by_unit or upper in by_unit) if by_unit else (by_name or "size" in table.read_options.units)
        )
        are_from_and_to = words.are_limits(lower, upper) and not words.AMOUNT.search(upper.words)
        share_a_heading = (
            lower in by_name or (upper in by_unit and lower.at == 0 and lower not in by_unit)
        ) and re.fullmatch(r"\[.*\]", upper.text)  # a Camsizer's "Size class", "[µm]"
        if (may_be_sizes and are_from_and_to) or share_a_heading:
            return [lower, upper]
    return None


def _share_columns(table: MeasuredTable, sizes: list[Heading], asked: StatedFormat) -> tuple[list[Heading], bool]:
    """The column of amounts, or those of a specification's two limits, and whether it is one record of several."""
    if chosen := table.asked("share"):
        return [chosen], False
    found = _likeliest_shares(table, sizes, asked)
    gross = [each for each in table.headings if words.GROSS.search(each.words)]
    tare = [each for each in table.headings if words.TARE.search(each.words) and each not in gross]
    if not found and len(gross) == len(tare) == 1:
        table.notes.append("each share is the weight of a full sieve less that of the empty one.")
        return gross + tare, False
    if len(found) == 2 and words.are_limits(*found):
        table.notes.append("the file gives limits, and their middle is taken. Choose one of them with --column.")
        return found, False
    if found and all(_agree(table, found[0], other) for other in found[1:]):
        return found[:1], False
    if found and table.read_options.record is not None and not _record_column(table, sizes, taken=sizes):
        return [found[chosen_record([each.text for each in found], table.read_options.record)]], True
    example = found[0] if found else table.headings[-1]
    may_be_particles = not any(map(particles.names_amount, found))
    raise OptionNeeded(
        f"the column of shares can't be told among {table.listed(found)}. "
        f"Choose one with --column, as in --column {example.at + 1}." + f" {particles.REMEDY}" * may_be_particles
    )


def _possible_shares(table: MeasuredTable, sizes: list[Heading]) -> list[Heading]:
    """Where samples side by side each have their own sizes, only those that follow these."""
    numeric = [each for each in table.headings if each not in sizes and table.is_numeric(each)]
    possible = [each for each in numeric if not words.NOT_SHARES.search(each.words) and not _has_unit_of_size(each)]
    others = [each.at for each in numeric if _has_unit_of_size(each) and _has_name_of_size(each)]
    end = min((at for at in others if at > sizes[-1].at), default=np.inf)
    return [each for each in possible if others and sizes[-1].at < each.at < end] or possible


def _likeliest_shares(table: MeasuredTable, sizes: list[Heading], asked: StatedFormat) -> list[Heading]:
    """Of the columns that may hold shares, those whose headings say most."""
    labels = _record_column(table, sizes, taken=sizes)
    possible = [heading for heading in _possible_shares(table, sizes) if heading != labels]
    if asked.by or any(words.basis_in(each.words) == "number" for each in possible):
        possible = [each for each in possible if words.BASES[asked.by or "volume"].search(each.words)] or possible
    for kind in (asked.kind, *PREFERRED_KINDS) if asked.kind else PREFERRED_KINDS:
        if of_kind := [each for each in possible if words.kind_in(each) == kind]:
            return of_kind
    return [each for each in possible if words.AMOUNT.search(each.words) or words.basis_in(each.words)] or possible


def _agree(table: MeasuredTable, one: Heading, other: Heading) -> bool:
    """Whether two columns say the same on two scales, as grams and per cent do."""
    first, second = (np.nan_to_num(table.numbers("share", each)) for each in (one, other))
    scales_differ = ("%" in one.text + one.below) != ("%" in other.text + other.below)
    with np.errstate(all="ignore"):
        return scales_differ and np.allclose(first / first.sum(), second / second.sum(), atol=ROUNDING)


def _note_empty_rows(table: MeasuredTable, shares: list[Heading]) -> None:
    if empty := [row.line for row in table.body if all(row.cell(each.at).lower() in MISSING for each in shares)]:
        table.notes.append(f"{len(empty)} rows, from line {empty[0]}, have no share, and count as holding nothing.")


def _share_unit(unit: str | None, said: str, by: str | None) -> str:
    """As in `Amounts.unit`, from the column's own unit and what its heading has `said`."""
    if "density" in said:  # which adds up to anything
        return "amount"
    if unit == "%" or words.PERCENT.search(said):
        return "%"
    return "amount" if by == "number" or words.BASES["mass"].search(said) else ""


def _edge(sizes: Heading, said: str, sieved: object) -> str | None:
    """Which edge of its class a size is, if the table tells."""
    if words.LOWER.search(sizes.words):
        return "lower"
    if words.UPPER.search(sizes.words):
        return "upper"
    if words.MIDDLE.search(sizes.words) or words.DERIVATIVE.search(said):
        return "middle"
    return "lower" if sieved or words.THRESHOLDS.search(said) else None
