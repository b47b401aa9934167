"""`sfera door`"""

from contextlib import ExitStack
from typing import Annotated

import structlog

from sfera.cli.options import Config, Host, MqttPort, NoAuth, WsPort, optional
from sfera.cli.output import WRONG_CALL, fail
from sfera.cli.signals import stop_on_signal, wait_for
from sfera.config import load_settings
from sfera.logs import configure_logs
from sfera.mqtt.door.alone import door_alone
from sfera.service.clock import machine_time
from sfera.service.tuning import calm_the_collector


def command(
    config: Config = None,
    broker: Annotated[
        str | None, optional("The mqtt, mqtts, ws or wss broker that the gateways use.", "URL")
    ] = None,
    host: Host = None,
    mqtt_port: MqttPort = None,
    ws_port: WsPort = None,
    no_auth: NoAuth = False,
) -> None:
    """Run a front door alone, with the gateway's settings. Several can stand before one broker."""
    settings = load_settings(
        config, broker=broker, host=host, mqtt_port=mqtt_port, ws_port=ws_port, no_auth=no_auth or None
    )
    stop = stop_on_signal()
    configure_logs(settings.log_level, settings.log_format)
    with ExitStack() as stack:
        try:
            if (address := settings.outside_broker()) is None:
                fail("a door needs --broker, the one that the gateways use", WRONG_CALL)
            clock = stack.enter_context(machine_time(settings.clock))
            door = stack.enter_context(
                door_alone(settings.door_setup, address, settings.access, not settings.no_auth, clock)
            )
        except (OSError, ValueError) as error:
            fail(getattr(error, "strerror", None) or error)
        calm_the_collector()
        facts = {"mqtt": door.url, "ws": door.ws_url, "broker": str(address), "tokens": not settings.no_auth}
        structlog.get_logger().info("started", **facts)
        wait_for(stop)
