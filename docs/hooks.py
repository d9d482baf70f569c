"""What MkDocs does besides building the pages: see mkdocs.yml."""

import inspect
import re
from importlib import resources
from pathlib import Path

from griffe import Extension
from mkdocs.structure.files import File

import pp_resilience as ppr

_KINDS = {"reference/functions.md": inspect.isfunction, "reference/classes.md": inspect.isclass}
_FULL_PATH = "\n    options: {show_root_full_path: true}"
_LINK = re.compile(r"\[([^\]]+)\]\((\.\./[^)#]+)[^)]*\)")


def on_files(files, config):
    """Formulas are set by a MathJax that comes with the site."""
    script = resources.files("mathjax") / "static/mathjax/es5/tex-svg-full.js"
    files.append(File.generated(config, "assets/tex-svg-full.js", abs_src_path=str(script)))
    return files


def on_page_markdown(markdown, page, config, **_):
    if is_listed := _KINDS.get(page.file.src_uri):
        return "\n\n".join([markdown, *_entries(is_listed)])

    def within_site(link):
        """The rest of the repository is not part of the site, so a link to it becomes a path."""
        docs = Path(config.docs_dir)
        target = (Path(page.file.abs_src_path).parent / link[2]).resolve()
        is_outside = target.exists() and not target.is_relative_to(docs)
        return f"{link[1]} (`{target.relative_to(docs.parent).as_posix()}`)" if is_outside else link[0]

    return _LINK.sub(within_site, markdown)


class DefaultValues(Extension):
    """Shows a public function's defaults as values, where its source has the name of a constant."""

    def on_function_instance(self, *, func, **_):
        function = getattr(ppr, func.name, None) or getattr(ppr.hazard, func.name, None)
        if inspect.isfunction(function) and func.path == f"{function.__module__}.{func.name}":
            for name, parameter in inspect.signature(function).parameters.items():
                if (
                    parameter.default is not parameter.empty and name in func.parameters
                ):  # an overload may lack it
                    func.parameters[name].default = repr(parameter.default)


def _entries(is_listed):
    """Every public name, so that the reference cannot fall behind the package."""
    for module in (ppr, ppr.hazard):
        for name in sorted(module.__all__):
            if is_listed(getattr(module, name)) and (module is ppr or name not in ppr.__all__):
                yield f"::: {module.__name__}.{name}" + _FULL_PATH * (module is not ppr)
