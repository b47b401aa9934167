"""`sfera replay`"""

from contextlib import ExitStack
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated, Final, NoReturn

import typer

from sfera.access.principal import Role, Scope
from sfera.cli import options
from sfera.cli.onboard.replay_report import ReplayReport
from sfera.cli.options import optional, positive, seconds
from sfera.cli.output import REJECTED, WRONG_CALL, capped, fail, say, show, warn
from sfera.cli.signals import stop_on_signal
from sfera.client.broker import BrokerAccess
from sfera.client.office import BackOffice, TlsFiles
from sfera.files import input_files
from sfera.mqtt.transport.listening import allow_all_open_files
from sfera.onboard.errors import SferaError
from sfera.onboard.replay import script
from sfera.onboard.replay.devices import Devices, NotPlayed
from sfera.onboard.replay.office import Office
from sfera.onboard.replay.player import Player
from sfera.onboard.replay.recorded_office import RecordedOffice
from sfera.onboard.replay.scenario import Scenario
from sfera.onboard.replay.scenario_player import ScenarioPlayer
from sfera.onboard.replay.source import source_of
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.topics import is_level

_ANSWER_TIMEOUT: Final = 10
_FAULTS_SHOWN: Final = 20
# A broker may refuse a message without saying why, and in MQTT 3 it can only drop it.
_WHOSE_TOKEN: Final = (
    "the token may not be allowed to publish as this device: a back office's or a viewer's is not."
    " Give the undertaking's, from `sfera token --company {company}`"
)


def command(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH", help="A recording, B2G files, or a scenario folder.")
    ],
    broker: options.Broker = None,
    url: options.Url = None,
    speed: Annotated[
        float | None,
        optional("1 is real time. Default: 1 for a scenario, else no pauses.", "FACTOR", callback=positive),
    ] = None,
    check: Annotated[bool, typer.Option("--check", help="Exit with 1 if any answer differs.")] = False,
    junit: Annotated[Path | None, optional("Check, and write the result as JUnit XML.", "FILE")] = None,
    ignore: Annotated[list[str] | None, optional("An attribute or element not to compare.", "NAME")] = None,
    events: Annotated[
        bool, typer.Option("--events", help="Also await and compare what the ground sent unasked.")
    ] = False,
    ground: Annotated[
        bool, typer.Option("--ground", help="Also push the recorded profiles and send the recorded events.")
    ] = False,
    keep_devices: Annotated[bool, typer.Option("--keep-devices", help="Use the devices' own names.")] = False,
    company: Annotated[str | None, optional("Only this undertaking; for files, their topic's.", "RU")] = None,
    train: Annotated[str | None, optional("Only this train; for files, their topic's.", "NAME")] = None,
    day: Annotated[
        str | None, typer.Option("--date", metavar="DATE", help="Move a scenario to YYYY-MM-DD, or to today.")
    ] = None,
    timeout: Annotated[
        float | None,
        optional("For each answer (default 10), or for a scenario's handshake.", "SECONDS", callback=seconds),
    ] = None,
    token: options.Token = None,
    office_token: Annotated[str | None, optional("The back office's token, for --ground.", "JWT")] = None,
    prefix: options.Prefix = None,
    data: options.Data = None,
    config: options.Config = None,
    ca_file: options.CaFile = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
) -> None:
    """Play a recording or B2G files as the devices, or a scenario folder as the back office."""
    tls = TlsFiles(ca_file, cert_file, key_file)
    access = BrokerAccess(broker, token, prefix, data, config, tls)
    if not all(is_level(name) for name in (company, train) if name is not None):
        fail("--company and --train are as in a topic, without /, + or #", WRONG_CALL)
    check, stop = check or junit is not None, stop_on_signal()
    with ExitStack() as stack:

        def office(token: str | None) -> Office:
            return stack.enter_context(BackOffice(access.gateway, url, token, tls)).for_replay

        source = _read(paths, company, train, _day(day))
        if isinstance(source, Scenario):
            if check or events or ground or ignore or keep_devices or company or train:
                fail(
                    "a scenario has no answers to compare; it takes --speed, --date and --timeout", WRONG_CALL
                )
            director = ScenarioPlayer(source, office(office_token or token), stop, show, warn)
            try:
                if not director.play(speed or 1, timeout):
                    fail("stopped before the last event")
            except InvalidInput as error:
                _reject(error)
            except SferaError as error:
                fail(error)
            return
        if day:
            fail("--date moves a scenario folder; messages are played as they are", WRONG_CALL)
        if source.left_out:
            say(f"left out: {source.left_out} that are neither a device's message nor an answer to one")
        timeout = timeout or _ANSWER_TIMEOUT
        own_prefix = source.prefix if prefix is None and not access.is_local else access.prefix
        devices = stack.enter_context(Devices(own_prefix, keep_devices, timeout))
        acting = RecordedOffice(office(office_token), warn) if ground else None
        player = Player(
            devices, stop, timeout=timeout, speed=speed, ignored=ignore or (), events=events, office=acting
        )
        report = ReplayReport(paths[0].name, check, junit)
        allow_all_open_files()  # Each device has a connection.
        try:
            devices.connect(
                (step.message for step in source.steps),
                access.address,
                lambda company: access.token(Scope(Role.UNDERTAKING, company)),
            )
            for count, outcome in enumerate(player.play(source.steps)):
                report.add(outcome)
                if count == 0 and outcome.is_silent and token:
                    warn(_WHOSE_TOKEN.format(company=outcome.message.topic.company))
        except (SferaError, ValueError) as error:
            if isinstance(error, NotPlayed) and token and "Not authorized" in str(error):
                warn(_WHOSE_TOKEN.format(company=error.company))
            report.end(access.explained(error))
        report.end("stopped before the end" if stop.is_set() else None)


def _read(
    paths: list[Path], company: str | None, train: str | None, day: date | None
) -> Scenario | script.Script:
    named = (file for path in paths for file in script.in_natural_order(input_files([path])))
    reader = options.sources((".xml", ".jsonl"))
    files = {file: reader.only(file).read() for file in named}
    try:
        found = source_of(paths, files, company, train, day, warn)
    except InvalidInput as error:
        _reject(error)
    if isinstance(found, script.Script) and not any(step.message.is_from_device for step in found.steps):
        whose = " of that train" if company or train else ""
        fail(f"{paths[0]}: there is no message from a device{whose} in this")
    return found


def _day(text: str | None) -> date | None:
    if text == "today":
        return datetime.now(UTC).date()
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        fail(f"--date is YYYY-MM-DD or today, not {text!r}", WRONG_CALL)


def _reject(error: InvalidInput) -> NoReturn:
    for fault in capped(error.faults, _FAULTS_SHOWN, lambda more: Fault(f"{more} faults")):
        say(fault)
    raise typer.Exit(REJECTED)
