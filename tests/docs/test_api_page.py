"""The Python reference is that of today's code."""

import re

from tests.docs.api_page import NO_DOCSTRING, PAGE, page


def test_the_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "run `make api`"


def test_every_public_name_and_method_has_a_docstring():
    lacking = [
        (section.partition("\n")[0], line.partition("(")[0])
        for section in re.split(r"(?m)^##+ ", page())
        for line in section.splitlines()
        if NO_DOCSTRING in line
    ]
    assert lacking == []
