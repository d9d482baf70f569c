"""The constants of the default method. They decide its speed, and which bound it tries for; never a bound's validity.

They were set on the 30-bus study and the two Texas grids. docs/heuristics.md has what each heuristic gains.
"""

# Shedding that differs by less is equal: it is the feasibility tolerance of the solvers.
TOLERANCE_MW = 1e-7

# --- The gap asked for, in shares. The master takes a quarter.
# Each period's upper bound may lie this far above its own worst expectation and as far above the mean: 2/5 in all.
SEPARATION_GAP_SHARE = 1 / 5
# With the lower bound this near the incumbent's estimate, what is left of the gap suffices for its upper bound.
SEARCH_GAP_SHARE = 1 / 2
# An estimate that a thorough search raises by less is stable, so that exact separation is likely to confirm it.
STABLE_GAP_SHARE = 1 / 20

# --- The time limit, in shares of it.
# New designs stop early enough for one exact separation, which takes a fifth of a 600 s limit on Texas 123.
SEARCH_ENDS = 0.65
SEPARATION_ENDS = 0.85
# The flow bound comes last, and what then remains is for the result's states.
BOUND_ENDS = 0.92
# No single step may take the time of the others: these leave room for several designs.
MASTER_SHARE = 1 / 8
DESIGN_SHARE = 1 / 10
SWITCHING_SHARE = 1 / 50
# Once a design has taken this many times its share, its remaining periods only try the contingencies known.
MOST_LATENESS = 2.0
# The flow bound solves an LP for each load level. It is loose, so it is not worth a long wait, least of all at Ctrl-C.
FLOW_BOUND_S = 60.0
AFTER_INTERRUPT_S = 3.0

# --- Large grids
# Beyond this, a redispatch takes milliseconds, and a time limit allows only a few designs.
LARGE_GRID_NODES = 300
# The warm start solves as many periods as the command line does by default, in up to half of the time.
WARM_START_PERIODS = 4
WARM_START_SHARE = 0.5

# --- Column generation
# An LP solve costs about as much as this many more columns in it.
COLUMNS_AT_ONCE = 150
# Between two looks at the clock, contingencies with this many outages in all are evaluated: a second at 2,000 buses.
OUTAGES_AT_ONCE = 3000
# Heuristic separation tails off: it stops after so many rounds, or at a round that gains less than this share.
MOST_ROUNDS = 15
LEAST_GAIN = 0.002
# Where the worst distribution is one contingency, the master also gains this many by shedding and by shedding a line.
RUNNERS_UP = 10

# --- Heuristic separation
# Single outages tried in a period, the likeliest first. On Texas 2000 the rest have next to no probability.
LIKELIEST_LINES = 600
# Load pockets attacked in a round, besides one for every three lines at risk.
POCKETS_TRIED = 50
# Larger pockets, and those with more lines on their border, can hardly be cut off within `max_outages`.
MOST_POCKET_NODES = 15
MOST_POCKET_BORDER = 24
# Pockets kept of each size, if that is more than two a node. It lets small grids keep nearly all.
LEAST_POCKET_BEAM = 400
# Pockets ranked exactly for each one attacked, out of a cheap first ranking.
POCKET_SHORTLIST = 30
# Unions are packed from this many parts, as the packing is quadratic in them. A round makes a third as many, and ten.
MOST_PARTS = 500
LEAST_UNIONS = 10
# A part's rank is scaled at random down to this, and by this once it is used: a distribution needs unions that differ.
UNION_DIVERSITY = 0.7
# Starts of the local search for a load level, and the least for a period. They are drawn from 20 times as many.
LOCAL_SEARCHES = 12
LEAST_LOCAL_SEARCHES = 3
STARTS_SHORTLIST = 20
# Neighbours evaluated in a step: all of them at N-6 on 30 buses, and fewer where each takes milliseconds.
NEIGHBOURS = 250
NEIGHBOURS_ON_LARGE_GRIDS = 50

# --- Exact separation
# Contingencies times nodes times load levels to enumerate: a few minutes on one core. N-4 on Texas 123 is 2.1e10.
MOST_ENUMERATION_WORK = 3e10
# Contingencies times nodes in a task: a fraction of a second, so that the clock is read often and workers share evenly.
WORK_AT_ONCE = 8_000_000
# The violated contingencies that go to column generation. Of the others only the largest violation is kept.
VIOLATIONS_KEPT = 20_000
# The most violated ones try the switchings that were optimal for others, at one redispatch for each.
VIOLATIONS_RETRIED = 300
# With more contingencies the dualised MIP proves less than the flow bound does, as at N-14 on Texas 2000.
MOST_CONTINGENCIES = 1e13
# Dualised MIPs that share the time left. A few finished ones are worth more than many that are not.
PERIODS_AT_ONCE = 4
# Switchings times nodes up to which trying them all is quicker than a MIP.
MOST_SWITCHING_WORK = 400_000

# --- The flow bound. This one is an assumption, and `plan.notes` states it.
# Prices lie between 0 and the highest value of lost load but for loop flows; twice that leaves room for those.
FLOW_BOUND_DUAL_LIMIT = 2.0
