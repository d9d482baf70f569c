"""Jobs on lines, the rules of their schedule, and what every plan with a schedule reports."""

from .conflicts import any_schedule
from .jobs import NOT_DONE, Jobs, read_jobs
from .model import Schedule, add_schedule
from .plan import SchedulePlan, schedule_fields

__all__ = [
    "NOT_DONE",
    "Jobs",
    "Schedule",
    "SchedulePlan",
    "add_schedule",
    "any_schedule",
    "read_jobs",
    "schedule_fields",
]
