"""Every public call explains each argument and its result, and the source says what its arguments are."""

import ast
import inspect
from collections import Counter
from pathlib import Path

import griffe
import pytest

import quakelazy as ql


def public_calls():
    items = {name: getattr(ql, name) for name in ql.__all__}
    items |= {f"plot.{name}": getattr(ql.plot, name) for name in ql.plot.__all__}
    calls = {}
    for name, item in items.items():
        if inspect.isclass(item) and not issubclass(item, Exception):
            calls[name] = item
            methods = inspect.getmembers(item, inspect.isroutine)
            calls |= {f"{name}.{method}": value for method, value in methods if not method.startswith("_")}
        elif inspect.isroutine(item):
            calls[name] = item
    return calls


def faults(call):
    """What the call's NumPy-style docstring lacks."""
    parsed = griffe.Docstring(inspect.getdoc(call) or "").parse("numpy", warnings=False)
    sections = {section.kind.value: section.value for section in parsed}
    signature = inspect.signature(call)
    arguments = [name for name in signature.parameters if name != "self"]
    entries = sections.get("parameters", [])
    described = [entry.name.lstrip("*") for entry in entries]

    found = []
    if not parsed or parsed[0].kind.value != "text" or not parsed[0].value:
        found.append("no summary")
    if any(section.kind.value == "text" and ">>>" in section.value for section in parsed):
        found.append("an example stands outside the Examples section")
    if described != arguments:
        found.append(f"Parameters has {described}, the signature {arguments}")
    for entry in entries:
        if not entry.description.strip():
            found.append(f"{entry.name} is not explained")
        if not entry.annotation and not entry.name.startswith("*"):
            found.append(f"{entry.name} has no type")
    gives_a_result = not inspect.isclass(call) and signature.return_annotation not in (None, "None")
    if gives_a_result and not any(entry.description.strip() for entry in sections.get("returns", [])):
        found.append("no Returns section that explains the result")
    return found


CALLS = public_calls()


@pytest.mark.parametrize("name", CALLS)
def test_a_public_call_explains_its_arguments_and_result(name):
    assert faults(CALLS[name]) == []


def test_the_check_finds_what_is_missing():
    def call(events, *, mc, step) -> float:
        """A summary that names events, mc and step.

        Parameters
        ----------
        events : frame
        mc
            The least magnitude.
        """

    assert faults(call) == [
        "Parameters has ['events', 'mc'], the signature ['events', 'mc', 'step']",
        "events is not explained",
        "mc has no type",
        "no Returns section that explains the result",
    ]


def test_under_five_percent_of_arguments_are_any():
    annotated = 0
    vague = Counter()
    package = Path(ql.__file__).parent
    for file in package.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.arg) and node.annotation is not None:
                annotated += 1
                if "Any" in ast.unparse(node.annotation).strip("'").removeprefix("typing.").split(" | "):
                    vague[str(file.relative_to(package))] += 1
    assert vague.total() < 0.05 * annotated, f"{vague.total()} of {annotated}; most in {vague.most_common(10)}"
