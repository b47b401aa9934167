"""samples/disrupted, played through to the cab and back to the TMS."""

from lxml import etree

from sfera.protocol.times import parse_time
from tests.gateway.planning.tms import Tms, next_jp
from tests.plans.builders import PLANS, assert_erju_valid, opp_schema, previous
from tests.support import xml
from tests.support.device import result
from tests.support.processes import run_sfera, wait_for
from tests.support.reference import SAMPLES, needs_reference

HOUR = SAMPLES / "disrupted"


class Hour:
    def __init__(self, gateway):
        self.gateway, self.tms, self.told, self.version = gateway, Tms(gateway), 0, 1
        self.tms.use("1.0", (PLANS / "infrastructure.json").read_bytes())

    def at(self, time):
        self.gateway.skip(parse_time(stamp := f"2027-03-02T{time}:00Z") - parse_time(self.gateway.time()))
        return stamp

    def send(self, name):
        self.at(f"{name[:2]}:{name[2:4]}")
        answer = self.tms.post((HOUR / f"{name}.json").read_bytes())
        results = answer.get("plans") or answer["reports"]
        assert [(each["result"], each["warnings"]) for each in results] == [("accepted", [])] * len(results)

    def report(self, cab, time, point, action, more=""):
        assert result(cab.tell(xml.report(more + previous(point, action)), timestamp=self.at(time))) == "OK"

    def next_jp(self, cab):
        """The cab acknowledges nothing, so as the clock moves on it gets the last one again."""
        self.version += 1
        while int((jp := next_jp(cab)).get("JP_Version")) < self.version:
            pass
        assert jp.get("JP_Version") == str(self.version)
        return jp

    def news(self):
        """The execution reports since it was last asked."""
        found = [item for each in self.tms.upstream("EventExecutionReport") for item in each.items()]
        news, self.told = found[self.told :], len(found)
        return [
            f"{key.removesuffix('Report')} {next(iter(each.values()))} {each['executionState'][5:]}"
            for key, each in news
        ]


def seen(cab, jp):
    """The path, the temporary limits, and the length of the train at the end, as the device fetches them."""
    references = jp.xpath("*[@SP_ID]")
    for each in references:
        reply = cab.ask(xml.sp_request(*map(each.get, ("SP_ID", "SP_VersionMajor", "SP_VersionMinor"))))
        assert set(each.xpath(".//@TP_ID")) <= set(reply.xpath(".//@TP_ID")) and reply.xpath(".//@SP_Length")
    length = cab.ask(xml.tc_request(jp.xpath(".//@TC_ID")[-1])).xpath(".//@trainLength")
    return " ".join(each.get("SP_ID") for each in references), jp.xpath(".//@ASR_Speed"), length


def play(gateway, edition="4.00"):
    hour = Hour(gateway)
    hour.send("0900-train-4721")
    cab = hour.tms.cab("4721", edition=edition)
    assert seen(cab, jp := cab.fetch_jp()) == ("ARV-1 ARV-BRE BRE-1 BRE-DOR DOR-1 DOR-ESC ESC-1", [], ["148"])
    assert set(jp.xpath(".//@OTN")) == {"4723"}
    hour.send("0930-speed-restriction")
    assert hour.next_jp(cab).xpath(".//@ASR_Speed") == ["40"]
    hour.report(cab, "10:00", "ARV-1-E", "Departed")
    assert hour.news() == [
        "creationRestriction soft-bank/slow-order Completed",
        "departure run-4721/arvenau Completed",
    ]

    hour.send("1002-closures")
    assert hour.news() == [
        "creationRestriction tunnel-alarm/closure Completed",
        "creationRestriction broken-rail/closure Completed",
        *["arrival run-4721/dornhelm Warning"] * 2,
    ]
    hour.send("1004-hold")
    jp = hour.next_jp(cab)
    assert (seen(cab, jp)[0].split()[0], jp.xpath("*[@SP_ID='BRE-1']//@trainHold")) == ("ARV-1", ["true"])
    hour.report(cab, "10:06", "BRE-1-E", "Stopped")
    hour.send("1019-tunnel-open")
    assert hour.news() == [
        "arrival run-4721/brelitz Completed",
        "removalRestriction tunnel-alarm/closure Completed",
    ]

    hour.send("1020-diversion")
    jp = hour.next_jp(cab)
    assert (seen(cab, jp), jp.xpath(".//@trainHold")) == (
        ("BRE-1 BRE-DOR DOR-2 DOR-ESC ESC-1", ["40"], ["148"]),
        [],
    )
    hour.report(cab, "10:21", "BRE-1-E", "Departed")
    hour.report(cab, "10:26", "COR-E", "Departed")
    hour.report(cab, "10:32", "DOR-2_520000", "Stopped")
    hour.report(cab, "10:38", "DOR-2_520000", "Departed", xml.position("DOR-ESC", 100))
    hour.send("1039-delay")
    assert seen(cab, hour.next_jp(cab)) == ("DOR-2 DOR-ESC ESC-1", ["40"], ["148"])
    assert seen(cab, hour.tms.cab("4723", name="relief", edition=edition).fetch_jp())[1] == ["40"]
    hour.send("1040-restriction-lifted")
    assert seen(cab, hour.next_jp(cab))[1:] == ([], ["148"])
    hour.report(cab, "10:47", "ESC-1-E", "Stopped")
    assert hour.news() == [
        "departure run-4721/brelitz Completed",
        "departure run-4721/corvenbach Completed",
        "arrival run-4721/dornhelm Completed",
        "departure run-4721/dornhelm Completed",
        "removalRestriction soft-bank/slow-order Completed",
        "arrival run-4721/eschgrund Completed",
    ]
    last = hour.tms.upstream("TrainUnitReportAtoStatus")[-1]
    assert (last["trainUnitIdentifier"]["trainRunningNumber"], last["trainLength"]) == ("4723", 148)
    hour.at("14:00")
    assert wait_for(hour.news, "the planned removal") == ["removalRestriction broken-rail/closure Completed"]


def test_in_each_edition(gateway, edition):
    play(gateway, edition)


@needs_reference
def test_all_that_goes_upstream_is_valid_as_json_and_as_xml(start_gateway, database):
    gateway = start_gateway(database=database)
    play(gateway)
    cab = Tms(gateway).cab("4721", name="second")
    tc_id = cab.fetch_jp().xpath(".//@TC_ID")[-1]
    cab.tell(
        xml.report(xml.tc_change(tc_id, trainLength=150), driverID="&lt;&amp;"),
        timestamp="2027-03-02T14:01:00Z",
    )
    Tms(gateway).post({"movementEvents": [{"id": '<"&'}]}, 422)
    entries = [
        each for each in gateway.feed() if each.get("upstream") and "Acknowledgement" not in each["type"]
    ]
    assert len({each["type"] for each in entries}) == 4
    for entry in entries:
        assert_erju_valid(entry["data"], f"opp_{entry['type']}")
        opp_schema().assertValid(root := etree.fromstring(entry["xml"]))
        assert str(entry["data"]).count("2027-") == "".join(root.xpath("//@*")).count("2027-")


def test_the_folder_goes_in_with_one_command(gateway):
    done = run_sfera("push", PLANS, HOUR, "--url", gateway.service.http_url, "--data", gateway.data)
    assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
    assert "RestrictionAreaState on soft-bank: accepted" in done.stdout
    assert Tms(gateway).cab("4721").fetch_jp().xpath(".//@ASR_Speed") == ["60"]
