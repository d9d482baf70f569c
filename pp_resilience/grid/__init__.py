"""A pandapower net read once into immutable DC arrays, with the way back to its labels; geodata."""

from .flow import Topology
from .model import Grid
from .read import read_grid

__all__ = ["Grid", "Topology", "read_grid"]
