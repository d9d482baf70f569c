"""Quick guesses at dear histories and at lines worth hardening. No bound rests on them."""

import numpy as np

from .histories import trimmed
from .pricing import OutageCosts
from .threat import History

_MOST_SETS = 3000
_REPEAT_DISCOUNT = 0.5


def dear_histories(table: OutageCosts, hardened: np.ndarray, count: int) -> list[History]:
    """Up to `count` dear and varied histories, found greedily.

    An episode is a set whose lines fail as late as they can to be out together in some hour. A history starts
    from the dearest episode not yet covered, and takes in the dearest that fit beside it.
    """
    threat, sets = table.threat, table.sets
    totals = table.cost.sum(axis=0) * sets.within(threat.at_risk(hardened))
    rows = np.argsort(-totals[1:], kind="stable")[: min(np.count_nonzero(totals[1:]), _MOST_SETS)] + 1
    if rows.size == 0:
        return []
    members = np.where(sets.members[rows] < 0, sets.members[rows, :1], sets.members[rows])
    failed = threat.latest_failure(hardened)[:, members]
    repaired = np.minimum(failed + threat.repair_h[members], threat.hours)
    # An episode begins in the hour in which its last line fails.
    begin, which = np.nonzero(
        (failed.min(axis=2) >= 0) & (failed.max(axis=2) == np.arange(threat.hours)[:, None])
    )
    if begin.size == 0:
        return []
    failed, repaired, lines = failed[begin, which], repaired[begin, which], members[which]
    first, end, last = failed.min(axis=1), repaired.min(axis=1), repaired.max(axis=1)

    def worth(cost: np.ndarray) -> np.ndarray:
        so_far = np.vstack([np.zeros(rows.size), cost.cumsum(axis=0)])
        return so_far[end, which] - so_far[begin, which]

    uncovered, out_of = table.cost[:, rows].copy(), {row: column for column, row in enumerate(rows)}
    # Of two sets that cost the same, the smaller makes the stronger cut.
    value = worth(uncovered) * (1 - 1e-3 * (sets.members[rows[which]] >= 0).sum(axis=1))
    weight, histories = value / np.maximum(worth(uncovered), 1e-300), list[History]()
    while len(histories) < count and (novelty := worth(uncovered) * weight).max() > 1e-9 * value.max():
        episode, fitting, failures = novelty.argmax(), value.copy(), set()
        weight[np.isin(lines, lines[episode]).any(axis=1)] *= _REPEAT_DISCOUNT
        uncovered[begin[episode] : end[episode], which[episode]] = 0.0
        while fitting[episode] > 0:
            failures |= set(zip(lines[episode].tolist(), failed[episode].tolist(), strict=True))
            overlaps = (first < last[episode]) & (last > first[episode])
            fitting[overlaps | np.isin(lines, lines[episode]).any(axis=1)] = 0.0
            episode = fitting.argmax()
        histories.append(trimmed(table, tuple(sorted(failures))))
        for hour, row in enumerate(sets.rows(threat.out(histories[-1]))):
            if row in out_of:
                uncovered[hour, out_of[row]] = 0.0
    return list(dict.fromkeys(histories))


def harden_greedily(table: OutageCosts, hardened: np.ndarray) -> tuple[np.ndarray, list[History]]:
    """Harden one line of the dearest history after another, and keep the cheapest stage on the way.

    Also returns the histories that were met up to that stage.
    """
    threat, sets = table.threat, table.sets
    hardened, met = hardened.copy(), list[History]()
    best, best_cost, best_met = hardened.copy(), np.inf, 0
    while (spent := threat.hardening_cost @ hardened) < best_cost:
        history = next(iter(dear_histories(table, hardened, 1)), ())
        met.append(history)
        if (cost := spent + table.total(history)) < best_cost:
            best, best_cost, best_met = hardened.copy(), cost, len(met)
        open_to = [
            line
            for line, hour in history
            if threat.hardenable[line]
            and not (hardened[line] or threat.fails_hardened[hour, line])
            and threat.affords(hardened | (np.arange(len(threat)) == line))
        ]
        if not open_to:
            break
        at_stake = table.cost.sum(axis=0) * sets.within(threat.at_risk(hardened))
        stakes = np.array([at_stake[(sets.members == line).any(axis=1)].sum() for line in open_to])
        hardened[open_to[np.argmax(stakes / (threat.hardening_cost[open_to] + 1e-9))]] = True
    return best, met[:best_met]
