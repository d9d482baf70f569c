"""Storm tracks from any agency's file, with the format detected."""

from .reading import read_catalogue, read_ensemble, read_track, read_tracks

__all__ = ["read_catalogue", "read_ensemble", "read_track", "read_tracks"]
