"""Results on disk, in one versioned format without pickle."""

from pp_resilience.storage.archive import load, save

__all__ = ["load", "save"]
