"""The journey that all trains run, and the messages that their devices send."""

import itertools
import random
import re
import uuid
from collections.abc import Callable

from lxml import etree

from tests.support import xml
from tests.support.reference import JOURNEYS, SAMPLES

AGREED, JP, OK = b"HandshakeAcknowledgement", b'<JourneyProfile JP_Status="Valid"', b'result="OK"'
_ID = "00000000-0000-4000-8000-000000000000"
_chance = random.Random(90940)


def _compact(file) -> etree._Element:
    root = etree.parse(file, etree.XMLParser(remove_comments=True)).getroot()
    root.tail = None
    return root


class Journey:
    """Journey 1513 of the reference data if it is there, or else the sample passenger train."""

    def __init__(self, *, own_devices: bool = False) -> None:
        """With `own_devices`, each train's device has another name, as a client identifier must."""
        self._own_devices = own_devices
        folder = next(JOURNEYS.glob("1513*"), None)
        self.name = "1513" if folder else "sample train 4711"
        roots = [_compact(file) for file in sorted((folder or SAMPLES / "profiles").glob("*.xml"))]
        jp = next(root for root in roots if root.tag == "JourneyProfile")
        shared = [root for root in roots if root.tag in ("SegmentProfile", "TrainCharacteristics")]
        self.profiles = [etree.tostring(root) for root in shared]
        self.company = jp.findtext(".//teltsi_Company")
        self.day = jp.findtext(".//teltsi_StartDate")
        jp.find(".//teltsi_OperationalTrainNumber").text = "@train@"
        jp.set("JP_Version", "@version@")
        self._jp = etree.tostring(jp).decode()
        self._stretches = [
            (each.get("SP_ID"), etree.tostring(each.find("SP_Zone"), with_tail=False).decode())
            for each in jp.iterfind("SegmentProfileReference")
        ]

    def train(self, number: int) -> str:
        return f"{100_000 + number}_{self.day}"

    def jp(self, number: int, version: int = 1) -> str:
        jp = self._jp.replace("@train@", str(100_000 + number)).replace("@version@", str(version))
        # Each version has other times, as after a delay.
        return re.sub(r':00Z"', f':{version % 60:02}Z"', jp)

    def device(self, number: int) -> str:
        return f"tablet-{number}" if self._own_devices else "tablet"

    def topic(self, channel: str, number: int) -> str:
        return f"90940/4/{channel}/{self.company}/{self.train(number)}/{self.device(number)}"

    def _template(self, kind: str, body: str, **header: str) -> Callable[..., bytes]:
        root = f"SFERA_B2G_{kind}Message"
        template = xml.message(root, body, sender=self.company, message_id=_ID, **header)
        template = template.replace(_ID.encode(), b"%b")
        return lambda *values: (
            template
            % (
                str(uuid.UUID(int=_chance.getrandbits(128), version=4)).encode(),
                *values,
            )
        )

    def handshakes(self) -> Callable[[int], bytes]:
        make = self._template("Request", xml.handshake())
        return lambda _: make()

    def jp_requests(self) -> Callable[[int], bytes]:
        train = xml.identification(f"%d_{self.day}", self.company)
        make = self._template("Request", f"<B2G_Request><JP_Request>{train}</JP_Request></B2G_Request>")
        return lambda number: make(100_000 + number)

    def reports(self) -> Callable[[int], bytes]:
        """Position and speed. A train comes to another SP with every sixth report."""
        makers = []
        for sp_id, zone in self._stretches:
            position = f'<PositionSpeed SP_ID="{sp_id}" location="%d" speed="120">{zone}</PositionSpeed>'
            makers.append(
                self._template("Event", f"<B2G_EventPayload>{xml.report(position)}</B2G_EventPayload>")
            )
        counters: dict[int, itertools.count] = {}

        def make(number: int) -> bytes:
            stretch, step = divmod(next(counters.setdefault(number, itertools.count(number))), 6)
            return makers[stretch % len(makers)](30 * step)

        return make

    def acknowledgements(self) -> Callable[[bytes], bytes]:
        body = '<B2G_ReplyPayload><B2G_MessageResponse result="OK"/></B2G_ReplyPayload>'
        return self._template("Reply", body, correlation_ID="%b")


# What makes each kind of message, and what its answer holds.
WORK = {"JP requests": (Journey.jp_requests, JP), "Status reports": (Journey.reports, OK)}
