"""What `help()` shows of each public class, method and function."""

import importlib
import inspect
import re

import pytest

import gpusketch as gs

MODULES = ["gpusketch", *(f"gpusketch.{n}" for n in ("datasketches", "dask", "plot", "sklearn"))]
# These return whatever class a file, a template or a caller's function has, which no type can say.
RETURN_ANY_CLASS = {"from_bytes", "load", "loads", "GroupBy.template", "GroupBy.__getitem__"}


def _is_ours(function):
    return getattr(function, "__module__", "").startswith("gpusketch")


def public_objects(module_names):
    """Each class, and each function and property that gpusketch defines, with a name for it."""
    found = {}
    for module in map(importlib.import_module, module_names):
        for name in module.__all__:
            if not _is_ours(member := getattr(module, name)):  # one is scikit-learn's own
                continue
            found[name] = member
            if not inspect.isclass(member) or issubclass(member, tuple | Exception):
                continue
            for attribute in dir(member):
                value = getattr(member, attribute)
                function = value.fget if isinstance(value, property) else value
                is_public = attribute[0] != "_" or attribute in ("__call__", "__getitem__")
                if is_public and inspect.isroutine(function) and _is_ours(function):
                    found[f"{name}.{attribute}"] = value
    return found


def _sections(docstring):
    parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", docstring)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def _described(section):
    entries = re.findall(r"(?m)^(\S.*)\n +\S", section)
    return {name.strip("*") for entry in entries for name in entry.partition(" :")[0].split(", ")}


def _is_untyped(annotation):
    return annotation in (inspect.Signature.empty, "Any", "Any | None")


def faults_in_help(name, member):
    """What a reader of `help(member)` would miss."""
    function = member.fget if isinstance(member, property) else member
    docstring = vars(member).get("__doc__") if inspect.isclass(member) else inspect.getdoc(member)
    if not docstring:
        return ["no docstring"]
    if inspect.isclass(member) and (issubclass(member, tuple | Exception) or _is_protocol(member)):
        return []
    sections, signature = _sections(inspect.cleandoc(docstring)), inspect.signature(function)
    parameters = {n: p for n, p in signature.parameters.items() if n != "self"}
    described = _described(sections.get("Parameters", ""))
    faults = [f"{n} is not described" for n in parameters.keys() - described]
    faults += [f"{n} is described, but is no parameter" for n in described - parameters.keys()]
    named = (p for p in parameters.values() if p.kind != p.VAR_KEYWORD)
    faults += [f"{p.name} has no type" for p in named if _is_untyped(p.annotation)]
    if inspect.isclass(member):
        return faults + ["no example"] * ("Examples" not in sections)
    if _is_untyped(signature.return_annotation) and name not in RETURN_ANY_CLASS:
        faults.append("the result has no type")
    has_result = signature.return_annotation != "None" and not isinstance(member, property)
    if has_result and not {"Returns", "Yields"} & sections.keys():
        faults.append("the result is not described")
    is_abstract = _is_protocol(getattr(gs, name.partition(".")[0], None))
    if parameters and "Raises" not in sections and not is_abstract:
        faults.append("the errors are not described")
    return faults


def _is_protocol(member):
    return getattr(member, "_is_protocol", False)


@pytest.mark.parametrize(
    ("name", "member"),
    [pytest.param(*item, id=item[0]) for item in public_objects(MODULES).items()],
)
def test_help_gives_parameters_types_result_and_errors(name, member):
    assert faults_in_help(name, member) == []


def test_gaps_are_found():
    def scale(x: "Any", factor: "float") -> "float":  # noqa: F821
        """Multiply.

        Parameters
        ----------
        x, y
            Numbers.
        """

    assert sorted(faults_in_help("scale", scale)) == [
        "factor is not described",
        "the errors are not described",
        "the result is not described",
        "x has no type",
        "y is described, but is no parameter",
    ]
