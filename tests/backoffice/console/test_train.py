"""The tabs of one train."""

import json

import pytest
from playwright.sync_api import expect

from tests.backoffice.console import scene
from tests.backoffice.console.browser import chart, rows, traces
from tests.support import xml

SPEED, TIME = "Speed over distance", "Time over distance"


def test_the_journey_is_drawn_and_follows_reports_and_a_new_jp(line, new_tab):
    device = line.connect()
    scene.report(device, 60, 1500, 70)
    page = new_tab(line).open(scene.PAGE)
    calls = rows(page, "Timetable")
    expect(calls.locator("th")).to_have_text(["Arvenau", "Brelitz", "Corvenbach", "Dornhelm", "Eschgrund"])
    assert calls.nth(1).locator("td").all_text_contents() == ["8.7", "Stop", "08:06:00", "08:07:00"]
    drawn = traces(page, SPEED)
    assert (drawn["Line speed"]["x"][4], drawn["Line speed"]["y"][4]) == (1.4, 80)
    assert max(drawn["Line speed"]["y"]) == 120
    assert min(drawn["Gradient"]["y"]) < 0 < max(drawn["Gradient"]["y"])
    assert drawn["Stop"]["x"] == [0.52, 8.72, 14.28, 20.72, 30.12]
    assert (drawn["Train"]["x"], drawn["Train"]["y"], drawn["Restriction"]["x"]) == ([1.5], [70], [])

    scene.report(device, 700, 10000, 95)
    line.push(scene.delayed_jp())
    expect(rows(page, "Restrictions")).to_contain_text("Track works")
    expect(page.locator("[aria-current=step]")).to_contain_text("Corvenbach")
    expect(calls.nth(1)).to_contain_text("08:10:00+3 min")
    expect(page.locator(".legend").last).to_contain_text("Planned")
    drawn = traces(page, SPEED)
    assert (drawn["Restriction"]["x"], drawn["Restriction"]["y"]) == ([24, 25.2, None], [60, 60, None])
    assert (drawn["Reported"]["x"], drawn["Reported"]["y"]) == ([1.5, 10], [70, 95])
    times = {name: [each[11:] for each in trace["y"]] for name, trace in traces(page, TIME).items()}
    assert times["Reported"] == ["08:01:00", "08:11:40"]
    assert (times["Planned"][-1], times["JP"][-1]) == ("08:26:00", "08:29:00")


def test_without_a_gradient_nothing_lies_over_the_low_speeds(loaded, new_tab):
    loaded.connect().tell(xml.report(xml.position("A", 1500, 10)))
    page = new_tab(loaded).open(scene.PAGE)
    assert "Gradient" not in traces(page, SPEED)
    expect(chart(page, SPEED).locator(".cartesianlayer .subplot")).to_have_count(1)


def test_decisive_gradients_are_drawn_for_the_trains_direction(gateway, new_tab):
    areas = "".join(
        f'<DecisiveGradientArea startEndQualifier="StartsEnds" startLocation="{start}" endLocation="{end}"'
        f' gradientValue="{value}" gradientDirection="{slope}" directionOfApplicationOnSP="{way}"/>'
        for start, end, value, slope, way in [
            (1000, 3000, 12, "Uphill", "Both"),
            (4000, 0, 6, "Downhill", "Nominal"),
            (5000, 6000, 9, "Uphill", "Reverse"),
        ]
    )
    context = f"</SP_Points><SP_ContextInformation>{areas}</SP_ContextInformation>"
    for profile in (xml.sp().replace("</SP_Points>", context), xml.tc(), xml.jp(route="A")):
        gateway.push(profile)
    page = new_tab(gateway).open(scene.PAGE)
    drawn = traces(page, SPEED)["Decisive gradient"]
    assert (drawn["x"], drawn["y"]) == ([1, 3, None, 4, 4, None], [12, 12, None, -6, -6, None])
    expect(page.get_by_text("No line speed")).not_to_contain_text("gradient")


def test_a_chart_zooms_by_dragging_and_keeps_that_over_an_update(line, new_tab):
    page = new_tab(line).open(scene.PAGE)
    traces(page, TIME)
    plot = chart(page, SPEED)
    box = plot.bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 150)
    page.mouse.down()
    page.mouse.move(box["x"] + 700, box["y"] + 150, steps=4)
    page.mouse.up()
    expect(plot.locator(".annotation")).to_have_text(["Corvenbach", "Brelitz"])
    scene.report(line.connect(), 700, 10000, 95)
    expect(page.locator(".legend").first).to_contain_text("Train")
    expect(plot.locator(".annotation")).to_have_count(2)
    page.get_by_role("button", name="Whole journey").click()
    expect(plot.locator(".annotation")).to_have_count(5)


