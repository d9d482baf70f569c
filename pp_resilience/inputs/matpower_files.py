"""The fields of a MATPOWER case, from a .m script or a .mat file."""

import io
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import InputError
from .files import FilePath, damaged
from .matpower_scaling import rescale

MAT_MARK = b"MATLAB "

_MATRICES = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost", "genthermal")
_NAME_LISTS = ("bus_name", "gen_name", "branch_name", "gentype", "genfuel")
# Descriptions, and the results of an earlier run.
_IDLE = (
    *("version", "areas", "name"),
    *("success", "et", "iterations", "order", "f", "x", "mu", "var", "raw", "om"),
)
_RESAVE = "In MATLAB or Octave, run mpc = loadcase(...); save('case.mat', 'mpc', '-v7'), and give that file."
_TEXT = r"'(?:[^'\n]|'')*'"
_COMMENT = re.compile(rf"({_TEXT})|^[ \t]*%\{{[ \t]*$[\s\S]*?^[ \t]*%\}}|[%#].*", re.MULTILINE)
_STATEMENT = r"(?:^|[;,])[ \t]*"
# `part` is an index, or the sign of Octave's +=.
_ASSIGNMENT = re.compile(
    rf"{_STATEMENT}(?P<struct>[A-Za-z_]\w*)\.(?P<field>\w+)(?:\.\w+)*[ \t]*"
    r"(?P<part>(?:\(.*?\)|\{.*?\})?[ \t]*[-+*/^.]*)=(?!=)\s*",
    re.MULTILINE,
)
_BLOCK_EDGE = re.compile(
    rf"{_TEXT}|{_STATEMENT}(?:(?P<opens>if|for|while|switch)\b|(?P<closes>end\w*)[ \t]*(?=[;,]|$))",
    re.MULTILINE,
)
_VALUE = re.compile(rf"(?:\[([^\]=]*)\]|\{{((?:{_TEXT}|[^}}'])*+)\}}|([^\s;\[{{]+))[ \t]*(?=[;,\n]|\Z)")
_CABLE = re.compile(r"%.*\b(cable|underground|submarine)\b", re.IGNORECASE)
_ROW = re.compile(r"(?:\.\.\..*\n|[^;\n])+")


def case_from_script(text: str, path: FilePath) -> dict[str, Any]:
    """Read the literal values that a case script assigns. Beyond a change of units, computing them is refused."""
    code = _COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
    assignments = list(_ASSIGNMENT.finditer(code))
    case: dict[str, Any] = {}
    if unread := _unread(assignment["field"] for assignment in assignments):
        case["unread"] = unread
    edges = [edge for edge in _BLOCK_EDGE.finditer(code) if edge.lastgroup]
    for assignment in assignments:
        field = assignment["field"]
        if field not in _MATRICES + _NAME_LISTS:
            continue
        line = code.count("\n", 0, assignment.end()) + 1
        if assignment["part"] and rescale(case, code, assignment.start()):
            continue
        value = _VALUE.match(code, assignment.end())
        closer = {"[": "]", "{": "}"}.get(code[assignment.end() : assignment.end() + 1], "\n")
        if not value and closer not in code[assignment.end() :]:
            raise damaged(path, f"mpc.{field}, which starts on line {line}, never ends")
        depth = sum(1 if edge["opens"] else -1 for edge in edges if edge.start() < assignment.start())
        if assignment["part"] or not value or depth > 0:
            raise _computed(f"mpc.{field}", path, line)
        if field == "bus":
            _refuse_later_change(code, assignment, path)
        body = value[1] or value[2] or value[3] or ""
        if field in _NAME_LISTS:
            _store_names(case, field, _cells(body))
            continue
        case[field], row_lines = _matrix(body, path, line)
        if field == "branch":
            lines = text.split("\n")
            if any(cables := [bool(_CABLE.search(lines[number - 1])) for number in row_lines]):
                case["is_cable"] = cables
    return case


