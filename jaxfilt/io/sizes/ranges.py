"""The cells of a column of sizes: numbers, ranges such as "4-6" or "-6+4", limits such as ">4", and a pan."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from jaxfilt.common.diagnostics import Diagnostic
from jaxfilt.common.errors import InputError, OptionNeeded, quoted
from jaxfilt.common.spellings import SCALES
from jaxfilt.common.variables import Variable
from jaxfilt.io.sizes import strays, words
from jaxfilt.io.sizes.amounts import LENGTH
from jaxfilt.io.tables.cells import Row
from jaxfilt.io.tables.headings import Heading
from jaxfilt.io.tables.measured import MISSING, MeasuredTable, in_si
from jaxfilt.io.tables.numbers import Notation

VOLUME = Variable("volume of a particle", "m^3")
PAN = re.compile(
    r"(pan|bottom|base|fines|f[ou]ndo?|receiver|boden|pfanne|\w*schale|rest|поддон|дно)\b.*", re.IGNORECASE
)
OVER = re.compile(r"^(over|über|св\.?|свыше) ?")
RANGE = re.compile(
    r"(?P<sign>[<>≤≥]?)=? ?"
    r"(?P<start>[\d.,]+(?: \d{3}[\d.,]*)?(?:e[+-]?\d+)?)"
    r"(?: ?(?:-|–|—|\.\.\.?|…|to|bis) ?(?P<end>[\d.,]+))?"
    r" ?(?P<unit>[^\W\d]*)",
    re.IGNORECASE,
)
# Mineral processing names a fraction by the sieve that it passes and the one that holds it.
BETWEEN_SIEVES = re.compile(
    r"[-−–] ?(?P<passes>[\d.,]+) ?(?P<unit>[^\W\d]*) ?/? ?\+ ?(?P<held>[\d.,]+) ?(?P<last>[^\W\d]*)"
)
SIEVE_SIGNS = {"+": ">", "-": "<", "−": "<", "–": "<"}
SIEVE_NUMBER = re.compile(r"(?:no\.?|nr\.?|n[°º]|#) ?(\d+)|(\d+) ?#", re.IGNORECASE)
INCH_MARK = re.compile(r'(?<=\d) ?(?:"|″|”|in\.)$')
FRACTION = re.compile(r"(?:(?P<whole>\d{1,2})[ -])?(?P<over>\d{1,2})[/⁄](?P<under>2|4|8|16|32) ?(?P<unit>[^\W\d]*)")


class Ranges(NamedTuple):
    """A column of sizes, in m."""

    sizes: np.ndarray
    upper: np.ndarray | None  # the classes' upper edges, where `sizes` are their lower ones
    sign: str  # "<" or ">" if every cell has it
    are_sieves: bool
    from_volumes: bool = False


class _Range(NamedTuple):
    lower: float
    upper: float  # 0 where the cell has none
    sign: str


def sphere_diameter(volume: Any) -> Any:
    """Return the diameter of a sphere of this volume."""
    return np.cbrt(6 / np.pi * volume)


def ranges_in(table: MeasuredTable, columns: list[Heading]) -> Ranges:
    """From one column of sizes, or from those of the lower and the upper edges."""
    if volume := words.BIN_VOLUME.match(columns[0].words) and columns[0].unit(VOLUME):
        table.notes.append("each size is the diameter of a sphere of the volume that is given.")
        volumes = in_si(table.numbers("size", columns[0]), volume, VOLUME)
        return Ranges(sphere_diameter(volumes), None, "", are_sieves=False, from_volumes=True)
    if table.body[-1].cell(columns[0].at) in ("-", "–") and table.body[-1].cell(0) not in ("", "-", "–"):
        table.body[-1].cells[columns[0].at] = "pan"  # whatever language its label is in
    units = (table.unit("size", column, LENGTH) for column in columns)
    unit = _unless_mesh(table, columns[0], next(filter(None, units), None))
    own = {unit_in(row.cell(columns[0].at)) for row in table.body if not _is_pan(row, row.cell(columns[0].at))}
    if "size" in table.read_options.units and not own & {None, unit}:
        table.notes.append(Diagnostic("reading", "", "--unit is not used, as each size has its own."))
    if "mesh" in {unit, *own}:
        if other := words.OTHER_MESH.search(table.title):
            raise InputError(f"the mesh numbers are not ASTM E11's, but {quoted(other[0])}. Give the sieves' openings.")
        table.notes.append("mesh numbers are taken as those of ASTM E11. For Tyler's or another series, give openings.")
    are_sieves = bool({unit, *own} & SCALES.keys()) or any(map(PAN.fullmatch, table.body[-1].cells))
    is_signed = any(BETWEEN_SIEVES.fullmatch(row.cell(columns[0].at)) for row in table.body)
    cells = _read_cells(table, columns[0], unit, is_signed)
    scale = 2 if words.RADIUS.search(columns[0].words) else 1
    if scale == 2:
        table.notes.append("the sizes are radii, and are doubled.")
    lower, upper = scale * np.array([(cell.lower, cell.upper) for cell in cells]).T
    are_sieves |= cells[-1].sign == "<" and np.count_nonzero(upper) == 1
    sign = cells[0].sign if all(cell.sign == cells[0].sign for cell in cells) else ""
    if sign == "<":
        return Ranges(upper, None, sign, are_sieves)
    if len(columns) == 2:
        upper = scale * np.nan_to_num(in_si(table.numbers("size", columns[1]), unit or "m", LENGTH))
    if unit in SCALES:  # which fall as the size rises
        lower, upper = np.where((upper > 0) & (upper < lower), [upper, lower], [lower, upper])
    if np.count_nonzero(upper) <= 1:  # a lone "<63" among sieves is the pan
        return Ranges(lower, None, sign, are_sieves)
    return Ranges(lower, np.where(upper > 0, upper, 2 * lower), sign, are_sieves)  # ">500" has no upper edge


def _read_cells(table: MeasuredTable, column: Heading, unit: str | None, is_signed: bool) -> list[_Range]:
    """Read each row's size. The refusal of a cell names any option that would get round it."""

    def find_strays() -> list[Row]:
        sized_rows, sizes = [], []
        for row in table.body:
            with suppress(InputError):
                sizes.append(_range(row, column, unit, table.notation, is_signed).lower)
                sized_rows.append(row)
        unsized_rows = [row for row in table.body if not _has_size(row, column)]
        return unsized_rows and unsized_rows + strays.find_out_of_order(sized_rows, column, np.array(sizes))

    try:
        with table.offering_rows(find_strays):
            return [_range(row, column, unit, table.notation, is_signed) for row in table.body]
    except InputError as error:
        if unit != "mesh" or "size" in table.read_options.units or isinstance(error, OptionNeeded):
            raise
        option = f"--column size={column.at + 1} --unit mm"
        raise OptionNeeded(f"{error} If the column holds openings, give their unit, as in {option}.") from None


