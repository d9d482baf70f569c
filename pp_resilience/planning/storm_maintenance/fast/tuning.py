"""The constants of the default method, beside those of `outage_scheduling/fast/tuning.py`.

They affect speed, never the validity of a bound. docs/heuristics.md shows what each heuristic gains.
"""

TIME_SHARE = 0.9
"""Of the time left, for a master or a joint dispatch. With networks in them they are slow, and little follows."""

FIRST_SCHEDULE_GAP = 0.02
FIRST_SCHEDULE_TIME_SHARE = 0.1
FIRST_SCHEDULE_LIMIT_S = 5.0
"""The first schedule only has to repair many lines, so its MIP gets little time and a wide gap."""

NEGLIGIBLE_RAMP_SHARE = 0.25
"""Of the hours' tolerance. Ramps that cost less cannot keep the gap open, and stay out of the master."""

RAMP_BOUND_HOURS = 24
"""The hours in one LP of the bound with ramps. A day holds a whole swing of the load, and is still quick."""

MIN_SURROGATE_HOURS = 4
"""A two-hour surrogate saves nothing on a shorter storm."""

SMALL_BLOCK = 1000
"""Hours times nodes, up to which a joint LP is too quick to be worth a time limit."""

KEPT_LPS = 32
"""Warm LPs, one for each configuration: a schedule has a few in many hours."""

KEPT_BLOCKS = 4096
"""Dispatches of blocks of hours. Successive schedules share most of theirs; this holds over twenty weeks."""
