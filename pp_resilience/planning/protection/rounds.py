"""Samples of growing size, each solved in turn, for the bound of `sample_bounds.py`."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ...operation.statistics import STANDARD_ERRORS, standard_error
from ...solver import Deadline, OutOfTime
from ..sample_bounds import MOST_HISTORIES_WITHOUT_LOSS, has_few_losses, missed_loss_error
from ..sampled_states import Stream
from ..search import GRACE_S, Search
from .estimates import estimate_costs
from .fast import tuning
from .fast.benders import Decomposition
from .fast.greedy import greedy_passes
from .reference import ExtensiveForm
from .sample import SampleProblem, Trial
from .shedding import Evaluator
from .storms import CHOICE, GREEDY, VALIDATION

METHODS: dict[str, type[SampleProblem]] = {"benders": Decomposition, "extensive": ExtensiveForm}
_GROWTH = 4  # halves the noise, and leaves the earlier rounds a third of the last one's work
_LEAST_GROWTH = 1.5
_FIRST_GREEDY_PASSES = 3  # take ever larger parts of a sample, since the first see the most damage
_GREEDY_TIME_SHARE = 0.3
_SEARCH_TIME_SHARE = 0.65  # the rest is for the fresh sample, the budget curve and each line's benefit
_SAMPLE_TIME_SHARE = 0.85  # of a round; the rest is for validation
_CHOICE_GAP_SHARE = 0.6  # the rest is for the fresh sample's error


@dataclass(frozen=True, eq=False)
class Round:
    """What one sample says, in yearly cost."""

    histories: int
    control: np.ndarray
    room: float  # the control's cost on the sample, less the sample's lower bound
    room_error: float
    unproven: float  # the part of `room` below the best design found for the sample
    cost: float  # of the incumbent, as far as it is known
    lower_bound: float  # of the sample
    worst_loss: float  # of the control, in one history
    duration_s: float
    seconds: float  # from the start of the search


@dataclass
class Progress:
    """It is whole at any moment, so that a search that is stopped can be finished from it."""

    incumbent: np.ndarray
    greedy_order: list[int] = field(default_factory=list)
    rounds: list[Round] = field(default_factory=list)
    first_problem: SampleProblem | None = None

    @property
    def greedy(self) -> np.ndarray:
        return np.isin(np.arange(self.incumbent.size), self.greedy_order)


def start_search(evaluator: Evaluator, search: Search[Progress], samples: int) -> None:
    """The search's incumbent is its `Progress`."""
    progress = Progress(evaluator.data.nothing)
    search.replace_incumbent(progress)
    search.show("greedy start")
    with search.until(search.deadline.share_of_limit(_GREEDY_TIME_SHARE).extended(GRACE_S / 2)):
        _start_greedily(evaluator, progress, samples, search.deadline)


def solve_rounds(evaluator: Evaluator, search: Search[Progress], wanted: int, max_samples: int) -> bool:
    """From a sample of the size `wanted`, for as long as sampling holds the gap open. False if none was solved."""
    progress, whole, method = search.require_incumbent(), search.deadline, METHODS[search.options.method]
    largest = min(max_samples, method.most_work(evaluator) / evaluator.shedding.work_per_history)
    before = len(progress.rounds)
    with search.until(whole.share_of_limit(_SEARCH_TIME_SHARE)):
        while True:
            if progress.rounds:
                last = progress.rounds[-1]
                if min(wanted, largest) < _LEAST_GROWTH * last.histories:
                    break
                wanted = int(
                    min(wanted, largest, last.histories * search.deadline.remaining_s / last.duration_s)
                )
                if wanted < _LEAST_GROWTH * last.histories:
                    raise OutOfTime
            search.show(f"{wanted:,} samples")
            if not _solve_round(evaluator, search, progress, wanted, whole):
                break
            wanted *= _GROWTH
    return len(progress.rounds) > before


