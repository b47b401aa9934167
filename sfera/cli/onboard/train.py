"""`sfera train`"""

from pathlib import Path
from typing import Annotated

import typer

from sfera.access.principal import Role, Scope
from sfera.access.train_names import misnaming
from sfera.cli import options
from sfera.cli.options import option, positive, seconds
from sfera.cli.output import WRONG_CALL, fail, say, show
from sfera.cli.signals import stop_on_signal
from sfera.client.broker import BrokerAccess
from sfera.client.office import TlsFiles
from sfera.failures import WrongCall
from sfera.files import file_errors
from sfera.onboard.compose import READ_ONLY
from sfera.onboard.device import Device, checked_identification
from sfera.onboard.errors import SferaError
from sfera.onboard.journey import Journey
from sfera.onboard.simulator import Simulator
from sfera.onboard.timetable import summary, timetable
from sfera.protocol.editions import LATEST
from sfera.protocol.identity import TrainKey
from sfera.protocol.profiles import is_void


def command(
    company: Annotated[str, typer.Argument(metavar="COMPANY", help="The undertaking: 9910.")],
    train: Annotated[str, typer.Argument(metavar="TRAIN", help="As in its topics: 4711_2027-03-02.")],
    broker: options.Broker = None,
    token: options.Token = None,
    edition: options.EditionName = LATEST.name,
    out: Annotated[Path | None, option("Write the JP, SPs and TCs here.", "DIR")] = None,
    drive: Annotated[
        bool, typer.Option("--drive", help="Run the journey: report, acknowledge and follow updates.")
    ] = False,
    speed: Annotated[float, option("With --drive: 1 is real time.", "FACTOR", callback=positive)] = 1,
    device: Annotated[str | None, option("Its name. Default: a new UUID.", "ID")] = None,
    im: Annotated[str | None, option("The infrastructure manager. Default: found out.", "CODE")] = None,
    timeout: Annotated[float, option("How long to wait for a reply.", "SECONDS", callback=seconds)] = 10,
    prefix: options.Prefix = None,
    data: options.Data = None,
    config: options.Config = None,
    ca_file: options.CaFile = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
) -> None:
    """Fetch a journey as a device would, and print its timetable."""
    access = BrokerAccess(broker, token, prefix, data, config, TlsFiles(ca_file, cert_file, key_file))
    key = TrainKey(company, train)
    with WrongCall.instead_of(ValueError):
        checked_identification(key, edition)
        if cause := misnaming(company, train):
            fail(cause, WRONG_CALL)
        client = Device(
            access.address,
            company,
            train,
            token=access.token(Scope(Role.TRAIN, company, train)),
            edition=edition,
            im=im or (access.gateway.company if access.is_local and not broker else None),
            name=device,
            prefix=access.prefix,
            timeout=timeout,
        )
    try:
        with client:
            if drive:
                _drive(client, key, speed, out)
            else:
                client.handshake(mode=READ_ONLY)
                _present(client.fetch_journey(), key, out)
    except (SferaError, ValueError) as error:
        fail(access.explained(error))


def _drive(client: Device, key: TrainKey, speed: float, out: Path | None) -> None:
    stop = stop_on_signal()
    simulator = Simulator(client, speed, stop, show)
    simulator.start()
    if (first := client.journey) is None or stop.is_set():
        return
    _present(first, key, out)
    simulator.drive()
    if client.journey not in (None, first):
        _save(client.journey, out)


def _present(journey: Journey, key: TrainKey, out: Path | None) -> None:
    if is_void(journey.status):
        fail(f"there is no journey for train {key}: its JP is {journey.status}")
    show(f"Train {key}: {summary(journey)}", *timetable(journey))
    for name in journey.missing:
        say(f"warning: the DAS-TS does not have {name}")
    _save(journey, out)


def _save(journey: Journey | None, out: Path | None) -> None:
    if journey and out:
        with file_errors():
            say(f"{len(journey.save(out))} files written to {out}")
