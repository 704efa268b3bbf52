"""The page in real headless Chromium, used as an operator would use it."""

import re
import shutil
from urllib.parse import urlsplit

import numpy as np
import pytest

from stream_ar.dashboard.server import Dashboard
from stream_ar.messages import Alert, Block, End, Health, Units
from stream_ar.timebase import Clock, Timebase
from tests.dashboard.streams import processed, write

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
expect = playwright.expect

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
BLUE, ORANGE, GREEN, DARK_BLUE = (0, 114, 178), (217, 140, 0), (0, 132, 95), (86, 180, 233)

# Canvas text cannot be read back, so it is noted on its way there.
NOTE_TEXTS = """
    const fillText = CanvasRenderingContext2D.prototype.fillText;
    CanvasRenderingContext2D.prototype.fillText = function (text, ...rest) {
        if (!this.canvas.dataset.texts?.includes(text)) this.canvas.dataset.texts += "|" + text;
        fillText.call(this, text, ...rest);
    };
"""
COUNT_PIXELS = """(canvas, colour) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    let count = 0;
    for (let at = 0; at < data.length; at += 4) {
        count += data[at + 3] > 128 && colour.every((c, n) => Math.abs(data[at + n] - c) < 24);
    }
    return count;
}"""


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if found is None:
        pytest.skip("Chromium is not on PATH")
    expect.set_options(timeout=60_000)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found, args=OFFLINE)


@pytest.fixture
def dashboard():
    with Dashboard(port=0) as dashboard:
        yield dashboard


@pytest.fixture
def page(browser, dashboard):
    """A page that must raise no error, break no policy and ask nothing of any other server."""
    page = browser.new_page(viewport={"width": 1400, "height": 800})
    page.set_default_timeout(60_000)
    page.add_init_script(NOTE_TEXTS)
    faults = []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
    page.on("request", lambda sent: sent.url.startswith(dashboard.url) or faults.append(sent.url))
    page.goto(dashboard.url)
    yield page
    page.close()
    assert not faults


def canvas(page, figure):
    return page.locator(f"#{figure} .plot canvas")


def pixels(page, figure, colour):
    return canvas(page, figure).evaluate(COUNT_PIXELS, colour)


def expect_labels(page, figure, *texts):
    for text in texts:
        expect(canvas(page, figure)).to_have_attribute("data-texts", re.compile(re.escape(text)))


def test_the_whole_story_is_drawn_in_light_and_dark(page, dashboard):
    expect(page.locator("#status")).to_have_text("Waiting for data")
    write(
        dashboard,
        Timebase(0, 1_709_208_000, 0.01, Clock("datetime", zone="Z", digits=3)),
        Units(("x", "y"), ("m/s", "")),
        Health(late=3, duplicates=4),
        *processed(0, 300),
    )
    expect(page.locator("#stretch")).to_contain_text("2024-02-29 12:00:00.00 to 12:00:02.99")
    for name, text in {"lost": "60 (10%)", "late": "3", "duplicates": "4"}.items():
        expect(page.locator(f"#{name}")).to_have_text(text)
    expect_labels(page, "signal", "m/s")
    expect_labels(page, "whitened", "σ", "time (UTC)", "12:00:01", "2024-02-29")
    expect_labels(page, "density", "(m/s)²/Hz", "frequency (Hz)", "0.1")
    expect(page.locator("#density output")).to_contain_text("AR(2), peak at 6.7")
    for figure, colour in [
        ("signal", BLUE),
        ("signal", ORANGE),
        ("loss", ORANGE),
        ("whitened", GREEN),
        ("spectrogram", (33, 145, 140)),
        ("coefficients", BLUE),
        ("density", BLUE),
    ]:
        assert pixels(page, figure, colour) > 100, figure

    box = page.locator("#signal .u-over").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 149.5 / 300, box["y"] + 20)
    expect(page.locator("#signal output")).to_have_text(re.compile(r"01\.490: .* ± 2 m/s, filled"))

    page.get_by_role("button", name="Theme").click()
    page.reload()
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    expect_labels(page, "signal", "m/s")
    assert pixels(page, "signal", DARK_BLUE) > 100


def test_pause_holds_the_plots_while_the_link_goes_on(page, dashboard):
    stretch = page.locator("#stretch")
    write(dashboard, *processed(0, 2000))
    expect(stretch).to_contain_text("10.00 s to 19.99 s")
    page.get_by_role("button", name="Pause").click()
    write(dashboard, *processed(2000, 3000))
    expect(page.locator("#lost")).to_have_text("600 (10%)")
    expect(stretch).to_contain_text("10.00 s to 19.99 s")
    page.keyboard.press("Space")
    expect(stretch).to_contain_text("20.00 s to 29.99 s")


