"""Files that are pushed together with renumbering."""

from playwright.sync_api import expect

from tests.support import xml


def push(page, *texts):
    files = [
        {"name": f"{index}.xml", "mimeType": "text/xml", "buffer": text.encode()}
        for index, text in enumerate(texts)
    ]
    page.get_by_label("Drop SFERA files here").set_input_files(files)
    page.get_by_label("Give each JP the next version").check()
    page.get_by_role("button", name=f"Push {len(files)} files").click()
    expect(page.get_by_role("status")).to_contain_text("pushed.")


def test_a_jp_follows_its_renumbered_sp_and_tc_unless_it_may_mean_two(loaded, new_tab):
    page = new_tab(loaded).open("#/files")
    push(page, xml.jp(route="AB"), xml.sp("A", length=9100), xml.tc(trainLength=90))
    expect(page.locator(".file").nth(1)).to_contain_text("stored; pushed as 1.0")
    journey = loaded.connect().fetch_jp()
    assert journey.xpath("*/@SP_VersionMajor | */*/@TC_VersionMajor") == ["2", "2", "1"]

    push(page, xml.jp(route="A"), xml.sp("A", length=9100), xml.sp("A", length=9200))
    expect(page.locator(".file").first).to_contain_text("several contents under one version")
    assert loaded.train()["jp"]["version"] == "2"
