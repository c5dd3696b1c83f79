"""NETCONF notifications."""

from datetime import UTC, datetime, timedelta

import pytest
from lxml import etree

from harness.lab import GS, config, refusal


def events(session):
    """Each as its name and its leaves."""
    while True:
        time, event = session.take_notification(timeout=20).notification_ele
        leaves = {etree.QName(leaf).localname: leaf.text for leaf in event.iter() if len(leaf) == 0}
        yield etree.QName(event).localname, {**leaves, "time": time.text}


def take(stream, count, *leaves):
    taken = [next(stream) for _ in range(count)]
    return [(name, *(found.get(leaf) for leaf in leaves)) for name, found in taken]


def now(**offset):
    return (datetime.now(UTC) + timedelta(**offset)).isoformat()


def set_contact(raw, text):
    raw.set({"/system/contact": text})


def test_phases_and_neighbors_arrive_between_replies(lab, netconf):
    netconf.create_subscription(
        ("xpath", "/phase-change | /nbr-state-change[state='down' or state='full']")
    )
    lab.ebb("r2", "shutdown", "eth2")
    assert netconf.get().data_ele.findtext(f".//{{{GS}}}phase") == "shut-down"
    lab.ebb("r2", "restore", "eth2")
    found = take(events(netconf), 7, "interface", "phase", "state")
    assert {interface for _, interface, *_ in found} == {"eth2"}
    phases = ["draining", "drained", "shut-down", "restoring", "ended"]
    assert [phase for *_, phase, _ in found if phase] == phases
    assert [state for *_, state in found if state] == ["down", "full"]


def test_a_subtree_filter_picks_whole_notifications(lab, netconf):
    netconf.create_subscription(
        ("subtree", f'<phase-change xmlns="{GS}"><phase>blocked</phase></phase-change>')
    )
    lab.ebb("r2", "drain", "eth1", check=False)
    assert take(events(netconf), 1, "request", "reason") == [
        ("phase-change", "eth1", "last-resort")
    ]


def test_sessions_and_commits_are_announced(lab, raw, netconf):
    netconf.create_subscription()
    set_contact(raw, "a")
    other = lab.netconf("r2")
    other.edit_config(config("<system><contact>b</contact></system>"))
    other.commit(confirmed=True)
    netconf.kill_session(other.session_id)
    id_, target = other.session_id, "/ietf-system:system/ietf-system:contact"
    leaves = ["session-id", "target", "operation", "confirm-event", "termination-reason"]
    assert [tuple(filter(None, event)) for event in take(events(netconf), 7, *leaves)] == [
        ("netconf-config-change", "0", target, "create"),
        ("netconf-session-start", id_),
        ("netconf-config-change", id_, target, "replace"),
        ("netconf-confirmed-commit", id_, "start"),
        ("netconf-confirmed-commit", id_, "cancel"),
        ("netconf-config-change", id_, target, "replace"),
        ("netconf-session-end", id_, "killed"),
    ]


def test_a_replay_goes_on_with_what_is_new_and_stops_on_time(raw, netconf):
    set_contact(raw, "too early")
    start = now()
    raw.set({"/system/location": "a"})
    netconf.create_subscription(start_time=start, stop_time=now(seconds=3))
    assert refusal(netconf.create_subscription).tag == "operation-failed"
    raw.set(delete=["/system/contact"])
    stream = events(netconf)
    assert take(stream, 4, "operation") == [
        ("netconf-config-change", "create"),
        ("replayComplete", None),
        ("netconf-config-change", "delete"),
        ("notificationComplete", None),
    ]
    netconf.create_subscription(start_time=start, stop_time=start)
    assert take(stream, 2) == [("replayComplete",), ("notificationComplete",)]


@pytest.mark.parametrize(
    ("content", "tag"),
    [
        ("<stream>other</stream>", "invalid-value"),
        ("<stopTime>2001-01-01T00:00:00Z</stopTime>", "missing-element"),
        ("<startTime>2999-01-01T00:00:00Z</startTime>", "bad-element"),
        ("<startTime>soon</startTime>", "bad-element"),
        (
            "<startTime>2002-01-01T00:00:00Z</startTime><stopTime>2001-01-01T00:00:00Z</stopTime>",
            "bad-element",
        ),
    ],
)
def test_a_subscription_that_makes_no_sense(netconf, content, tag):
    request = etree.fromstring(f"<create-subscription>{content}</create-subscription>")
    assert refusal(netconf.dispatch, request).tag == tag


def test_the_stream_can_be_discovered(netconf):
    subtree = '<netconf xmlns="urn:ietf:params:xml:ns:netmod:notification"><streams/></netconf>'
    data = netconf.get(("subtree", subtree)).data_ele
    assert (data.findtext(".//{*}name"), data.findtext(".//{*}replaySupport")) == (
        "NETCONF",
        "true",
    )
