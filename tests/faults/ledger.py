"""What a load has had acknowledged and what its cabs were handed, and the checks of both."""

import time
from collections import Counter
from contextlib import suppress

from lxml import etree

from tests.support import xml
from tests.support.device import result
from tests.support.processes import wait_for

# So many of a train's JPs are kept, and can be read back.
KEPT_VERSIONS = 10


def jp_of(train, version):
    """Its times differ from those of the versions around it."""
    return xml.jp(version, train=train, minute=version % 60)


def _is_as_pushed(jp, train):
    pushed = etree.fromstring(jp_of(train, int(jp.get("JP_Version"))))
    return jp.xpath(".//@TP_latestArrivalTime") == pushed.xpath(".//@TP_latestArrivalTime")


class Ledger:
    """Any thread may enter things. A finding is a promise that has been broken, in words.

    `versions` are the acknowledged JPs of the trains, and `held` those last handed to their cabs.
    `pushes` counts HTTP statuses, with None for no answer, and `errors` the codes that cabs got.
    """

    def __init__(self, trains):
        self.versions, self.held = dict.fromkeys(trains, 1), {}
        self.unanswered, self.acknowledged = set(), set()
        self.pushes, self.errors, self.jps_handed = Counter(), Counter(), 0
        self._findings = []
        self._read_back = self.versions.copy()
        self._stored, self._cursor = set(), 0

    def first_push(self):
        return xml.payload(*(jp_of(train, 1) for train in self.versions), *map(xml.sp, "ABC"), xml.tc())

    def new_report(self, edition, chance):
        """Its identifier and its bytes."""
        body = xml.report(xml.position(location=chance.randrange(9999)))
        body = body if edition == "2.01" else f"<B2G_EventPayload>{body}</B2G_EventPayload>"
        payload = xml.message("SFERA_B2G_EventMessage", body, edition=edition)
        self.unanswered.add(message_id := etree.fromstring(payload)[0].get("message_ID"))
        return message_id, payload

    def find(self, words):
        self._findings.append(f"{time.strftime('%H:%M:%S', time.gmtime())} {words}")

    def take_findings(self):
        return [self._findings.pop(0) for _ in range(len(self._findings))]

    def enter_message(self, train, root):
        """One that the train's cab has received."""
        answered, outcome = root[0].get("correlation_ID"), result(root)
        if (jp := root.find(".//JourneyProfile")) is not None:
            self._enter_jp(train, jp, root[0].get("message_ID"))
        elif outcome == "OK" and answered in self.unanswered:
            self.acknowledged.add(answered)
            self.unanswered.discard(answered)
        elif outcome not in (None, "OK"):
            self.errors[outcome] += 1
            if outcome != "50":
                self.find(f"the cab of {train} got error {outcome} for {answered}")

    def _enter_jp(self, train, jp, message_id):
        version, held = int(jp.get("JP_Version")), self.held.get(train, 0)
        if version < held:
            self.find(f"the cab of {train} was handed JP {version} after JP {held}, in {message_id}")
        if not _is_as_pushed(jp, train):
            self.find(f"the cab of {train} was handed a JP {version} that was not pushed so")
        self.held[train] = version
        self.jps_handed += 1

    def enter_push(self, versions, response, is_repeat):
        """The answer to a repeat shows what the tries before it have left: all of it, or nothing."""
        status = None if response is None else response.status_code
        if status == 200:
            results = Counter(each["result"] for each in response.json()["profiles"])
            wholes = ("stored", "unchanged") if is_repeat else ("stored",)
            if not any(results == {each: len(versions)} for each in wholes):
                self.find(f"the push of {versions} was not all or nothing: {dict(results)}")
            self.versions |= versions
        elif status not in (None, 503):
            self.find(f"the push of {versions} got {status}: {response.text[:300]}")
        self.pushes[status] += 1

    def can_read_back_another(self, train):
        return self.versions[train] - self._read_back[train] < KEPT_VERSIONS

    def wait_for_more(self, reports, pushes):
        """Returns once that many more have been acknowledged."""
        goal = (len(self.acknowledged) + reports, self.pushes[200] + pushes)
        wait_for(
            lambda: len(self.acknowledged) >= goal[0] and self.pushes[200] >= goal[1], "the load to go on", 90
        )

    def check_cabs(self, trains, patience):
        """Waits for each to hold its train's JP, while no push is under way."""

        def behind():
            return [train for train in trains if self.held.get(train, 1) != self.versions[train]]

        with suppress(AssertionError):
            wait_for(lambda: not behind(), timeout=patience)
        for train in behind():
            self.find(f"the cab of {train} holds JP {self.held.get(train)}, not JP {self.versions[train]}")

    def check_pushes(self, gateway, *, every_train=False):
        """Those since the last check, while no push is under way."""
        for train, latest in self.versions.items():
            if latest == self._read_back[train] and not every_train:
                continue
            first = max(self._read_back[train], latest - KEPT_VERSIONS) + 1
            for version in range(min(first, latest), latest + 1):
                asked = {} if version == latest else {"version": version}
                response = gateway.http.get(f"/v1/trains/{xml.RU}/{train}/jp", params=asked)
                jp = etree.fromstring(response.content) if response.is_success else None
                if jp is None or jp.get("JP_Version") != str(version) or not _is_as_pushed(jp, train):
                    self.find(f"JP {version} of {train} is not stored as acknowledged: {response.text[:120]}")
            self._read_back[train] = latest

    def check_reports(self, gateway, *, from_the_start=False):
        """Cabs may go on reporting meanwhile. The feed is read on from the last check, as a reader would."""
        if from_the_start:
            self._stored, self._cursor = set(), 0
        acknowledged = self.acknowledged.copy()
        while entries := gateway.get("/v1/feed", after=self._cursor, limit=1000)["entries"]:
            self._cursor = entries[-1]["cursor"]
            for message_id in (each["message_id"] for each in entries if each["type"] == "B2G_StatusReport"):
                if message_id in self._stored:
                    self.find(f"the report {message_id} is stored twice")
                elif message_id not in self.unanswered and message_id not in self.acknowledged:
                    self.find(f"the report {message_id} is stored, and was never sent")
                self._stored.add(message_id)
        if lost := acknowledged - self._stored:
            self.find(f"{len(lost)} acknowledged reports are not stored, such as {min(lost)}")
            self._stored |= lost