def test_zooming_fetches_finer_detail_and_the_address_keeps_the_view(page, dashboard):
    stretch = page.locator("#stretch")
    write(dashboard, *processed(0, 40_000))
    expect(stretch).to_contain_text("to 399.99 s")
    page.keyboard.press("a")
    expect(stretch).to_contain_text("40,000 samples, min and max of every 64")
    box = page.locator("#signal .u-over").bounding_box()
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.515 * box["width"], box["y"] + 20, steps=3)
    page.mouse.up()
    expect(stretch).to_have_text(re.compile(r"^(199|200)\.\d\d s to 20[56].*each one shown"))

    page.goto(dashboard.url + "#channel=y&span=400&stop=1000")
    for key, text in [("ArrowLeft", "5.00 s to 8.99 s"), ("+", "6.00 s to 7.99 s")]:
        expect(page.locator("#name")).to_have_text("y")
        page.keyboard.press(key)
        expect(stretch).to_contain_text(text)
    page.reload()
    expect(stretch).to_contain_text("6.00 s to 7.99 s")
    page.locator("#whitened .u-over").dblclick()
    expect(stretch).to_contain_text("390.00 s to 399.99 s")


def test_an_alert_leads_to_its_moment(page, dashboard):
    alerts = [Alert("y", "outlier", 2500, 50.0, "A spike."), Alert("", "silent", 7000, 5.0, "")]
    write(dashboard, *processed(0, 9000, spike=2500), *alerts, Alert("x", "noise", 8000, 6.0, ""))
    expect(page.locator("#alerts .name")).to_have_text(["x", "link", "y"])
    page.get_by_text("A spike.").click()
    expect(page.locator("#stretch")).to_contain_text("21.00 s to 30.99 s")
    expect(page.locator("#name")).to_have_text("y")
    expect_labels(page, "signal", "|40")
    page.keyboard.press("+")
    expect(page.locator("#stretch")).to_contain_text("23.00 s to 27.99 s")
    page.keyboard.press("p")
    expect(page.locator("#stretch")).to_contain_text("66.00 s to 75.99 s")
    page.get_by_label("This channel").check()
    expect(page.locator("#alerts .name")).to_have_text(["link", "y"])


def test_a_thousand_channels_by_keyboard(page, dashboard):
    names = tuple(f"sensor{number}" for number in range(1000))
    write(dashboard, *processed(0, 200, names), Alert("sensor640", "stuck", 100, 6.0, ""))
    rows = page.locator("#channels .name")
    expect(page.locator("#states")).to_contain_text("1 in alert")
    expect(rows.first).to_have_text("sensor640")
    expect(page.locator("#name")).to_have_text("sensor640")
    page.get_by_role("button", name="Next").press("Enter")
    expect(page.locator("#page")).to_have_text("Page 2 of 20")
    page.keyboard.type("/R77")
    expect(rows).to_have_count(11)
    second = rows.nth(1).text_content()
    page.keyboard.press("Enter")
    page.keyboard.press("j")
    expect(page.locator("#name")).to_have_text(second)


def test_names_units_and_alerts_stay_text(page, dashboard):
    markup = '<img src=x onerror="document.title=1"><b>&amp; #?%'
    write(
        dashboard,
        Units((markup,), (markup,)),
        *processed(0, 200, (markup,)),
        Alert(markup, markup, 100, 6.0, markup),
    )
    for place in ("#name", "#channels .name", "#alerts .name", "#alerts .kind", "#alerts .text"):
        expect(page.locator(place)).to_have_text(markup)
    assert page.locator("main img").count() == 0


def test_it_says_when_data_is_stale_and_reconnects_by_itself(page, dashboard):
    status, notice = page.locator("#status"), page.locator("#notice")
    write(dashboard, *processed(0, 500))
    expect(status).to_have_text("Stale")
    expect(notice).to_contain_text("no sample has come for")
    page.get_by_role("button", name="Pause").click()
    dashboard.close()
    expect(status).to_have_text("Disconnected")
    expect(notice).to_contain_text("Reconnecting")
    with Dashboard(port=urlsplit(dashboard.url).port) as again:
        write(again, *processed(0, 700, ("other",)), End(700))
        expect(status).to_have_text("Stream ended")
        expect(notice).to_be_hidden()
        expect(page.locator("#name")).to_have_text("other")
        expect(page.locator("#stretch")).to_contain_text("0.00 s to 6.99 s")


def test_any_scale_is_drawn_with_short_labels(page, dashboard):
    write(dashboard, *processed(0, 300, ("strain",), scale=1e-21))
    expect_labels(page, "signal", "value ×10⁻²¹")
    assert pixels(page, "signal", BLUE) > 1000
    write(dashboard, *processed(0, 300, ("counter",), offset=1e12 + 50))
    expect_labels(page, "signal", "value + 1e12", "|48|50|52")
    assert pixels(page, "signal", BLUE) > 1000
    for name, values in {
        "constant": [7.0] * 50,
        "single": [0.0],
        "huge": [1.7e308, -1.7e308],
        "lost": [np.nan] * 50,
    }.items():
        dashboard.write(Block(values, channels=[name]))
        expect(page.locator("#name")).to_have_text(name)
    expect(page.locator("#signal .plot")).to_have_attribute("data-empty", re.compile("lost"))


def test_a_phone_has_everything_in_one_column(page, dashboard):
    page.set_viewport_size({"width": 360, "height": 700})
    write(dashboard, *processed(0, 500, ("a very long name " * 20, "y")))
    expect(page.locator("#stretch")).to_contain_text("500 samples")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    for figure in ("signal", "whitened", "spectrogram", "coefficients", "density"):
        box = canvas(page, figure).bounding_box()
        assert 300 < box["width"] < 360
        assert box["height"] > 90
