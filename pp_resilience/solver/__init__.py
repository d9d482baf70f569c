"""Named blocks of variables and sparse constraints, solved by OR-Tools."""

from ..deadline import Deadline, OutOfTime
from .cold import MIP_SOLVERS, check_solver, solve
from .expression import Expression, Variables, concatenate, stack, weighted_rows
from .model import Constraints, Model
from .solution import Solution
from .warm import WarmLP

__all__ = [
    "MIP_SOLVERS",
    "Constraints",
    "Deadline",
    "Expression",
    "Model",
    "OutOfTime",
    "Solution",
    "Variables",
    "WarmLP",
    "check_solver",
    "concatenate",
    "solve",
    "stack",
    "weighted_rows",
]
