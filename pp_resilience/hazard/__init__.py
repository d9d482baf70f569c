"""Storm tracks, their wind, and the probability that it breaks each line."""

from pp_resilience.hazard.batts import batts_track
from pp_resilience.hazard.ensembles import Ensemble, batts_ensemble, catalogue, ensemble
from pp_resilience.hazard.exposing import expose
from pp_resilience.hazard.exposure import Exposure
from pp_resilience.hazard.fragility import (
    Fragility,
    conductor_rate,
    normal_tower,
    read_fragility,
    threshold_rate,
)
from pp_resilience.hazard.library import FRAGILITY_CURVES
from pp_resilience.hazard.outage import outage_probability
from pp_resilience.hazard.readers import read_catalogue, read_ensemble, read_track, read_tracks
from pp_resilience.hazard.track import Track
from pp_resilience.hazard.wind import peak_wind
from pp_resilience.hazard.wind_table import expose_to_wind

__all__ = [
    "FRAGILITY_CURVES",
    "Ensemble",
    "Exposure",
    "Fragility",
    "Track",
    "batts_ensemble",
    "batts_track",
    "catalogue",
    "conductor_rate",
    "ensemble",
    "expose",
    "expose_to_wind",
    "normal_tower",
    "outage_probability",
    "peak_wind",
    "read_catalogue",
    "read_ensemble",
    "read_fragility",
    "read_track",
    "read_tracks",
    "threshold_rate",
]
