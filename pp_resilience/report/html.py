"""HTML from templates that escape every value, and a result's display in a notebook."""

from functools import cache

import jinja2

from ..planning.cautions import cautions_in
from ..result import Result
from .items import Answer, Chart, Comparison, Fact, Headline, Table, Text, of_type
from .tables import as_text
from .views import view_of
from .wording import Names, amount

_NOTEBOOK_ROWS = 6


@cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["amount"] = amount
    return environment


def notebook_html(result: Result) -> str:
    """The finding, the main figures and the head of the main table. It has no script and no image."""
    view = view_of(result)
    names = Names()
    items = list(view.items(result, names))
    tables = [table for table in of_type(items, Table) if table.section and len(table.frame)]
    template = templates().get_template("notebook.html")
    return template.render(
        title=view.title,
        cautions=cautions_in(result.notes),
        headlines=of_type(items, Headline),
        facts=[*of_type(items, Answer), *of_type(items, Fact)],
        comparisons=of_type(items, Comparison),
        sentences=[each for text in of_type(items, Text) for each in text.sentences][:_NOTEBOOK_ROWS],
        tables=[as_text(table, names, _NOTEBOOK_ROWS) for table in tables[:1]],
        kinds=[chart.kind for chart in of_type(items, Chart)],
        notes=result.notes,
    )
