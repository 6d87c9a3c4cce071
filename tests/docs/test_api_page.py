"""The Python reference is that of today's code."""

from tests.docs.api_page import PAGE, page


def test_the_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "run `make api`"
