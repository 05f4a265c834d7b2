"""The package's own words: a class name means one thing, and a note keeps its values apart from its wording."""

import ast
import collections

from tests.conftest import ROOT

TREES = {path: ast.parse(path.read_text()) for path in (ROOT / "quakelazy").rglob("*.py")}


def test_no_class_name_means_two_things():
    classes = [node for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    counts = collections.Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_note_has_values_in_its_kind():
    formatted = [
        f"{path.name}:{node.lineno}"
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") == "warn"
        and isinstance(node.args[0], ast.JoinedStr)
    ]
    assert formatted == []
