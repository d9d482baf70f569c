"""Substations with two bars, and lines that may be opened: the rules, and the model that chooses a layout."""

from .model import ChosenOutages, SwitchedOperation, add_switched_operation, with_choices_fixed
from .rules import Layout, Substations, read_substations

__all__ = [
    "Layout",
    "ChosenOutages",
    "Substations",
    "SwitchedOperation",
    "add_switched_operation",
    "read_substations",
    "with_choices_fixed",
]
