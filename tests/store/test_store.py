"""The store's contract, on SQLite and on PostgreSQL."""

import threading
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from sfera.gateway.state.model import Document, Exchange, FeedEntry, Profile, Session, Train
from sfera.gateway.state.packing import pack
from sfera.gateway.state.storage import Contention, FeedFilter, StoreDown, TrainFilter
from sfera.protocol.identity import TrainKey
from sfera.protocol.profiles import ProfileRef
from sfera.store import tables
from sfera.store.database import CannotOpen, database_url
from sfera.store.store import SqlStore
from tests.support import xml
from tests.support.device import result
from tests.support.processes import run_sfera, wait_for

KEY = TrainKey("9910", "4711_2027-03-02")
AWKWARD = "'); DROP TABLE trains; -- %_\\ :name %(x)s é \U0001f686"


def open_store(url, **options):
    return closing(SqlStore(database_url(None, url), **options))


@pytest.fixture
def store(database):
    with open_store(database) as opened:
        yield opened


def train(name=KEY.train, company=KEY.company, devices=()):
    sessions = {each: Session(each, "DAS", 4, company, name, each, 1, 0, 0) for each in devices}
    return Train(company, name, used_at=1, sessions=sessions)


def profile(document="d1", major="1", expires_at=100):
    return Profile(ProfileRef("SP", "9901", "A", major, "0"), document, 4, expires_at)


def save(store, *trains, due_at=100):
    with store.unit() as unit:
        for each in trains:
            unit.save(each, due_at)
        unit.commit()


def add_to_feed(store, count, at=0, company="9910"):
    with store.unit() as unit:
        for _ in range(count):
            unit.add_to_feed(FeedEntry("now", "Note", company), at)
        unit.commit()


def sweep(store, now=0, feed=(0, 1000), journal=(0, 1000)):
    more = True
    while more:
        with store.unit() as unit:
            more = unit.sweep(now, feed, journal)
            unit.commit()


def test_the_migrations_make_the_tables_that_the_queries_use(store):
    with store.database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_what_is_committed_is_there_after_reopening(database):
    document = Document("d1", str(KEY), 4, pack(b"<a/>"))
    with open_store(database) as store, store.unit() as unit:
        unit.save(train(devices=["tablet"]), 100)
        unit.put_document(document)
        unit.put_profile(profile())
        unit.put_record("kind", "key", b"value")
        unit.commit()
    with open_store(database) as store, store.view() as view:
        assert view.peek(KEY) == train(devices=["tablet"])
        assert view.document("d1") == document
        assert view.profiles([profile().ref.name]) == {profile().ref.name: [profile()]}
        assert view.records("kind") == [("key", b"value")]


def test_a_unit_that_fails_leaves_nothing_in_the_store_or_its_caches(store):
    save(store, train())
    with pytest.raises(ZeroDivisionError), store.unit() as unit:
        changed = unit.train(KEY)
        changed.used_at = 2
        unit.save(changed, 5)
        unit.put_profile(profile())
        unit.put_record("kind", "key", b"value")
        unit.add_to_feed(FeedEntry("now", "Note", "9910"), 0)
        raise ZeroDivisionError
    with store.unit() as unit:
        assert unit.train(KEY).used_at == 1
        assert unit.profiles([profile().ref.name]) == {profile().ref.name: []}
        assert unit.record("kind", "key") is None
    with store.view() as view:
        assert view.feed(FeedFilter(), 0, 10) == []


def test_a_view_does_not_see_a_unit_before_its_commit(store):
    with store.unit() as unit:
        unit.put_record("kind", "key", b"value")
        with store.view() as view:
            assert view.record("kind", "key") is None
        unit.commit()
    with store.view() as view:
        assert view.record("kind", "key") == b"value"


def test_a_version_never_gets_other_content(store):
    with store.unit() as unit:
        unit.put_profile(profile("d1"))
        unit.commit()
    with pytest.raises(Contention), store.unit() as unit:
        unit.put_profile(profile("d2"))


def test_names_stay_text(store):
    save(store, train(AWKWARD), train("other"))
    with store.view() as view:
        assert view.peek(TrainKey("9910", AWKWARD)).name == AWKWARD
        for search in (AWKWARD, "%_", "drop table"):
            assert [each.name for each in view.trains(TrainFilter(search=search), 0, 10)] == [AWKWARD]


def test_lists_filter_count_and_page(store):
    save(store, train("b", devices=["x", "y"]), train("B"), train("a"), train("c", "9920", ["z"]))
    with store.view() as view:

        def names(offset=0, limit=10, **where):
            return [each.name for each in view.trains(TrainFilter(**where), offset, limit)]

        assert names() == ["B", "a", "b", "c"]
        assert names(1, 2) == ["a", "b"]
        assert names(company="9910", connected=True) == ["b"]
        assert (view.count_trains(TrainFilter(company="9920")), view.count_sessions()) == (1, 3)


def test_due_trains_come_in_order_of_time(store):
    for name, due_at in (("late", 30), ("early", 10), ("not yet", 99)):
        save(store, train(name), due_at=due_at)
    with store.unit() as unit:
        assert [key.train for key in unit.due_trains(50, 10)] == ["early", "late"]