def _refuse_later_change(code: str, assignment: re.Match[str], path: FilePath) -> None:
    """Such as mpc = scale_load(2, mpc). MATPOWER's toggles only switch on fields that are there."""
    struct = assignment["struct"]
    target = rf"{struct}|\[[^\]\n]*\b{struct}\b[^\]\n]*\]"
    change = re.compile(rf"{_STATEMENT}(?:{target})[ \t]*=(?!=|[ \t]*toggle_\w+\(\w+, *'on'\))", re.MULTILINE)
    if found := change.search(code, assignment.end()):
        raise _computed(struct, path, code.count("\n", 0, found.end()) + 1)


def _computed(name: str, path: FilePath, line: int) -> InputError:
    return InputError(f"{path}, line {line}: {name} is computed, and scripts are not run. {_RESAVE}")


def _unread(fields: Iterable[str]) -> list[str]:
    known = {*_MATRICES, *_NAME_LISTS, *_IDLE}
    return [name for name in dict.fromkeys(fields) if name not in known and not name.startswith("__")]


def _cells(body: str) -> list[list[str]]:
    """The rows of a cell array of texts."""
    rows = (re.findall(_TEXT, row) for row in re.findall(rf"(?:{_TEXT}|[^;\n'])+", body))
    return [[cell[1:-1].replace("''", "'").strip() for cell in row] for row in rows if row]


def _store_names(case: dict[str, Any], field: str, rows: list[list[str]]) -> None:
    """Names come in one column or in one row. Some cases put each unit's type and fuel beside its name."""
    is_table = len(rows) > 1 and len({len(row) for row in rows}) == 1
    case[field] = [row[0] for row in rows] if is_table else [cell for row in rows for cell in row]
    if is_table and field == "gen_name":
        for name, column in zip(("gentype", "genfuel"), list(zip(*rows, strict=True))[1:], strict=False):
            case.setdefault(name, list(column))


def _matrix(body: str, path: FilePath, line: int) -> tuple[np.ndarray, list[int]]:
    """The numbers, and the line of the file on which each row starts."""
    rows: list[list[float]] = []
    row_lines = []
    counted = 0
    for row in _ROW.finditer(body):
        line += body.count("\n", counted, row.start())
        counted = row.start()
        try:
            numbers = [float(cell) for cell in re.sub(r"\.\.\..*|,", " ", row[0]).split()]
        except ValueError:
            raise InputError(f"{path}, line {line} holds something other than numbers. {_RESAVE}") from None
        if rows and numbers and len(numbers) != len(rows[0]):
            raise InputError(
                f"{path}, line {line} has {len(numbers)} numbers, but the rows above it have {len(rows[0])}."
            )
        if numbers:
            rows.append(numbers)
            row_lines.append(line)
    return np.array(rows, ndmin=2), row_lines


def case_from_mat(data: bytes, path: FilePath) -> dict[str, Any]:
    """Read the case from a struct of any name, or from separate variables."""
    from scipy.io import loadmat

    if data.startswith(MAT_MARK + b"7.3"):
        raise InputError(f"{path} is in MATLAB's format 7.3, which is not read. {_RESAVE}")
    try:
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
        structs = (variables.get("mpc"), *variables.values())
        fields = next((item for item in structs if isinstance(item, dict) and "bus" in item), variables)
        case: dict[str, Any] = {
            field: np.array(fields[field], dtype=float, ndmin=2) for field in _MATRICES if field in fields
        }
    except Exception as error:  # SciPy raises whatever the first bad byte leads to
        raise damaged(path, error) from error
    for field in _NAME_LISTS:
        if field in fields:
            rows = [
                [str(cell).strip() for cell in np.atleast_1d(row)] for row in np.atleast_1d(fields[field])
            ]
            _store_names(case, field, rows)
    if fields is not variables:  # beside separate variables, a file may hold anything
        case["unread"] = _unread(fields)
    return case
