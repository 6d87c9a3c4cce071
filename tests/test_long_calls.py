"""Nobody can check seven values in a row by eye, so a long call names them."""

import ast

from tests.test_dependencies import FOLDERS, ROOT

MOST_BY_POSITION = 6
# Other people's functions that take no keywords.
WITHOUT_KEYWORDS = {"addRows"}


def long_calls(source):
    return [
        node.lineno
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call)
        and len(node.args) > MOST_BY_POSITION
        and getattr(node.func, "attr", None) not in WITHOUT_KEYWORDS
    ]


def test_no_call_in_the_source_passes_seven_arguments_by_position():
    assert long_calls("f(1, 2, 3, 4, 5, 6, g=7)\nf(a.b(1, 2, 3, 4, 5, 6, 7))") == [2]
    files = [
        path.relative_to(ROOT).as_posix()
        for package, folder in FOLDERS.items()
        for path in (ROOT / folder / package).rglob("*.py")
    ]
    assert len(files) > 100
    assert [f"{file}:{line}" for file in files for line in long_calls((ROOT / file).read_bytes())] == []
