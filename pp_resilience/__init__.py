"""Typhoon risk, resilience planning and AC checking for pandapower grids."""
