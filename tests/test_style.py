import ast
import re
from collections import Counter

from tests.processes import ROOT

SOURCES = [
    path
    for root in ("shared", "services")
    for path in (ROOT / root).rglob("*.py")
    if "_pb2" not in path.name
]


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in SOURCES)
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_each_tuning_constant_of_the_mathematics_has_a_reason_beside_it():
    bare = []
    for path in SOURCES:
        if {"radio", "rrm", "ckm", "preflight"} & {*path.relative_to(ROOT).parts}:
            lines = path.read_text().splitlines()
            for before, line, after in zip(lines, lines[1:], [*lines[2:], ""], strict=False):
                is_constant = re.match(r"_[A-Z][A-Z_, ]* = \(?-?\d[^#]*$", line)
                if is_constant and not before.startswith("#") and not after.startswith('"""'):
                    bare.append(f"{path.name}: {line}")
    assert bare == []
