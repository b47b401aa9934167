"""Several PostgreSQL servers in one URL, and PgBouncer before one."""

import pytest

from sfera.service.wiring import CannotStart
from sfera.store.backup import back_up
from sfera.store.database import CannotOpen, Database, database_url
from tests.support import xml
from tests.support.device import result
from tests.support.postgres import Postgres, needs_pgbouncer, needs_postgres, pgbouncer
from tests.support.processes import wait_for


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://sfera:secret@one:5433,two,[::1]:5434/rail",
        "postgres://sfera:secret@one:5433,two:5432,[::1]:5434/rail?sslmode=require",
        "postgresql://sfera:secret@/rail?host=one,two,::1&port=5433,,5434",
        "postgresql+psycopg://sfera:secret@/rail?host=one:5433&host=two&host=[::1]:5434",
    ],
)
def test_each_way_to_name_several_servers_means_the_same(text):
    database = Database(database_url(None, text))
    given = database.engine.dialect.create_connect_args(database.engine.url)[1]
    assert (given["host"], given["port"]) == ("one,two,::1", "5433,5432,5434")
    assert (given["target_session_attrs"], given["password"]) == ("read-write", "secret")
    assert str(database) == "postgresql://sfera@one:5433,two:5432,[::1]:5434/rail"


def test_a_comma_in_a_password_names_no_server():
    assert database_url(None, "postgresql://sfera:a,b/c@one/rail").password == "a,b/c"


@pytest.mark.parametrize("servers", ["one:x,two/rail", "one,,two/rail", "/rail?host=a,b,c&port=1,2"])
def test_a_wrong_list_of_servers_is_refused_without_the_password(servers):
    with pytest.raises(CannotOpen, match="several servers are written as") as refusal:
        database_url(None, f"postgresql://sfera:secret@{servers}")
    assert "secret" not in str(refusal.value)


@needs_postgres
@pytest.mark.parametrize(
    ("form", "does_crash"),
    [
        ("postgresql://sfera@127.0.0.1:{},127.0.0.1:{}/postgres", True),
        ("postgresql://sfera@/postgres?host=127.0.0.1,127.0.0.1&port={},{}", False),
    ],
    ids=["the primary crashes", "the primary stays, read-only"],
)
def test_a_gateway_goes_over_to_the_server_that_writes(form, does_crash, start_gateway):
    with Postgres() as primary, Postgres(primary=primary) as standby:
        gateway = start_gateway(database=form.format(standby.port, primary.port))
        gateway.push(xml.journey())
        device = gateway.connect()
        assert result(device.tell(xml.report(xml.position()))) == "OK"
        standby.catch_up()
        if does_crash:
            primary.stop()
        else:
            primary.execute("ALTER SYSTEM SET default_transaction_read_only = on")
            primary.execute("SELECT pg_reload_conf()")
        wait_for(lambda: result(device.tell(xml.report())) == "50", "the gateway to miss its primary")
        standby.promote()
        wait_for(gateway.is_ready)
        gateway.push(xml.jp(2))
        assert device.take("JourneyProfile").find(".//JourneyProfile").get("JP_Version") == "2"
        assert gateway.feed("B2G_StatusReport")
        assert b'JP_Version="2"' in gateway.http.get(f"/v1/trains/{xml.RU}/{xml.TRAIN}/jp").content
        gateway.stop()


@needs_pgbouncer
@pytest.mark.parametrize(
    "settings",
    [
        {"pool_mode": "transaction"},
        {"pool_mode": "transaction", "default_pool_size": 1},
        {"pool_mode": "transaction", "server_round_robin": 1, "min_pool_size": 3},
        {"pool_mode": "statement"},
    ],
    ids=str,
)
def test_pgbouncer_is_refused_where_it_shares_sessions(postgres_server, settings, start_gateway):
    with (
        pgbouncer(postgres_server.new_database(), **settings) as url,
        pytest.raises(CannotStart, match=r"PgBouncer.* transaction .*pool_mode = session"),
    ):
        start_gateway(database=url)


@needs_pgbouncer
def test_gateways_work_through_session_mode_and_backups_through_transaction_mode(
    postgres_server, start_gateway, tmp_path
):
    direct = postgres_server.new_database()
    with pgbouncer(direct, pool_mode="session") as url:
        gateway = start_gateway(database=url)
        gateway.push(xml.journey())
        assert gateway.connect().fetch_jp().get("JP_Version") == "1"
        gateway.stop()
    with pgbouncer(direct, pool_mode="transaction") as url:
        back_up(database_url(None, url), tmp_path / "backup.db")
    assert b"4711" in (tmp_path / "backup.db").read_bytes()