def test_any_two_versions_are_compared(line, new_tab):
    page = new_tab(line).open(f"{scene.PAGE}/versions")
    expect(page.get_by_text("Nothing to compare yet")).to_be_visible()
    line.push(scene.delayed_jp())
    changes = rows(page, "Changes").locator("td")
    expect(changes.first).to_have_text("Brelitz: leaves 3 min later, at 08:10.")
    expect(changes.last).to_contain_text("New: Speed restriction of 60 km/h from km 24.0 to km 25.2")
    page.get_by_role("combobox").first.select_option(label="version 2")
    expect(page.get_by_text("No difference")).to_be_visible()
    page.get_by_role("combobox").last.select_option(label="version 1")
    expect(changes.last).to_contain_text("Lifted: Speed restriction")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download version 1").click()
    assert 'JP_Version="1"' in download.value.path().read_text()


def test_the_exchange_is_a_sequence_whose_messages_open(line, new_tab):
    device = line.connect()
    device.fetch_jp()
    for second in range(30):
        scene.report(device, second, 600 + second, 20)
    page = new_tab(line).open(f"{scene.PAGE}/messages")
    titles = page.locator("summary strong")
    expect(titles).to_have_text(["B2G_StatusReport", "G2B_MessageResponse"] * 30)
    page.get_by_role("button", name="Show earlier").click()
    expect(titles).to_have_count(64)
    page.get_by_label("Status reports").uncheck()
    expect(titles).to_have_text(
        ["JP_Request", "JourneyProfile", "DAS_HandshakeRequest", "DAS_HandshakeAcknowledgement"]
    )
    titles.nth(1).click()
    expect(page.locator("pre")).to_contain_text('<TP_ID_Reference TP_ID="ESC-1-E"/>')

    # Nothing moves under the eyes of someone who reads.
    device.ask(xml.sp_request("ARV-1"))
    news = page.get_by_role("button", name="Show 1 new")
    expect(news).to_be_visible()
    expect(titles).to_have_count(4)
    news.click()
    expect(page.locator("summary").first).to_contain_text("SP_Request ARV-1")
    with page.expect_download() as download:
        page.get_by_role("button", name="Export for replay").click()
    first = json.loads(download.value.path().read_text().splitlines()[0])
    assert first["topic"] == device.topic("B2G")


@pytest.mark.parametrize("edition", ["2.01", "4.00"])
def test_a_text_reaches_the_driver_and_shows_its_receipt(line, new_tab, edition):
    device = line.connect(edition=edition)
    if edition == "4.00":
        device.ftc_handshake()
    page = new_tab(line).open(f"{scene.PAGE}/texts")
    page.get_by_label("Text to the driver").fill("Halt in Brelitz, Gleis 2 für Sie")
    page.get_by_role("button", name="Send").click()
    expect(page.get_by_role("status")).to_have_text("Sent to tablet.")
    device.answer(device.take("PlaintextMessage"))
    assert "Halt in Brelitz, Gleis 2 für Sie".encode() in device.messages[-1].payload
    expect(page.locator(".texts li")).to_contain_text("tablet Acknowledged")

    page.get_by_role("link", name="Devices").click()
    expect(rows(page, "Sessions").first).to_contain_text(edition)
    expect(rows(page, "Deliveries")).to_contain_text(["PlaintextMessage"])
    page.get_by_role("link", name="Messages").click()
    expect(page.locator("summary").nth(1)).to_contain_text("PlaintextMessage Halt in Brelitz")


def test_what_is_missing_is_named(gateway, new_tab):
    tab = new_tab(gateway, "status of 404")
    page = tab.open(scene.PAGE)
    expect(page.get_by_text("The gateway does not know this train")).to_be_visible()
    for name, words in {
        "JP versions": "Nothing to compare yet",
        "Messages": "No messages",
        "Devices": "No device is connected",
        "Texts": "No texts",
        "Journey": "This train has no JP",
    }.items():
        page.get_by_role("link", name=name).click()
        expect(page.get_by_text(words)).to_be_visible()
    gateway.push(xml.jp())
    expect(page.get_by_text("The gateway lacks 3 segment profiles")).to_be_visible()
    expect(page.get_by_text("Nothing to draw")).to_have_count(2)
    gateway.push(xml.journey())
    expect(page.get_by_text("No line speed: it is read from StaticSpeedProfile")).to_contain_text(
        "No gradient"
    )
    assert traces(page, TIME)["JP"]["x"] == [1, 9, 11, 19, 21, 29]
    tab.open("#/nowhere")
    expect(page.get_by_text("There is no such page")).to_be_visible()


def test_a_held_jp_a_driver_out_of_reach_and_an_old_position_are_shown(loaded, new_tab):
    device = loaded.connect()
    device.report_mode("GoA2")
    device.tell(xml.report(xml.position()))
    loaded.push(xml.jp(2, route="AD"))
    loaded.skip(400)
    page = new_tab(loaded).open(f"{scene.PAGE}/devices")
    expect(page.locator(".heading")).to_contain_text("JP version 2 is held for lack of SP 9901/D version 1.0")
    for text in ("2 Held", "km 1.0 Old", "ATO"):
        expect(page.locator(".facts")).to_contain_text(text)
    expect(rows(page, "Sessions")).to_contain_text("GoA2 Out of reach")
