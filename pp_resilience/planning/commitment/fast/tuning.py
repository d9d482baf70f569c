"""The constants of the default method. They change its speed and which plan within the gap it finds, never a bound.

docs/heuristics.md has what each heuristic gains.
"""

LEAST_STAKE = 0.25  # of the whole cost: the gap is a share of what the storm adds, but of no less than this
# A sample's tolerance is shared out, so that the errors together stay within it.
SHARE_FOR_CUTS = 0.45
SHARE_FOR_MIP = 0.5
SHARE_FOR_SPARSITY = 0.05  # by which a cut may be weakened to drop its smallest terms

STEP = 0.5  # from the best point towards the master's, which alone would jump between extremes
CUTS_PER_HOUR = 16  # in a pass. More cuts need fewer passes, but each can have a term for every unit
LARGE_MASTER = 5000  # hours times units; beyond this its LP takes longer than a pass over the sample
MOST_PASSES = 200  # for one LP; only a guard against cycling

# Shares of the time that is left.
SHARE_FOR_HOURS_APART = 0.4
SHARE_FOR_RELAXATION = 0.6  # its points are no plans
SHARE_FOR_MIP_TIME = 0.6  # its solution is no plan until it has been evaluated
