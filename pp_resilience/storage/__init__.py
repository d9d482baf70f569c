"""Results on disk, in one versioned format without pickle."""

from .archive import load, save

__all__ = ["load", "save"]
