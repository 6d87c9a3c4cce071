"""Reads a report as a person or a browser would."""

import html
import json
import re
from pathlib import Path
from xml.etree import ElementTree


def words(folder):
    body = (folder / "report.html").read_text().partition("<main>")[2].partition("</main>")[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def charts(folder):
    """Each chart's figures by its title, then by the view's name."""
    text = (folder / "report.html").read_text()
    assert "Not drawn" not in words(folder)
    figures = json.loads(re.search(r'id="figures">(.*?)</script>', text)[1])
    found = {}
    for block, views in zip(re.findall(r"<figure>(.*?)</figure>", text, re.S), figures, strict=True):
        title, *names = map(html.unescape, re.findall(r"<(?:h3|option)>(.*?)</", block))
        found[title] = dict(zip(names, views, strict=True))
    return found


def trace(figure, name):
    return next(each for each in figure["data"] if each.get("name") == name)


def assert_opens_offline(tab, folder):
    """Every figure is drawn, with its data inside its axes."""
    address = (folder / "report.html").as_uri()
    tab.requests.clear()
    tab.page.goto(address)
    tab.page.wait_for_selector("body[data-drawn]")
    outside = tab.page.evaluate(
        """() => [...document.querySelectorAll(".plot")].flatMap((plot) => plot._fullData.filter((trace) => {
            const axis = plot._fullLayout[trace.yaxis.replace("y", "yaxis")];
            const [low, high] = [...axis.range].sort((a, b) => a - b);
            return axis.type === "linear" && trace.y.some((y) => y !== null && (y < low || y > high));
        }).map((trace) => trace.name))"""
    )
    assert (outside, tab.errors) == ([], [])
    assert [url for url in tab.requests if not url.startswith(("data:", "blob:"))] == [address]


def saved_svg(tab, title):
    """The texts in the file that a figure's button saves."""
    figure = tab.page.locator("figure", has=tab.page.get_by_role("heading", name=title, exact=True))
    with tab.page.expect_download() as download:
        figure.get_by_role("button", name="Save SVG").click()
    assert download.value.suggested_filename.endswith(".svg")
    root = ElementTree.fromstring(Path(download.value.path()).read_bytes())
    return ["".join(text.itertext()) for text in root.iter("{http://www.w3.org/2000/svg}text")]
