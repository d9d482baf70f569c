"""The constants of the pricing method. They affect its speed and memory, never the validity of a bound.

docs/heuristics.md shows what each heuristic gains.
"""

# The master problem

MAX_COLUMNS = 200_000
"""Of (hour, set of jobs). Beyond this, building and solving the master takes longer than pricing."""

RESTRICTED_COLUMNS = 20_000
"""Beyond `MAX_COLUMNS`, crews are taken away until this many are left: that master only has to give a plan soon."""

FIRST_GAP_SHARE = 0.7
"""The share of the gap that the hours' bounds may leave open. The master's own gap gets a fifth of it."""

MASTER_GAP_SHARE = 0.2
"""That fifth: 0.7 and 0.14 add up to less than the gap, so that the first shares usually suffice."""

GAP_SHARE_DIVISOR = 4
"""Cuts the share when a round learns nothing, so that the gap closes in the end."""

LEAST_GAP_SHARE = 1e-4
"""Below this share only rounding is left, and the search ends."""

TIME_SHARE = 0.5
"""Of the time left, for one step. The rest is kept to make a plan from what the step has found."""

# The subproblems

FIRST_BOUND_LPS = 8
"""Snapshots solved for the first lower bound. One LP's duals bound all others, but only similar ones closely."""

SNAPSHOTS_PER_TREE = 2048
"""Each node keeps a bound for each snapshot of its tree, so this limits a node to 16 kB."""

MAX_NODES = 50_000
"""In one tree, which is pickled for each task. A snapshot that needs more is solved as a MIP."""

MAX_BOUNDS = 120_000_000
"""In all trees: about 1 GB."""

TASKS = 16
"""Trees are dealt into this many tasks whatever the number of workers, so that the answer does not depend on it."""

FIRST_LPS_PER_TREE = 8
"""A tree's budget in its first round, doubled in each later one: enough to rank the sets of jobs roughly."""

FIRST_LPS_PER_SNAPSHOT = 200
"""A snapshot's budget in its first search, doubled likewise, so that a hard snapshot starves no other."""

POOL_TRIES = 3
"""Configurations that were best for other snapshots, tried before branching. Each costs an LP."""

ENDS_PER_BRANCHING = 4
"""A bound hardly rises until all branch ends at a bus are fixed, so the nodes in between are skipped."""

MAX_PARTIAL_SUBSTATIONS = 2
"""An LP has second busbars only where its node needs them, up to this many. Larger sets are too many to keep."""

KEPT_LPS = 64
"""Warm LPs in memory: one for each single and each pair of ten substations."""
