import pytest

import peeropt
from support.lab import NAMES, awkward_dispatch, crash
from support.runs import command

pytestmark = pytest.mark.long
FAULTS = [{"type": "drop", "probability": 0.3, "at_round": 20}, crash(NAMES[0], 30, 1)]
CUT_OFF = """() => [...document.querySelectorAll("svg text")].filter(text => text.checkVisibility()).filter(text => {
    const inner = text.getBoundingClientRect(), outer = text.closest("svg").getBoundingClientRect();
    return inner.left < outer.left - 3 || inner.right > outer.right + 3 || inner.bottom > outer.bottom + 3;
}).map(text => text.textContent)"""

OFF_THE_SIDE = """() => [...document.querySelectorAll("td, svg, dl div")]
    .filter(each => each.getBoundingClientRect().right > innerWidth).length"""
TEXT_HEIGHT = """() => Math.min(...[...document.querySelectorAll("svg.narrow")].map(
    svg => 8 * svg.getBoundingClientRect().width / svg.viewBox.baseVal.width))"""
"""In pixels, of the smallest text of a plot."""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("runs") / name for name in NAMES[:2]]
    for folder, faults in zip(folders, (FAULTS, []), strict=True):
        peeropt.solve(awkward_dispatch()[0], runtime="sim", faults=faults, check=True, out=folder)
    return folders


@pytest.mark.parametrize(("count", "names"), [(1, NAMES), (2, NAMES[:2])])
def test_a_report_works_offline_in_a_browser(browser, runs, tmp_path, count, names):
    path = tmp_path / "report.html"
    assert command("report", *runs[:count], "--out", path).returncode == 0
    page, requests, complaints = browser.new_context(offline=True).new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(path.as_uri())
    assert requests == [path.as_uri()] and not complaints
    assert "converged" in page.inner_text("h1")
    assert set(names) <= set(page.locator("svg text").all_text_contents())
    assert page.locator("b, i, u, script").count() == 0
    plots = page.locator("svg:visible").all()
    assert len(plots) >= 6 and all(plot.bounding_box()["height"] > 200 for plot in plots)
    assert page.evaluate(CUT_OFF) == []
    for kind, start in (("PDF", b"%PDF"), ("PNG", b"\x89PNG")):
        with page.expect_download() as download:
            page.get_by_role("link", name=kind).first.click()
        assert download.value.path().read_bytes().startswith(start)
    assert "<span>" not in page.inner_text("body")
    page.set_viewport_size({"width": 390, "height": 700})
    assert page.evaluate(OFF_THE_SIDE) == 0 and page.evaluate(CUT_OFF) == []
    assert page.locator("svg:visible").count() == len(plots) and page.evaluate(TEXT_HEIGHT) >= 9.5
