"""Solve one LP under many sets of bounds with warm highspy, which cannot be imported beside OR-Tools."""

import sys
import time

import highspy
import numpy as np

given = dict(np.load(sys.argv[1]))
lp = highspy.HighsLp()
lp.num_col_, lp.num_row_, lp.offset_ = (
    len(given["costs"]),
    given["row_lower"].shape[1],
    float(given["offset"]),
)
lp.col_cost_, lp.col_lower_, lp.col_upper_ = given["costs"], given["lower"][0], given["upper"][0]
lp.row_lower_, lp.row_upper_ = given["row_lower"][0], given["row_upper"][0]
lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = (
    given["starts"],
    given["rows"],
    given["values"],
)
solver = highspy.Highs()
solver.setOptionValue("output_flag", False)
solver.passModel(lp)
solver.run()

objectives, started = [], time.perf_counter()
for state in range(1, len(given["lower"])):
    for prefix, change in (("", solver.changeColsBounds), ("row_", solver.changeRowsBounds)):
        lower, upper = given[f"{prefix}lower"], given[f"{prefix}upper"]
        moved = np.flatnonzero((lower[state] != lower[state - 1]) | (upper[state] != upper[state - 1]))
        change(len(moved), moved.astype(np.int32), lower[state, moved], upper[state, moved])
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        solver.clearSolver()
        solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        sys.exit(f"highspy ended with {solver.getModelStatus()} on state {state}")
    objectives.append(solver.getInfo().objective_function_value)
np.savez(sys.argv[2], objectives=objectives, seconds=time.perf_counter() - started)
