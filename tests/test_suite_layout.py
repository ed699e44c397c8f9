"""What tests share is in tests/support, so that any test module can be changed or removed alone."""

import ast

from tests.support.paths import REPOSITORY


def imported_names(path):
    """The dotted name of everything that a file imports."""
    package = path.relative_to(REPOSITORY).parent.parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = package[: len(package) + 1 - node.level] if node.level else ()
            yield from (".".join(filter(None, [*parents, node.module, alias.name])) for alias in node.names)


def forbidden_imports(folder, *prefixes):
    files = list((REPOSITORY / folder).rglob("*.py"))
    assert files
    return [(path.name, name) for path in files for name in imported_names(path) if name.startswith(prefixes)]


def test_tests_import_neither_each_other_nor_the_benchmarks():
    assert forbidden_imports("tests", "tests.test_", "tests.conftest", "benchmarks") == []


def test_the_benchmarks_import_no_test_module():
    assert forbidden_imports("benchmarks", "tests.test_", "tests.conftest") == []
