"""Charts, notebook displays and the HTML report."""

from .html import notebook_html
from .page import write_report
from .plotting import plot_result

__all__ = ["notebook_html", "plot_result", "write_report"]
