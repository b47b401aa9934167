"""The times of a journey's timetable."""

from playwright.sync_api import expect

from tests.backoffice.console import scene
from tests.backoffice.console.browser import chart, rows, traces
from tests.support import xml

TIME = "Time over distance"


def test_the_timetable_is_in_local_time_where_the_sps_give_it(gateway, new_tab):
    a, b = (xml.sp(name).replace("SP_Length", 'UTC_Offset="60" SP_Length') for name in "AB")
    summer = xml.jp().replace("TP_StopSkipPass", 'daylightSaving="true" TP_StopSkipPass', 3)
    gateway.push(xml.payload(summer, a, b, xml.sp("C"), xml.tc()))
    page = new_tab(gateway).open(scene.PAGE)
    arrivals = ["10:00:00", "10:05:00", "10:10:00", "09:15:00 UTC+01:00", "08:20:00 UTC", "08:25:00 UTC"]
    expect(rows(page, "Timetable").locator("td:nth-of-type(3)")).to_have_text(arrivals)
    expect(page.get_by_text("2027-03-02, UTC+02:00")).to_be_visible()
    assert [each[11:16] for each in traces(page, TIME)["JP"]["y"]][::5] == ["10:00", "10:25"]
    expect(chart(page, TIME)).to_contain_text("Time (UTC+02:00)")
