"""`sfera demo`"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO

import typer

from sfera.cli.options import XsdDir, edition_option, option, positive
from sfera.cli.output import fail, recording_output, say, show
from sfera.cli.signals import stop_on_signal, wait_for
from sfera.failures import Failure
from sfera.logs import configure_logs
from sfera.mqtt.address import BrokerAddress
from sfera.onboard.errors import SferaError
from sfera.onboard.replay.recorder import Recorder
from sfera.protocol.editions import LATEST

if TYPE_CHECKING:
    from sfera.sandbox import Sandbox


def command(
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Then drive several trains, for the console, until Ctrl-C.")
    ] = False,
    speed: Annotated[float, option("How fast those run; 1 is real time.", "FACTOR", callback=positive)] = 10,
    edition: Annotated[str, option("The first train's edition.", "E")] = LATEST.name,
    record: Annotated[Path | None, option("Record the traffic, as `sfera record` does.", "FILE")] = None,
    xsd_dir: XsdDir = None,
) -> None:
    """Run a gateway and a train on a sample line, and show what passes between them."""
    edition = edition_option(edition).name
    stop = stop_on_signal()
    configure_logs("error")
    # Imported late, so that `sfera --help` need not wait for the whole gateway.
    from sfera.demo import story
    from sfera.sandbox import Sandbox

    with Failure.instead_of(SferaError, ValueError), ExitStack() as stack:
        file = record and stack.enter_context(recording_output(record))
        gateway = stack.enter_context(Sandbox(ws_port=None, xsd_dir=xsd_dir))
        if file:
            stack.enter_context(_recording(gateway, file))
        story.tell(gateway, edition, stop, show)
        if keep_running and not stop.is_set():
            _keep_running(gateway, speed, stop)
    if not keep_running:
        show("", "To watch several trains in the console: sfera demo --keep-running")


@contextmanager
def _recording(gateway: "Sandbox", file: BinaryIO) -> Iterator[None]:
    recorder = Recorder(BrokerAddress.parse(gateway.broker_url), gateway.token(role="viewer"), "", file)
    with recorder.mqtt:
        yield
        recorder.settle()
    if recorder.failure:
        fail(f"{file.name}: {recorder.failure.strerror}")


def _keep_running(gateway: "Sandbox", speed: float, stop: threading.Event) -> None:
    from sfera.demo.traffic import traffic

    with traffic(gateway, speed, stop, say) as trains:
        show(
            "",
            f"{len(trains)} trains now run over and over, at {speed:g} times real time. Stop with Ctrl-C.",
            f"Other commands find this gateway with --data {gateway.data}",
            f"Console: {gateway.http_url}/#token={gateway.token(role='backoffice')}",
        )
        wait_for(stop)
