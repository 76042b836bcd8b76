"""A Sphinx extension that lays out the docstrings, and links the manual's names to them."""

import inspect
import re
from typing import Protocol

from docutils import nodes
from sphinx import addnodes
from sphinx.ext.autosummary import import_by_name

MODULES = ["gpusketch", *(f"gpusketch.{n}" for n in ("datasketches", "typing", "sklearn", "torch"))]
FIRST = ["from_error", "update", "fit", "transform", "forward"]
COMMON = ["merge", "subtract", "clear", "copy", "to", "save", "to_bytes"]
SPECIAL = ["__call__", "__getitem__"]


def _is_ours(cls, name):
    """Whether gpusketch defines this member, and not scikit-learn, PyTorch or Python."""
    owner = next((base for base in cls.__mro__ if name in vars(base)), object)
    is_added_by_sklearn = re.fullmatch(r"set_\w+_request", name)
    return owner.__module__.startswith("gpusketch") and not is_added_by_sklearn


def members_of(class_name):
    """A class's public members, inherited ones included, under headings and in reading order."""
    cls = import_by_name(class_name)[1]
    if issubclass(cls, tuple):  # its docstring lists the fields
        return {}
    names = [n for n in dir(cls) if (n[0] != "_" or n in SPECIAL) and _is_ours(cls, n)]
    methods = [n for n in names if inspect.isroutine(getattr(cls, n))]
    own = [n for n in FIRST if n in methods] + [n for n in methods if n not in FIRST + COMMON]
    return {
        "methods": own + [n for n in COMMON if n in methods],
        "properties": [n for n in names if isinstance(getattr(cls, n), property)],
        "constants": [
            n for n in names if n not in methods and not isinstance(getattr(cls, n), property)
        ],
    }


def _add_template_helpers(app, config):
    config.autosummary_context["members_of"] = members_of


class _Unquoted(str):
    def __repr__(self):
        return str(self)


def _signature_as_written(app, what, name, obj, options, signature, result):
    """Show `KeysLike` and `NDArray[np.int64]`, which autodoc would spell out in full."""
    if what not in ("class", "function", "method") or signature is None:
        return None
    if what == "class" and (issubclass(obj, tuple | Exception) or Protocol in obj.__bases__):
        return "", None
    found = inspect.signature(obj.__init__ if what == "class" else obj)
    parameters = [
        p.replace(annotation=_unquoted(p.annotation), default=_default(p.default))
        for p in found.parameters.values()
        if p.name not in ("self", "cls")
    ]
    returns = found.return_annotation
    is_shown = what != "class" and returns is not found.empty
    return str(inspect.Signature(parameters)), returns if is_shown else None


def _unquoted(annotation):
    return _Unquoted(annotation) if isinstance(annotation, str) else annotation


def _default(value):
    is_numpy_type = isinstance(value, type) and value.__module__ == "numpy"
    return _Unquoted(f"np.{value.__name__}") if is_numpy_type else value


def _keep_colons(app, what, name, obj, options, lines):
    """Napoleon reads an attribute's docstring as "type: text". Give it an empty type to find."""
    if what in ("attribute", "data", "property") and lines:
        lines[0] = f": {lines[0]}"


def _escape(match):
    """Escape a bar, or part a span of code from the letters and symbols that touch it."""
    if match["code"] is None:
        return r"\|"
    before = match.string[match.start() - 1 : match.start()]
    after = match.string[match.end() : match.end() + 1]
    left, right = (r"\ " if c.isalnum() or not c.isascii() else "" for c in (before, after))
    return left + match["code"] + right


def _escape_maths(app, what, name, obj, options, lines):
    """Let docstrings write |x| and ⌈1/`eps`⌉, which read well in `help()` but are not reST."""
    is_example = False
    for i, line in enumerate(lines):
        is_example = line.lstrip().startswith(">>>") or (is_example and bool(line.strip()))
        if not is_example:
            lines[i] = re.sub(r"(?P<code>(`+).*?\2)|\|", _escape, line)


def _link_names_in_markdown(app, doctree):
    """Make `KLL`, `KLL.rank` or `gs.load` a link on the site, while it stays plain Markdown."""
    if app.env.doc2path(app.env.docname).suffix != ".md":
        return
    for code in list(doctree.findall(nodes.literal)):
        if isinstance(code.parent, nodes.paragraph):
            target = code.astext().partition("(")[0]
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            code.replace_self(link)
            link += code


def _find_public_name(app, env, node, content):
    """Look for a name in each public module. A bare lower-case word is more often a parameter."""
    if node.get("refdomain") != "py":
        return None
    target = re.sub(r"^gs\.", "gpusketch.", node["reftarget"])
    candidates = [target]
    if target[:1].isupper() or "_" in target:
        candidates += [f"{module}.{target}" for module in MODULES]
    python = env.get_domain("py")
    for name in candidates:
        if name in python.objects:
            page = node.get("refdoc", env.docname)
            return python.resolve_xref(env, page, app.builder, "obj", name, node, content)
    return None


def setup(app):
    app.connect("config-inited", _add_template_helpers)
    app.connect("autodoc-process-docstring", _keep_colons, priority=400)  # before Napoleon
    app.connect("autodoc-process-docstring", _escape_maths)
    app.connect("autodoc-process-signature", _signature_as_written)
    app.connect("doctree-read", _link_names_in_markdown)
    app.connect("missing-reference", _find_public_name)
    return {"parallel_read_safe": True}
