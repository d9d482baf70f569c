"""The risk that a storm poses to supply, by Monte Carlo."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from ..deadline import Cutoff, Deadline
from ..errors import InputError, ResilienceWarning
from ..grid.arguments import flag, number, time_limit, whole_number
from ..grid.types import LoadScale, PerElement, TaskExecutor
from ..hazard.exposure import Exposure, FailureProbability
from ..hazard.scope import LOST_LOAD_SCOPE, scope_in
from ..inputs.limits import MAX_SAMPLES, check_limit
from ..parallel import run_tasks
from .importance import with_importance
from .monte_carlo import Block, Simulation, Totals, merged, prepare_simulation, simulate
from .ranking import LOSS_OF_LOAD_MW
from .restoration import Restoration
from .risk import Assessment as Assessment
from .risk_tables import assessment, intact_mw
from .statistics import mean_and_error

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_DEFAULT_SAMPLES = 1000
_FIRST_SAMPLES = 100  # in its place, on the way to a relative error
_DEFAULT_MAX_SAMPLES = 100_000
_FEWEST_LOSSES = 20  # with fewer, the standard error is itself too unsure to stop on
_GROWTH = (1.2, 4.0)  # the least and the most by which a round multiplies the samples
_MERGED_AT_ONCE = 64  # blocks


def assess(
    net: pandapowerNet,
    failure_probability: FailureProbability,
    load_scale: LoadScale = 1.0,
    repair_hours: PerElement | None = None,
    samples: int = _DEFAULT_SAMPLES,
    seed: int | None = 0,
    *,
    restoration: bool | Restoration | None = None,
    relative_error: float | None = None,
    max_samples: int | None = None,
    importance_sampling: bool | None = None,
    cvar_level: float = 0.95,
    time_limit_s: float | None = None,
    executor: TaskExecutor | None = None,
    progress: bool = False,
) -> Assessment:
    """Expected energy not served (EENS): draw storm histories, and shed the least load possible in each hour.

    Parameters
    ----------
    net
        The grid. It is not changed.
    failure_probability
        An `Exposure`, or a table of hours by lines: the chance that a line fails in that hour, given that it stood
        at its start. From an ensemble the storm is drawn first.
    load_scale
        A factor on the loads: one number, one for each hour, or a table of hours by loads. With `restoration` it may
        have any number of hours, and is repeated as needed.
    repair_hours
        How long a line is out from the hour in which it fails: one number, or one for each line. None is to the end
        of the storm, or with `restoration` until its drawn repair is done. A line fails at most once.
    samples
        The number of histories. With `relative_error` it is the least, and 100 if it is left at its default.
    seed
        One seed gives the same storms in every study and on any executor. With None, a fresh one is recorded.
    restoration
        True, or a `Restoration`, counts the loss until the last line is back. Otherwise the study ends with the storm.
    relative_error
        Draw more histories until the standard error is at most this share of the energy not served, such as 0.05.
    max_samples
        With `relative_error`: give up, with a warning, after this many. By default 100,000.
    importance_sampling
        Draw the damaging storms of an ensemble more often, and weigh them less. By default it is done for a catalogue
        with frequencies, if `restoration` or `relative_error` is given.
    cvar_level
        `cvar_mwh` is the mean over the samples beyond this quantile.
    time_limit_s
        At this limit, as at Ctrl-C, the histories drawn so far are assessed, and a note says so.
    executor
        A `concurrent.futures.Executor` or a Dask client. Without one, long runs use local processes.
    progress
        Show a progress bar.

    Returns
    -------
    Assessment
    """
    deadline, effort = time_limit(time_limit_s), read_effort(samples, relative_error, max_samples)
    if number(cvar_level, "cvar_level", at_most=1.0) == 1:
        raise InputError("cvar_level is 1, which leaves no tail. Give less, such as 0.95.")
    simulation = prepare_simulation(net, failure_probability, load_scale, repair_hours, seed, restoration)
    simulation = choose_sampling(simulation, importance_sampling, relative_error)
    notes = scope_notes(failure_probability)
    return run_assessments([simulation], effort, deadline, notes, cvar_level, executor, progress)[0]


@dataclass(frozen=True)
class Effort:
    samples: int
    relative_error: float | None
    max_samples: int


def read_effort(samples: Any, relative_error: Any = None, max_samples: Any = None) -> Effort:
    samples = whole_number(samples, "samples", at_least=1)
    check_limit("samples", samples, MAX_SAMPLES)
    if relative_error is None:
        if max_samples is not None:
            raise InputError("max_samples applies only with relative_error. Give that too, or leave it out.")
        return Effort(samples, None, samples)
    if not 0 < number(relative_error, "relative_error") < 1:
        raise InputError(f"relative_error is {relative_error}. Give a share between 0 and 1, such as 0.05.")
    samples = _FIRST_SAMPLES if samples == _DEFAULT_SAMPLES else samples
    most = max(samples, _DEFAULT_MAX_SAMPLES) if max_samples is None else max_samples
    most = whole_number(most, "max_samples", at_least=samples)
    check_limit("samples", most, MAX_SAMPLES)
    return Effort(samples, float(relative_error), most)


def choose_sampling(
    simulation: Simulation, importance_sampling: Any = None, relative_error: float | None = None
) -> Simulation:
    """By default a call that version 0.1.0 knew still gets samples that all count alike."""
    model = simulation.model
    has_choice = len(model.failures.storm_weights) > 1
    if importance_sampling is None:
        is_new = model.restoration is not None or relative_error is not None
        importance_sampling = has_choice and is_new and model.failures.storms_per_year is not None
    if flag(importance_sampling, "importance_sampling") and not has_choice:
        raise InputError("importance_sampling chooses among storms, and there is only one. Leave it out.")
    return with_importance(simulation) if importance_sampling else simulation


def scope_notes(failure_probability: Any) -> tuple[str, ...]:
    """What a figure of lost load covers, and how sure the probabilities behind it are."""
    return LOST_LOAD_SCOPE, *scope_in(
        failure_probability.notes if isinstance(failure_probability, Exposure) else ()
    )


def run_assessments(
    simulations: Sequence[Simulation],
    effort: Effort,
    deadline: Deadline,
    notes: tuple[str, ...] = (),
    cvar_level: float = 0.95,
    executor: TaskExecutor | None = None,
    progress: bool = False,
) -> list[Assessment]:
    """Simulate in rounds, until the samples are enough for the first simulation.

    All go in step, so that they have met the same storms whenever they are stopped.
    """
    first = simulations[0]
    parts: list[list[Totals]] = []  # by block, then by simulation
    done, wanted, intact_mwh = 0, effort.samples, intact_mw(first).sum()
    bar = tqdm(total=wanted, desc="assess", unit=" storms", disable=not progress, leave=False)
    with bar, Cutoff(deadline) as cutoff:
        while done < min(wanted, effort.max_samples) and not (done and cutoff.is_late()):
            bar.total = wanted = min(wanted, effort.max_samples)
            blocks = first.blocks(wanted - done, done)
            answers = run_tasks(_simulate_each, simulations, blocks, executor=executor)
            for totals in cutoff.within(answers, len(blocks)):
                parts = [*parts, totals] if len(parts) < _MERGED_AT_ONCE else [_merged_each([*parts, totals])]
                bar.update(len(totals[0].records.weight))
            parts = [_merged_each(parts)]
            done = len(parts[0][0].records.weight)
            if effort.relative_error is not None:
                wanted = _samples_needed(first, parts[0][0], intact_mwh, effort.relative_error)
    totals = _merged_each(parts)
    done = len(totals[0].records.weight)
    aim = (
        f"of {wanted:,} samples" if effort.relative_error is None else "samples, short of the error asked for"
    )
    notes += cutoff.notes(f"{done:,} {aim}")
    if wanted > done and not cutoff.cause:
        notes += (
            f"In {done:,} samples the relative error did not reach {effort.relative_error:g}, or too few lost load "
            "to tell.",
        )
        warnings.warn(f"{notes[-1]} Raise max_samples.", ResilienceWarning, stacklevel=3)
    return [assessment(*pair, cvar_level, notes) for pair in zip(simulations, totals, strict=True)]


def _simulate_each(simulations: Sequence[Simulation], block: Block) -> list[Totals]:
    return [simulate(simulation, block) for simulation in simulations]


def _merged_each(parts: list[list[Totals]]) -> list[Totals]:
    return [merged(list(blocks)) for blocks in zip(*parts, strict=True)]


def _samples_needed(simulation: Simulation, totals: Totals, intact_mwh: float, relative_error: float) -> int:
    """Those drawn if they are enough; otherwise the number to aim for next."""
    energy_mwh, weight = totals.records.energy_mwh, totals.records.weight
    mean, error = mean_and_error(energy_mwh, weight, intact_mwh)
    if not simulation.model.failures.lines.size:
        return len(weight)
    if np.count_nonzero(energy_mwh >= intact_mwh + LOSS_OF_LOAD_MW) < _FEWEST_LOSSES:
        return int(len(weight) * _GROWTH[1])
    lacking = (error / (relative_error * mean)) ** 2
    return len(weight) if lacking <= 1 else int(len(weight) * np.clip(1.05 * lacking, *_GROWTH))
