"""`sfera serve`"""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import structlog
import typer

from sfera.cli.options import Config, DatabaseUrl, Host, MqttPort, NoAuth, WsPort, optional
from sfera.cli.output import say
from sfera.cli.signals import stop_on_signal, wait_for
from sfera.config import load_settings
from sfera.logs import configure_logs
from sfera.service.tuning import tune_interpreter


def command(
    config: Config = None,
    data: Annotated[Path | None, optional("The data directory. Default: ./sfera-data", "DIR")] = None,
    company: Annotated[
        str | None, optional("This infrastructure manager's code. Default: 9901", "CODE")
    ] = None,
    host: Host = None,
    mqtt_port: MqttPort = None,
    ws_port: WsPort = None,
    http_port: Annotated[
        int | None, optional("The port for HTTP and the console. Default: 8080", "N")
    ] = None,
    broker: Annotated[
        str | None, optional("An mqtt, mqtts, ws or wss broker, in place of ours.", "URL")
    ] = None,
    front_door: Annotated[
        bool,
        typer.Option("--front-door", help="Take devices on our ports, and check tokens, before --broker."),
    ] = False,
    database: DatabaseUrl = None,
    xsd_dir: Annotated[Path | None, optional("A folder with UIC's schemas, in place of ours.", "DIR")] = None,
    no_auth: NoAuth = False,
) -> None:
    """Run the gateway."""
    settings = load_settings(
        config,
        data=data,
        company=company,
        host=host,
        mqtt_port=mqtt_port,
        ws_port=ws_port,
        http_port=http_port,
        broker=broker,
        front_door=front_door or None,
        database=database,
        xsd_dir=xsd_dir,
        no_auth=no_auth or None,
    )
    stop = stop_on_signal()
    configure_logs(settings.log_level, settings.log_format)
    # Imported late, so that `sfera --help` and a wrong call need not wait for it.
    from sfera.service.wiring import Service

    with Service(settings, has_door_apart=True) as service, service.announced():
        tune_interpreter()
        _tell_the_way_in(service.http_url, settings.data, config, settings.no_auth)
        wait_for(stop)


def _tell_the_way_in(url: str, data: Path, config: Path | None, no_auth: bool) -> None:
    sign_in = None if no_auth else f"sfera token --role backoffice --data {shlex.quote(str(data))}"
    if sign_in and config and not data.is_dir():  # On PostgreSQL, the key may be all that it keeps on disk.
        sign_in = f"sfera token --role backoffice --config {shlex.quote(str(config))} --url {url}"
    if sys.stderr.isatty():
        say(f"Console: {url}/" + (f"  Sign in with: {sign_in}" if sign_in else ""))
    else:
        structlog.get_logger().info("console", url=f"{url}/", sign_in_with=sign_in)