def _unless_mesh(table: MeasuredTable, column: Heading, unit: str | None) -> str | None:
    """A column that is headed as sieves' numbers is in mesh, unless the user picks it out as one of openings."""
    if not words.MESH.search(column.words) or column.unit(LENGTH) or unit == "mesh":
        return unit
    if unit and "size" not in table.read_options.columns:
        raise OptionNeeded(
            f"column {table.listed([column])} holds mesh numbers, which are no lengths. Use --unit mesh for those of "
            f"ASTM E11. Only if they are openings, add --column size={column.at + 1}."
        )
    return unit or "mesh"


def _range(row: Row, column: Heading, unit: str | None, notation: Notation, is_signed: bool) -> _Range:
    line, cell = row.line, row.cell(column.at)
    text = _with_unit_named(_unsigned(cell) if is_signed else cell)
    if unit == "phi" and not _is_pan(row, cell):
        return _Range(in_si(notation.numbers("size", [(line, cell)]), unit, LENGTH).item(), 0.0, "")
    if part := FRACTION.fullmatch(text):
        size = int(part["whole"] or 0) + int(part["over"]) / int(part["under"])
        return _Range(in_si(np.array(size), _needed(_unit_of(part["unit"], unit), line, cell), LENGTH).item(), 0.0, "")
    found = _parsed("0" if _is_pan(row, cell) else text)
    if not found:
        phi = " If the sizes are in phi, and not lengths, use --unit phi." * bool(re.match(r"[-−]\d", cell))
        raise InputError(f'line {line}: size = {quoted(cell)} must be a number, a range, or "pan". Mend the cell.{phi}')
    unit = "m" if found["start"] == "0" and not found["end"] else unit  # any would do for 0
    unit = _needed(_unit_of(found["unit"], unit), line, cell)
    start = cell if found["start"] == cell else found["start"]  # the cell itself knows if a workbook stored it
    first, second = in_si(notation.numbers("size", [(line, start), (line, found["end"] or "0")]), unit, LENGTH)
    sign = found["sign"].replace("≥", ">").replace("≤", "<")
    return _Range(0.0, first, sign) if sign == "<" else _Range(first, second, sign)


def _with_unit_named(cell: str) -> str:
    number = SIEVE_NUMBER.fullmatch(cell)
    return f"{number[1] or number[2]} mesh" if number else INCH_MARK.sub(" inch", cell)


def _parsed(cell: str) -> re.Match[str] | None:
    return RANGE.fullmatch(OVER.sub(">", cell.removesuffix("(c)").rstrip()))


def is_size(cell: str) -> bool:
    """Whether a cell looks like a size, a range of sizes or a pan."""
    text = _with_unit_named(_unsigned(cell))
    return bool(_parsed(text) or FRACTION.fullmatch(text) or PAN.fullmatch(cell))


def _has_size(row: Row, column: Heading) -> bool:
    """Tell whether a row has a size in this column, or is the pan."""
    return is_size(row.cell(column.at)) or _is_pan(row, row.cell(column.at))


def unit_in(cell: str) -> str | None:
    """The unit of length that a size or a range carries itself."""
    found = _parsed(_with_unit_named(cell))
    return _unit_of(found["unit"], None) if found else None


def _unsigned(cell: str) -> str:
    """Write "-2+1" as "1-2", "+2" as ">2" and "-1" as "<1". Ends with unlike units are left to be refused."""
    found = BETWEEN_SIEVES.fullmatch(cell)
    if not found:
        return SIEVE_SIGNS[cell[0]] + cell[1:] if cell[:1] in SIEVE_SIGNS else cell
    return f"{found['held']}-{found['passes']} {found['last']}" if found["unit"] in ("", found["last"]) else cell


def _needed(unit: str | None, line: int, cell: str) -> str:
    if not unit:
        raise OptionNeeded(
            f"line {line}: the size {quoted(cell)} has no unit of length. Give one with --unit, as in --unit um, "
            "or say that the sizes are not lengths, with --unit phi or --unit mesh."
        )
    return unit


def _is_pan(row: Row, cell: str) -> bool:
    """The pan has no opening, so it may be named in another column, such as that of the sieves' numbers."""
    return any(map(PAN.fullmatch, row.cells if cell.lower() in MISSING else [cell]))


def _unit_of(in_cell: str, of_column: str | None) -> str | None:
    return Heading(0, f"[{in_cell}]").unit(LENGTH) if in_cell else of_column