def test_a_cache_too_small_for_anything_changes_no_result(database):
    with open_store(database, cache_bytes=8) as store:
        save(store, train(devices=["tablet"]))
        with store.unit() as unit:
            unit.put_profile(profile())
            assert unit.train(KEY) == train(devices=["tablet"])
            assert unit.profiles([profile().ref.name])[profile().ref.name] == [profile()]


def test_an_exchange_is_found_by_its_train_and_identifier(store):
    exchanges = [Exchange(name, 0, "JP_Request", [], message_id) for name in "ab" for message_id in "12"]
    with store.unit() as unit:
        for exchange in exchanges:
            unit.add_exchange(exchange)
        unit.commit()
    with store.unit() as unit:
        assert (unit.exchanges("b", "1"), unit.exchanges("b", "3")) == ([exchanges[2]], [])
    with store.view() as view:
        assert [exchange for _, exchange in view.journal(["a"], 10)] == exchanges[:2]


def test_retention_removes_what_has_expired_and_no_more(store):
    with store.unit() as unit:
        for name, major, expires_at in (("old", "1", 10), ("new", "2", 100)):
            unit.put_document(Document(name, "profile", 4, b"<a/>"))
            unit.put_profile(profile(name, major, expires_at))
            unit.put_record("kind", name, b"", expires_at)
        unit.put_record("kind", "for good", b"")
        unit.commit()
    sweep(store, now=50)
    with store.unit() as unit:
        assert [each.document for each in unit.profiles([profile().ref.name])[profile().ref.name]] == ["new"]
        assert (unit.document("old"), unit.document("new").id) == (None, "new")
        assert [key for key, _ in unit.records("kind")] == ["for good", "new"]


def test_the_feed_is_bounded_and_gives_no_cursor_twice(store):
    add_to_feed(store, 700, at=10)
    sweep(store, feed=(0, 5))
    with store.view() as view:
        assert [cursor for cursor, _ in view.feed(FeedFilter(), 0, 1000)] == [696, 697, 698, 699, 700]
    sweep(store, feed=(11, 5))
    add_to_feed(store, 1)
    with store.view() as view:
        assert view.feed_bounds() == (700, 701)


def test_a_step_of_retention_is_bounded_in_bytes_too(store):
    with store.unit() as unit:
        for name in "abcde":
            unit.put_record("large", name, b" " * 3_000_000, 10)
        unit.commit()
    with store.unit() as unit:
        assert unit.sweep(50, (0, 1000), (0, 1000))
        assert len(unit.records("large")) == 3
    sweep(store, now=50)
    with store.view() as view:
        assert view.records("large") == []


def test_entries_from_a_wrong_clock_are_as_old_as_their_place_in_the_feed(store):
    for count, at in (500, 10**9), (600, 10), (3, 100), (1, 5), (1, 100):
        add_to_feed(store, count, at)
    sweep(store, feed=(8, 10_000))
    with store.view() as view:
        assert view.feed_bounds()[0] == 0
    sweep(store, feed=(50, 10_000))
    with store.view() as view:
        assert view.feed_bounds()[0] == 1100


def test_data_from_a_later_release_is_left_alone(database):
    with open_store(database) as store, store.database.engine.connect() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = 'format_99'")
    with pytest.raises(CannotOpen, match="later release"):
        open_store(database)


def test_a_second_process_on_one_sqlite_directory_is_refused(gateway):
    second = run_sfera("serve", "--data", gateway.data, "--mqtt-port", 0, "--http-port", 0, "--no-auth")
    assert second.returncode == 1
    assert f"{gateway.data} is in use by another gateway" in second.stderr.splitlines()[-1]
    assert gateway.is_ready()


@pytest.mark.parametrize("is_writing", [False, True])
def test_a_gateway_that_stands_still_loses_its_locks(postgres_server, start_gateway, is_writing):
    url = postgres_server.new_database()
    device = start_gateway(database=url).connect()
    with open_store(url) as frozen, frozen.unit() as unit:
        unit.hold([KEY])
        if is_writing:
            unit.put_record("half", "done", b"")
        wait_for(lambda: result(device.tell(xml.report())) == "OK", "the other gateway to serve")
        with pytest.raises(StoreDown):
            unit.put_record("too", "late", b"")


def test_gateways_on_postgresql_take_turns_at_a_train_and_at_the_feed(postgres_server):
    url, rounds, seen = postgres_server.new_database(), 60, []

    def count_up():
        # They also start together, so each may find the tables missing.
        with open_store(url) as store:
            for _ in range(rounds):
                with store.unit() as unit:
                    counted = unit.train(KEY) or train()
                    counted.used_at += 1
                    unit.save(counted, 0)
                    unit.commit()
                add_to_feed(store, 2)

    writers = [threading.Thread(target=count_up) for _ in range(3)]
    for writer in writers:
        writer.start()
    with open_store(url) as store, store.view() as view:
        is_last = False
        while not is_last:
            is_last = not any(writer.is_alive() for writer in writers)
            seen += [cursor for cursor, _ in view.feed(FeedFilter(), seen[-1] if seen else 0, 1000)]
        assert view.peek(KEY).used_at == 1 + 3 * rounds
    assert seen == list(range(1, 6 * rounds + 1))
