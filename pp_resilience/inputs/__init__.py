"""Files and tables as people really have them, read or refused with a message that names the cause."""

from pp_resilience.inputs.files import atomic_path, read_bytes
from pp_resilience.inputs.labels import resolve_labels
from pp_resilience.inputs.limits import MAX_FILE_BYTES, MAX_HOURS, MAX_SAMPLES, MAX_TOWERS, check_limit
from pp_resilience.inputs.nets import read_net
from pp_resilience.inputs.numeric import number_column
from pp_resilience.inputs.origin import locate
from pp_resilience.inputs.tables import TableSource, read_table
from pp_resilience.inputs.text import read_text
from pp_resilience.inputs.times import time_column
from pp_resilience.inputs.writing import write_table

__all__ = [
    "MAX_FILE_BYTES",
    "MAX_HOURS",
    "MAX_SAMPLES",
    "MAX_TOWERS",
    "TableSource",
    "atomic_path",
    "check_limit",
    "locate",
    "number_column",
    "read_bytes",
    "read_net",
    "read_table",
    "read_text",
    "resolve_labels",
    "time_column",
    "write_table",
]
