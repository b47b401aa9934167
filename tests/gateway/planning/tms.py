"""A traffic management system's calls to a gateway, on the small network of `tests.plans.builders`."""

from urllib.parse import quote

from sfera.protocol.times import parse_time
from tests.plans.builders import EIGHT, at, encoded, fork
from tests.support import xml
from tests.support.processes import wait_for

DAY = 86400


def with_speed(element, limit):
    """The fork, with a line speed on one element."""
    profile = {"id": element, "sameDirProfile": {"staticSpeedProfile": [{"pos": 0, "speed": limit}]}}
    return fork(propertiesAreas={"linearElementSpeedProfiles": [profile]})


def estimation(tp_id, minutes):
    values = xml.attrs(TP_ID=tp_id, forecastedArrival=at(minutes))
    return f"<TimingPointEstimation{values}>{xml.ZONE}</TimingPointEstimation>"


def name_of(number):
    return f"{number}_2027-03-02"


def journeys(result):
    """The trains that a plan or an activation has given a new JP."""
    profiles = result["profiles"]
    return [each["train"].partition("_")[0] for each in profiles if each["kind"] == "JP"]


def next_jp(device):
    return device.take("JourneyProfile").find(".//JourneyProfile")


def limits(jp):
    return jp.xpath(".//@ASR_Speed")


class Tms:
    def __init__(self, gateway):
        self.gateway = gateway

    def call(self, method, path, body=None, status=200, **params):
        content = body if isinstance(body, bytes | None) else encoded(body)
        response = self.gateway.http.request(method, path, content=content, params=params)
        assert response.status_code == status, response.text
        return response.json()

    def preload(self, version, data, status=200, **params):
        return self.call("PUT", f"/v1/infrastructure/{version}", data, status, **params)

    def order(self, version, what, status=200, **params):
        return self.call("POST", f"/v1/infrastructure/{version}/{what}", None, status, **params)

    def use(self, version="1.0", data=None):
        self.preload(version, data or with_speed("Z", 10))
        return self.order(version, "activate")

    def states(self):
        return {each["version"]: each["state"] for each in self.gateway.get("/v1/infrastructure")["versions"]}

    def wait_for_states(self, states):
        wait_for(lambda: self.states() == states, f"the versions to be {states}")

    def post(self, document, status=200, company=xml.RU):
        return self.call("POST", "/v1/plans", document, status, **({"company": company} if company else {}))

    def plan(self, document, status=200, **options):
        (result,) = self.post(document, status, **options)["plans"]
        return result

    def executed(self, *messages, status=200):
        """Plan execution's. Gives each one's result."""
        body = messages[0] if len(messages) == 1 else list(messages)
        return self.post(body, status)["reports"]

    def area_reports(self):
        """Each report on a restriction or a warning measure, in short."""
        found = (item for each in self.upstream("EventExecutionReport") for item in each.items())
        return [
            (key.removesuffix("Report"), next(iter(report.values())), report["executionState"])
            for key, report in found
            if "movementEvent" not in report
        ]

    def move_clock_to(self, minutes):
        self.gateway.skip(EIGHT + minutes * 60 - parse_time(self.gateway.time()))

    def cancel(self, plan_id, status=200, **params):
        return self.call("DELETE", f"/v1/plans/{quote(plan_id, safe='')}", None, status, **params)

    def cab(self, number="1", **options):
        return self.gateway.connect(train=name_of(number), **options)

    def upstream(self, kind):
        return [entry["data"] for entry in self.gateway.feed(kind)]

    def records(self):
        """The kinds of record that plans have left in the store."""
        with self.gateway.service.engine.store.database.engine.connect() as connection:
            kinds = connection.exec_driver_sql("SELECT DISTINCT kind FROM records").scalars()
            return {kind.partition(" on ")[0] for kind in kinds if " on " in kind or kind.startswith("plan ")}
