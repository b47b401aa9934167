"""Gateways on one database say when they disagree."""

import pytest
from structlog.testing import capture_logs

from sfera.service import agreement
from tests.support.processes import wait_for


def complaints(logs):
    return [each["event"] for each in logs if "disagree" in each["event"]]


@pytest.mark.parametrize(
    ("setting", "first", "second"), [("company", "9901", "0080"), ("topic_prefix", "", "test/")]
)
def test_a_changed_setting_is_named_with_both_values_until_the_old_data_is_gone(
    start_gateway, setting, first, second
):
    with capture_logs() as logs:
        gateway = start_gateway(**{setting: first})
        gateway.restart()
        assert complaints(logs) == []
        gateway.settings[setting] = second
        gateway.restart()
        gateway.skip(8 * 86_400)
        gateway.sweep()
        gateway.restart()
    (complaint,) = complaints(logs)
    assert f"{setting}: this one has {second!r}, and another has or had {first!r}" in complaint


def test_both_the_newcomer_and_the_one_that_runs_tell_of_another_key(
    start_gateway, postgres_server, monkeypatch
):
    monkeypatch.setattr(agreement, "_INTERVAL", 0)
    url = postgres_server.new_database()
    with capture_logs() as logs:
        first = start_gateway("first", database=url, no_auth=False)
        start_gateway(
            "same", database=url, no_auth=False, access={"key_file": first.data / "signing-key.pem"}
        )
        assert complaints(logs) == []
        other = start_gateway("other", database=url, no_auth=False)
        wait_for(lambda: len(complaints(logs)) == 3)
    keys = [each.service.office.authority.signer for each in (first, other)]
    assert all("signing key" in each and keys[0] in each and keys[1] in each for each in complaints(logs))
