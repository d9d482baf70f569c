"""Charts, notebook displays, the HTML report and its workbook."""

from .html import notebook_html
from .page import write_report
from .plotting import plot_result
from .workbook import write_workbook

__all__ = ["notebook_html", "plot_result", "write_report", "write_workbook"]
