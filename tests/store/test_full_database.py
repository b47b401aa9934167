"""On a full disk, PostgreSQL refuses what needs a new page and takes what fits in an old one."""

from structlog.testing import capture_logs

from sfera.gateway.state import outage
from tests.support import xml
from tests.support.device import result
from tests.support.processes import wait_for

FEED_CANNOT_GROW = """
    CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
    CREATE TRIGGER no_room BEFORE INSERT ON feed FOR EACH ROW EXECUTE FUNCTION refuse()
"""


def test_a_store_that_takes_only_some_writes_is_one_outage(start_gateway, postgres_server, monkeypatch):
    monkeypatch.setattr(outage, "_CALM", 600)
    gateway = start_gateway(database=(url := postgres_server.new_database()))
    gateway.push(xml.journey())
    device = gateway.connect()

    def report():
        return result(device.tell(xml.report(xml.position())))

    def fail_and_fetch():
        assert report() == "50"
        wait_for(lambda: device.fetch_jp() is not None, "a request, which needs no room on the feed")

    postgres_server.execute(FEED_CANNOT_GROW, url)
    fail_and_fetch()
    fail_and_fetch()
    with capture_logs() as logs:
        for _ in range(3):
            fail_and_fetch()
            assert not gateway.is_ready()
    assert [each for each in logs if "the store" in each["event"]] == []

    postgres_server.execute("DROP TRIGGER no_room ON feed", url)
    assert report() == "OK"
    monkeypatch.setattr(outage, "_CALM", 0.1)
    wait_for(gateway.is_ready, "/readyz to pass")
