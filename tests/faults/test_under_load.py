"""Faults under a load of reports and pushes. Afterwards all that was acknowledged is there exactly once,
and every device has the latest JP and never got an older one after it."""

import resource
import signal
import sqlite3
from contextlib import ExitStack, closing

import pytest

from tests.faults.fleet import SETTINGS, Fleet
from tests.support import postgres
from tests.support.gateway import GatewayProcess
from tests.support.processes import wait_for


@pytest.fixture
def serve(tmp_path):
    with ExitStack() as stack:
        yield lambda name="data", **settings: stack.enter_context(
            GatewayProcess(tmp_path / name, **SETTINGS, **settings)
        )


@pytest.fixture
def own_postgres():
    if postgres.INITDB is None:
        pytest.skip(postgres.NO_POSTGRES)
    with postgres.Postgres() as server:
        yield server


def assert_refuses_all(fleet, *gateways):
    ledger = fleet.ledger
    wait_for(lambda: not any(each.is_ready() for each in gateways), "/readyz to fail")

    def wait_for_refusals():
        errors, pushes = ledger.errors["50"], ledger.pushes[503]
        wait_for(lambda: ledger.errors["50"] > errors + 30 and ledger.pushes[503] > pushes, "refusals")

    wait_for_refusals()
    before = (len(ledger.acknowledged), ledger.pushes[200])
    wait_for_refusals()
    assert (len(ledger.acknowledged), ledger.pushes[200]) == before
    for gateway in gateways:
        assert gateway.http.get("/healthz").status_code == 200
        assert not gateway.is_ready()


def test_the_gateway_is_killed(serve, on_each_broker):
    gateway = serve(**on_each_broker)
    with Fleet([gateway], seed=1) as fleet:
        gateway.kill()
        gateway.start()
        fleet.advance()
        gateway.kill()
        # The last updates have only the outbox left.
        fleet.stop_pushing_and_reporting()
        gateway.start()
        fleet.assert_nothing_lost(gateway)


def test_the_broker_is_killed(serve, mosquitto, database):
    gateway = serve(broker=mosquitto.url, database=database)
    with Fleet([gateway], seed=2) as fleet:
        mosquitto.kill()
        wait_for(lambda: not gateway.is_ready(), "/readyz to fail")
        fleet.advance(reports=0)
        fleet.stop_pushing_and_reporting()
        mosquitto.start()
        fleet.assert_nothing_lost(gateway)


def test_one_of_two_gateways_is_killed_for_good(serve, mosquitto, postgres_server):
    shared = {"broker": mosquitto.url, "database": postgres_server.new_database()}
    first, second = serve("first", **shared), serve("second", **shared)
    with Fleet([first, second], seed=3) as fleet:
        fleet.advance(reports=200, pushes=30)
        first.kill()
        fleet.advance()
        fleet.assert_nothing_lost(second)


def test_one_of_two_gateways_freezes(serve, mosquitto, postgres_server):
    shared = {"broker": mosquitto.url, "database": postgres_server.new_database()}
    first, second = serve("first", **shared), serve("second", **shared)
    with Fleet([second], seed=8) as fleet:
        fleet.advance()
        first.process.send_signal(signal.SIGSTOP)
        fleet.advance(reports=15, pushes=4)
        first.kill()
        fleet.advance()
        fleet.assert_nothing_lost(second)


def test_the_database_is_stopped(serve, mosquitto, own_postgres):
    shared = {"broker": mosquitto.url, "database": own_postgres.new_database()}
    gateways = [serve("first", **shared), serve("second", **shared)]
    with Fleet(gateways, seed=4) as fleet:
        own_postgres.stop()
        assert_refuses_all(fleet, *gateways)
        own_postgres.start()
        wait_for(lambda: all(each.is_ready() for each in gateways), "/readyz to pass")
        fleet.advance()
        fleet.assert_nothing_lost(gateways[0])


def test_postgresql_turns_read_only(serve, mosquitto, own_postgres):
    def set_read_only(value):
        own_postgres.execute(f"ALTER SYSTEM SET default_transaction_read_only = {value}")
        own_postgres.execute("SELECT pg_reload_conf()")

    gateway = serve(broker=mosquitto.url, database=own_postgres.new_database())
    with Fleet([gateway], seed=5) as fleet:
        set_read_only("on")
        assert_refuses_all(fleet, gateway)
        set_read_only("off")
        fleet.advance()
        fleet.assert_nothing_lost(gateway)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="only Linux can limit another process")
def test_the_disk_is_full(serve, mosquitto):
    gateway = serve(broker=mosquitto.url)
    with Fleet([gateway], seed=6) as fleet:
        before = resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (0, before[1]))
        assert_refuses_all(fleet, gateway)
        resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, before)
        fleet.advance()
        fleet.assert_nothing_lost(gateway)


def test_another_program_locks_the_sqlite_file(serve):
    gateway = serve()
    with Fleet([gateway], seed=7) as fleet:
        with closing(sqlite3.connect(gateway.data / "sfera.db", timeout=30)) as other:
            other.execute("BEGIN IMMEDIATE")
            assert_refuses_all(fleet, gateway)
        fleet.advance()
        fleet.assert_nothing_lost(gateway)
