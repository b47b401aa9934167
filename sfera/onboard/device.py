"""The client that an app uses."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Empty
from typing import Self

from sfera.mqtt.address import BrokerAddress
from sfera.onboard import compose
from sfera.onboard.channel import Channel, Replies
from sfera.onboard.connection.login import claims_in
from sfera.onboard.errors import ErrorReply, HandshakeRejected, SferaError, error_in
from sfera.onboard.fetching import fetch_profiles
from sfera.onboard.journey import Journey, route_of
from sfera.onboard.model import Event, StatusReport
from sfera.onboard.responder import Answer, Repeated, Responder
from sfera.onboard.succession import Succession
from sfera.protocol import xmlio
from sfera.protocol.editions import LATEST, edition_named
from sfera.protocol.errors import CannotProcess, NoSuchData, WrongRecipient
from sfera.protocol.identity import TrainKey, identification_xml
from sfera.protocol.messages import DAS, EVENT, FTC, REPLY, REQUEST, attributes, new_message_id
from sfera.protocol.profiles import JP, ProfileRef, referred_profiles
from sfera.protocol.topics import is_level
from sfera.protocol.xmlio import Element
from sfera.route.route import Route


class Device:
    """One DAS on one train, against any DAS-TS. Use it in a `with` block, and from one thread at a time.

    `train` is as in a topic: `4711_2027-03-02`. Without `im`, the infrastructure manager is learnt from
    its refusal of the first handshake. Events and the ground's requests are answered in the background.
    Raises ValueError for an argument that cannot be right.
    """

    def __init__(
        self,
        broker: str | BrokerAddress,
        company: str,
        train: str,
        *,
        token: str | None = None,
        edition: str = LATEST.name,
        im: str | None = None,
        name: str | None = None,
        prefix: str = "",
        timeout: float = 10,
        ca_file: Path | str | None = None,
        cert_file: Path | str | None = None,
        key_file: Path | str | None = None,
    ) -> None:
        self._edition, self._train = edition_named(edition), TrainKey(company, train)
        self._identification = checked_identification(self._train, self._edition.name)
        if any(wildcard in prefix for wildcard in "+#"):
            raise ValueError("a topic prefix cannot hold + or #")
        given_name = name or _device_in(token)
        self.name = given_name or new_message_id()
        self._succession = Succession(self._current_jp)
        self._state = state = Responder()
        self._handshakes: dict[str, str] = {}
        # The last JP that was shown as an event, and whether it had to be fetched.
        self._last_jp: tuple[object, bool] | None = None
        files = {"ca_file": ca_file, "cert_file": cert_file, "key_file": key_file}
        address = BrokerAddress.parse(broker, **files) if isinstance(broker, str) else broker
        self._channel = Channel(
            address,
            prefix,
            self._edition,
            self._train,
            self.name,
            is_unique=not given_name,
            token=token,
            timeout=timeout,
            unasked=lambda message: state.take(message, self._reply),
            interrupted=lambda: state.events.put(None),
        )
        self._im_is_known = im is not None
        self.im = im or self.im

    def __enter__(self) -> Self:
        """Connects and subscribes. Raises BrokerError."""
        self._channel.mqtt.open()
        return self

    def __exit__(self, *_: object) -> None:
        """Ends the session, if it is still open and the broker is there, and disconnects."""
        try:
            if self._channel.mqtt.is_connected:
                with suppress(SferaError):
                    self.terminate()
        finally:
            self._channel.mqtt.close()

    @property
    def im(self) -> str:
        """The `Recipient` of all messages."""
        return self._channel.im

    @im.setter
    def im(self, code: str) -> None:
        self._channel.im = code

    @property
    def token(self) -> str | None:
        """Set it to a refreshed one, which is used from then on. A refusal shows at the next call."""
        return self._channel.mqtt.token

    @token.setter
    def token(self, token: str | None) -> None:
        self._channel.mqtt.token = token

    @property
    def journey(self) -> Journey | None:
        """The one in force; see `fetch_journey`."""
        return self._succession.journey

    @journey.setter
    def journey(self, journey: Journey | None) -> None:
        self._succession = Succession(self._current_jp)
        self._succession.begin_with(journey, self.im)

    @property
    def pending_journey(self) -> Journey | None:
        """A later one that is not in force, since the DAS-TS lacks what its `missing` names."""
        return self._succession.pending

    @property
    def has_session(self) -> bool:
        """From the handshake until either side ends the session."""
        return DAS in self._state.sessions

    @property
    def driving_mode(self) -> str:
        """As last reported, or as the ground has forced it since."""
        return self._state.modes[DAS]

    def handshake(
        self,
        *,
        mode: str = compose.DRIVING,
        architecture: str = "BoardAdviceCalculation",
        connected: bool = True,
        related_trains: bool = False,
    ) -> Element:
        """Opens the session, and gives the acknowledgement."""
        self._handshakes[DAS] = compose.handshake(
            self._edition, mode, architecture, connected, related_trains
        )
        try:
            return self._shake_hands(DAS)
        except ErrorReply as error:
            if error.code != WrongRecipient.code or self._im_is_known or error.sender in (None, self.im):
                raise
            self.im = str(error.sender)
        return self._shake_hands(DAS)

    def open_texts(self) -> None:
        """Lets texts reach the device. In 4.00 they need an FTC session; before, there is nothing to do."""
        if self._edition.has_ftc and FTC not in self._state.sessions:
            self._shake_hands(FTC)

    def _shake_hands(self, service: str) -> Element:
        content = self._handshakes.get(service, "<FTC_HandshakeRequest/>")
        with self._channel.exchange(REQUEST, content, service) as (reply, _):
            if error := error_in(reply):
                raise error
        answer = next((each for each in reply.iter() if "Handshake" in str(each.tag)), None)
        if answer is None:
            raise SferaError("the reply to the handshake neither acknowledges nor rejects it")
        if str(answer.tag).endswith("Reject"):
            reasons = answer.xpath("@handshakeRejectReason | HandshakeRejectReason/text()")
            raise HandshakeRejected([str(each) for each in reasons], answer.findtext("SP_Zone/IM_ID"))
        self._state.sessions.add(service)
        return answer

    @contextmanager
    def _exchange(
        self, content: str, kind: str = REQUEST, service: str = DAS, at: float | None = None
    ) -> Iterator[tuple[Element, Replies]]:
        """The DAS-TS may have dropped an idle session, so error 50 gets a new handshake and one more try."""
        with self._channel.exchange(kind, content, service, at) as (first, more):
            error = error_in(first)
            if not (error and error.code == CannotProcess.code and service in self._state.sessions):
                yield first, more
                return
        self._shake_hands(service)
        with self._channel.exchange(kind, content, service, at) as second_try:
            yield second_try

    def _ask(self, content: str, kind: str = REQUEST, service: str = DAS, at: float | None = None) -> Element:
        with self._exchange(content, kind, service, at) as (reply, _):
            if error := error_in(reply):
                raise error
            return reply[1]

    def _reply(self, service: str, answer: Answer, correlation: str) -> None:
        self._channel.send(REPLY, answer[0], service, answer[1], correlation)

    def request(self, xml: str) -> list[Element]:
        """Sends any items of a `B2G_Request`, such as `<PositionSpeedRequest/>`. Gives those of the reply."""
        return self._ask(xml)[:]

    def fetch_jp(self) -> Element:
        """The JP alone."""
        if (jp := self._ask(compose.jp_request(self._identification)).find(JP)) is None:
            raise SferaError("the reply to the JP request holds no JP")
        return jp

    def _current_jp(self) -> Element | None:
        try:
            return self.fetch_jp()
        except ErrorReply:
            return None

    def fetch_sp(
        self, sp_id: str, major: str | None = None, minor: str | None = None, *, im: str | None = None
    ) -> Element:
        """The latest version, unless one is named. Raises ErrorReply, with code 51 if there is none."""
        return self._fetch_one(ProfileRef("SP", im or self.im, sp_id, major, minor))

    def fetch_tc(
        self, tc_id: str, major: str | None = None, minor: str | None = None, *, owner: str | None = None
    ) -> Element:
        """As `fetch_sp`."""
        return self._fetch_one(ProfileRef("TC", owner or self._train.company, tc_id, major, minor))

    def _fetch_one(self, ref: ProfileRef) -> Element:
        found, error = fetch_profiles(self._exchange, {ref: None}, self.im)
        if ref not in found:
            raise error or ErrorReply(NoSuchData.code, f"There is no {ref}.")
        return found[ref]

    def fetch_journey(self, jp: Element | None = None) -> Journey:
        """Takes the JP, or the one that an event brought, with its SPs and TCs. Gives `journey`.

        That stays as it is for a JP that is unavailable, older or the same again, and a whole one stays for
        one that cannot be completed. Profiles that the device already has are not fetched again.
        """
        shown, self._last_jp = self._last_jp, None  # If this fails, that JP is news once more.
        journey = self._take(self.fetch_jp() if jp is None else jp, is_current=jp is None)
        self._last_jp = shown
        return journey

    def _take(self, jp: Element, is_current: bool) -> Journey:
        succession = self._succession
        whole = succession.take(jp, self.im, is_current=is_current)
        if whole is None:
            assert succession.journey is not None
            return succession.journey
        referred, known = referred_profiles(whole, self.im), succession.profiles
        for kind in ("SP", "TC"):
            wanted = {ref: each for ref, each in referred.items() if ref.kind == kind and ref not in known}
            known |= fetch_profiles(self._exchange, wanted, self.im)[0]
        return succession.adopt(Journey(self._train, whole, known, self.im))

    def report(self, report: StatusReport) -> None:
        """Sends a status report, with the version of `journey` as `JP_InUse`, and waits for the answer."""
        route = route_of(self.journey) if self.journey else Route()
        content = compose.status_report(report, route, self.im, self._jp_in_use)
        self._state.last_report = content, report.time
        self._succession.note_position(report)
        self._ask(content, EVENT, at=report.time)

    @property
    def _jp_in_use(self) -> str | None:
        return self.journey.version if self.journey else None

    def report_driving_mode(self, mode: str) -> None:
        self._state.modes[DAS] = mode
        in_report = f"<B2G_StatusReport{attributes(DAS_drivingMode=mode)}/>"
        self._ask(compose.driving_mode(DAS, mode) if self._edition.wraps_b2g_events else in_report, EVENT)

    def send_text(self, text: str, *, language: str = "en", contact: str = "dispatcher") -> None:
        """Sends the driver's text to a contact on the ground."""
        edition = self._edition
        content = compose.text(edition, self._identification, text, language, contact, time.time())
        self._state.last_text = content
        self.open_texts()
        if not edition.wraps_b2g_events:
            content = f"<B2G_StatusReport>{content}</B2G_StatusReport>"
        self._ask(content, EVENT, FTC if edition.has_ftc else DAS)

    def next_event(self, timeout: float | None = None) -> Event | None:
        """The next thing that the ground sent unasked, or None after `timeout` seconds.

        A JP that changed while the connection was lost is fetched here, and comes as an event too.
        Raises BrokerError while the broker refuses the token, once all that had come has been taken.
        """
        deadline = None if timeout is None else time.monotonic() + timeout
        while True:
            if self._state.events.empty():
                self._channel.mqtt.check()
            try:
                left = None if deadline is None else max(deadline - time.monotonic(), 0)
                event = self._state.events.get(timeout=left)
            except Empty:
                return None
            if event is None:
                if (event := self._missed_jp()) and self._is_news(event, is_fetched=True):
                    return event
            elif self._is_news(event, is_fetched=False):
                return event

    def _is_news(self, event: Event, is_fetched: bool) -> bool:
        """A JP may be fetched after a gap and be sent too, or be sent again. It is news once, and again
        while the journey that it brought is not complete."""
        if event.kind != JP:
            return True
        succession, jp = self._succession, event.element
        is_taken = succession.is_last(jp)
        if is_taken and not succession.is_complete:
            return True
        if isinstance(event, Repeated):
            return False
        which = jp.get("JP_Version"), jp.get("JP_Status") in ("Valid", "Update")
        if not which[0]:
            return True
        last = self._last_jp
        if last and last[0] == which and (is_taken or is_fetched or last[1]):
            return False
        self._last_jp = which, is_fetched
        return True

    def _missed_jp(self) -> Event | None:
        if self.journey is None or not self.has_session:
            return None
        try:
            payload = self._ask(compose.jp_request(self._identification, self._jp_in_use))
        except ErrorReply:
            return None
        except SferaError:
            self._state.events.put(None)  # The gap is still to be made up for.
            raise
        jp = payload.find(JP)
        if jp is None or xmlio.content_digest(jp) == xmlio.content_digest(self.journey.jp):
            return None
        return Event(jp, payload.xpath("string(../MessageHeader/@message_ID)"))

    def terminate(self, reason: str | None = None) -> None:
        """Ends the sessions that are open. `reason` is a `sessionTerminationReason` of the edition."""
        for service in sorted(self._state.sessions, reverse=True):
            self._state.sessions.discard(service)
            self._ask(compose.termination(reason), EVENT, service)


def checked_identification(train: TrainKey, edition: str = LATEST.name) -> str:
    """Raises ValueError unless the company and the train can stand in a topic and in a message."""
    if len(train.company) != 4 or not is_level(train.company):
        raise ValueError(f"a company is a code of four characters, such as 9910, not {train.company!r}")
    identification = identification_xml(train, edition_named(edition))
    if identification is None or not is_level(train.train):
        raise ValueError(
            f"a train is named <number>_<YYYY-MM-DD>, such as 4711_2027-03-02, not {train.train!r}"
        )
    return identification


def _device_in(token: str | None) -> str | None:
    """A token may be for one device alone."""
    device = claims_in(token).get("device")
    return device if isinstance(device, str) else None
