import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from sfera.access.policy import POLICY, Action, TopicRules, require, require_issue, visible_company
from sfera.access.principal import Role, Scope
from sfera.access.refusals import Forbidden
from tests.access.cases import COMPANY, DEVICE, SCOPES, TRAIN, documented_cells, documented_topics


def allowed(check, *arguments):
    try:
        check(*arguments)
    except Forbidden:
        return False
    return True


def test_the_documented_table_is_the_policy():
    assert documented_cells("MQTT") | documented_cells("HTTP") == POLICY


@pytest.mark.parametrize("scope", SCOPES.values(), ids=SCOPES)
def test_every_http_cell(scope):
    for name, cells in documented_cells("HTTP").items():
        action, cell = Action(name), cells[scope.role]
        assert allowed(require, scope, action, COMPANY) == (cell != "no")
        assert allowed(require, scope, action, "2185") == (cell == "yes")
        assert allowed(require, scope, action) == (cell == "yes")
        if cell == "no":
            assert not allowed(visible_company, scope, action)
        else:
            assert visible_company(scope, action) == (COMPANY if cell == "own" else None)


def test_an_undertaking_issues_only_for_its_own_trains():
    wanted = SCOPES | {"foreign": Scope(Role.TRAIN, "2185", TRAIN)}
    granted = {name for name, scope in wanted.items() if allowed(require_issue, SCOPES["undertaking"], scope)}
    assert granted == {"device", "train"}


LEVELS = [
    ["90940", "sfera"],
    ["4", "upstream"],
    ["G2B", "B2G", "event", COMPANY],
    [COMPANY],
    [TRAIN],
    [DEVICE],
]
FILTERS = st.builds(
    lambda levels, length, tail: "/".join([*levels[:length], *tail]),
    st.tuples(*(st.sampled_from([*names, *names, "+"]) for names in LEVELS)),
    st.integers(1, 6),
    st.sampled_from([[], ["#"]]),
)


@given(FILTERS)
def test_no_granted_filter_matches_a_forbidden_topic(topic_filter):
    for holder, scope in SCOPES.items():
        if TopicRules.of(scope).may_subscribe(topic_filter):
            topics = documented_topics("receive", holder)
            assert all(may for topic, may in topics.items() if topic_matches_sub(topic_filter, topic))


@pytest.mark.parametrize("train", ["", "+", "#", "a/b", "a\0", "x" * 201])
def test_a_name_cannot_change_the_shape_of_a_rule(train):
    with pytest.raises(ValueError, match="train must be one topic level"):
        Scope(Role.TRAIN, COMPANY, train)


def test_a_scope_names_what_its_role_needs_and_no_more():
    with pytest.raises(ValueError, match="needs a company"):
        Scope(Role.UNDERTAKING)
    with pytest.raises(ValueError, match="cannot name a company"):
        Scope(Role.VIEWER, COMPANY)
