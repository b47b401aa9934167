"""An archive that is dropped on the console."""

from playwright.sync_api import expect

from tests.support import xml
from tests.support.wrappings import zipped


def test_an_archive_is_checked_and_pushed_as_one(loaded, new_tab):
    page = new_tab(loaded, "status of 422").open("#/files")

    def choose(files):
        archive = {"name": "day.zip", "mimeType": "application/zip", "buffer": zipped(files)}
        page.get_by_label("Drop SFERA files here").set_input_files(archive)

    choose({"JP.xml": xml.jp(), "bad.xml": "<unfinished"})
    expect(page.locator(".file")).to_contain_text("bad.xml: not well-formed XML")
    choose({"JP.xml": xml.jp(), "SP.xml": xml.sp("A", length=9100)})
    expect(page.locator(".file")).to_contain_text("2 files")
    page.get_by_label("Give each JP the next version").check()
    page.get_by_role("button", name="Push 1 file").click()
    expect(page.locator(".file .badge")).to_have_text("Pushed")
    assert loaded.connect().fetch_jp().xpath("*/@SP_VersionMajor") == ["2", "1", "1"]
