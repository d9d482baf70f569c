"""The constants of the default method. They change its speed and which plan within the gap it finds, never a bound.

docs/heuristics.md has what each heuristic gains.
"""

# The gap asked for is shared out, so that the two errors together stay within it.
SHARE_OF_GAP_FOR_MIP = 0.8  # nearly all, since the MIP's time grows fastest as its gap shrinks
SHARE_OF_GAP_FOR_CUTS = 0.1  # by which the master may underrate the worst history; cuts are cheap

# A commitment MIP is solved to an eighth of the gap that is still open: while cuts are missing, a rough solution
# shows them just as well. Beyond 1% its commitment is no better than rounding up.
SHARE_OF_OPEN_GAP = 1 / 8
LOOSEST_MIP_GAP = 0.01
FIRST_MIP_GAP = 0.02  # the first schedule need only exist
TIGHTENING = 0.25  # of a MIP's gap, when a repeat gave no new cut: a few steps reach any gap
LEAST_TIGHTENING = 1e-11  # below this the solvers' tolerances decide
CUTOFF_SHARE_OF_GAP = 0.999  # just inside the gap, so that a bound at the cutoff proves it despite rounding

# Shares of a time limit.
SHARE_FOR_BOUNDS = 0.4  # if the gap is open by then it will seldom close, and a better plan is worth more
SHARE_FOR_PRUNING = 0.05  # dropping idle lines needs no LP, only a few tables
SHARE_FOR_COMMITMENT_MIP = 0.85  # of what is left: its solution is no plan until it has been evaluated
SHARE_FOR_ROUNDING_MIP = 1 / 3  # of what is left: it proves no bound
OVERTIME_FOR_UNITS = 0.1  # of a clustered MIP's time: without the step from counts to units all of it is lost

CUT_ROUNDS = 10  # for one hardening, before the investment master may turn to another
MOST_CUT_ROUNDS = 1000  # for an integer commitment, which must be seen through; only a guard against cycling
HISTORIES_PER_ROUND = 20  # an LP costs far more than a history's cuts, so each round adds many
CANDIDATE_SETS = 3000  # the costliest, from which those histories are made; bounds the greedy search's memory
PROBES_PER_ROUND = 20  # single contingencies, an LP each, between two solves of the investment master
SMALL_TABLE = 50_000  # hours times sets: such a table takes less time than an LP of the master
MOST_MISSES = 3  # lines are tried from the most promising on, so a few misses in a row end the local search

# Shares of the ratings, tried in turn: the more room, the more sets pass the LODF screen.
MARGINS = (0.15, 0.05, 0.01)
CELLS_PER_TASK = 20_000_000  # sets times branches; the deadline is checked between tasks
SPARE_COLUMNS_PER_HOUR = 100  # the warm LP loses its basis when columns are added, so they are made in bulk

MIR_PARTLY_ON = 1e-4  # nearer to 0 or 1 than this is noise
MIR_LEAST_FRACTION = 0.01  # the cut's weights are divided by it, and larger ones are badly scaled
MIR_LEAST_VIOLATION = 0.02  # in units; shallower cuts move the bound less than their rows slow the LP

# From the least cost to the incumbent's, which keeps the MIP's tolerances far below the gap.
INVESTMENT_STEPS = 1000.0
