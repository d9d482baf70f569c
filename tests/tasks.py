"""Tasks that worker processes import."""

import os
import signal
from pathlib import Path


class Counted:
    loads = 0

    def __reduce__(self):
        return _load, ()


def _load():
    Counted.loads += 1
    return Counted()


def loads_here(context, task):
    return task, os.getpid(), Counted.loads


def simulate_or_die(studies, block):
    from pp_resilience.operation.monte_carlo import simulate

    mark = Path(os.environ["KILLED_WORKER_FILE"])
    if block == studies[0].blocks(10**5)[4] and not mark.exists():
        mark.write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)
    return [simulate(study, block) for study in studies]