def _start_greedily(evaluator: Evaluator, progress: Progress, samples: int, deadline: Deadline) -> None:
    shedding, passes = evaluator.shedding, range(tuning.GREEDY_PASSES)
    least = min(samples, shedding.histories_per_task)
    sizes = [max(samples >> max(_FIRST_GREEDY_PASSES - number, 0), least) for number in passes]
    drawn = (shedding.scenarios(Stream(GREEDY, number), 0, sizes[number]) for number in passes)
    steps = greedy_passes(evaluator, drawn, evaluator.data.nothing, evaluator.data.budget, deadline)
    for size, (_, _, lines) in zip(sizes, steps, strict=True):
        progress.greedy_order += lines
        progress.incumbent = progress.greedy
        if size == samples and len(lines) <= tuning.GREEDY_FEW_LINES * len(progress.greedy_order):
            return


def _solve_round(
    evaluator: Evaluator, search: Search[Progress], progress: Progress, samples: int, clock: Deadline
) -> bool:
    """Returns whether a larger sample is called for."""
    data, number, deadline = evaluator.data, len(progress.rounds), search.deadline
    deadline.check()
    started_s = clock.elapsed_s
    scenarios = evaluator.shedding.scenarios(Stream(CHOICE, number), 0, samples)
    problem = METHODS[search.options.method](evaluator, scenarios, search.options)
    control = problem.evaluate(progress.incumbent, deadline)
    progress.first_problem = progress.first_problem or problem
    is_cut_short = True
    with suppress(OutOfTime):
        problem.solve(data.budget, deadline.share(_SAMPLE_TIME_SHARE))
        is_cut_short = False
    best, *others = problem.ranked(data.budget)
    lower_bound = min(problem.lower_bounds.get(data.budget, 0.0), best.cost)
    # The true optimum is unknown, so the designs that come as near to the control as it could stand in for it.
    rivals = [best, *(trial for trial in others[:2] if trial.cost <= control.cost)]
    terms = _terms(problem, control)
    paired_error = max(standard_error(terms - _terms(problem, rival)) for rival in rivals)
    # What every history loses, as where the intact grid sheds, is no loss that the sample could have missed.
    room_error = float(np.hypot(paired_error, missed_loss_error(np.ptp(terms), samples)))

    saving, saving_error, wins = 0.0, 0.0, False
    if best is not control:
        stream = Stream(VALIDATION, number)
        old, new = estimate_costs(evaluator, [control.design, best.design], stream, samples, deadline)
        saving, saving_error = max(old.cost - new.cost, 0.0), standard_error(old.terms - new.terms)
        wins = new.cost < old.cost or (new.cost == old.cost and best.cost < control.cost)
    cost = max(control.cost - saving, best.cost)
    found = Round(
        histories=samples,
        control=control.design,
        room=control.cost - lower_bound,
        room_error=room_error,
        unproven=best.cost - lower_bound,
        cost=cost,
        lower_bound=lower_bound,
        worst_loss=control.losses.cost.max(),
        duration_s=clock.elapsed_s - started_s,
        seconds=clock.elapsed_s,
    )
    progress.incumbent = best.design if wins else progress.incumbent
    # A round that was cut short may have had no time for its bound.
    is_weaker = is_cut_short and progress.rounds and _gap(found) > _gap(progress.rounds[-1])
    progress.rounds.append(progress.rounds[-1] if is_weaker else found)
    if is_cut_short:
        raise OutOfTime
    if has_few_losses(control.losses.cost) and samples < MOST_HISTORIES_WITHOUT_LOSS:
        may_have_missed_all = data.storms.as_is.failures.lines.size and not control.design.any()
        if may_have_missed_all or best is not control:
            return True
    sampling = cost - best.cost + STANDARD_ERRORS * np.hypot(room_error, saving_error)
    allowed = search.gap * evaluator.shedding.at_stake(progress.incumbent, cost)
    return bool(
        sampling > max(_CHOICE_GAP_SHARE * allowed - found.unproven, allowed / 3, found.unproven / 10)
    )


def _gap(found: Round) -> float:
    return (found.cost - found.lower_bound + STANDARD_ERRORS * found.room_error) / (found.cost or 1.0)


def _terms(problem: SampleProblem, trial: Trial) -> np.ndarray:
    return problem.data.risk.terms(trial.losses.cost, trial.losses.weight)
