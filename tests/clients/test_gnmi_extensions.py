"""Commit-confirmed, depth, master arbitration and use_models."""

import time

import pytest
from grpc import StatusCode as Code

from harness.grpc import gnmi_pb2, names, to_path, until_sync
from harness.lab import config, refusal
from harness.processes import wait_for

CONTACT = "/system/contact"
ETH1 = "/interfaces/interface[name=eth1]"


def commit(id_, **action):
    return [{"commit": {"id": id_, **action}}]


def lasting(seconds):
    return {"rollback_duration": {"seconds": seconds}}


@pytest.fixture
def pending(raw):
    raw.set({CONTACT: "old"})
    raw.set({CONTACT: "new"}, extension=commit("a", commit=lasting(2)))
    assert raw.get(CONTACT) == "new"


def test_a_commit_that_is_not_confirmed_is_undone(raw, pending):
    assert raw.get("/management/history/pending/id") == "a"
    wait_for(lambda: raw.get(CONTACT) == "old", "the rollback")
    assert refusal(raw.set, extension=commit("a", confirm={}))[0] == Code.FAILED_PRECONDITION


def test_a_confirmed_commit_stays(raw, pending):
    raw.set(extension=commit("a", confirm={}))
    time.sleep(2.5)
    assert raw.get(CONTACT) == "new"


def test_a_pending_commit_binds_every_protocol_until_it_is_cancelled(lab, raw, netconf, pending):
    raw.set(extension=commit("a", set_rollback_duration=lasting(60)))
    time.sleep(2.5)
    for fields, code in [
        ({"update": {CONTACT: "x"}}, Code.FAILED_PRECONDITION),
        ({"extension": commit("b", commit={})}, Code.FAILED_PRECONDITION),
        ({"extension": commit("b", confirm={})}, Code.INVALID_ARGUMENT),
        ({"extension": commit("", cancel={})}, Code.INVALID_ARGUMENT),
        ({"extension": commit("a")}, Code.INVALID_ARGUMENT),
        ({"extension": commit("a", set_rollback_duration={})}, Code.INVALID_ARGUMENT),
        ({"extension": commit("a", confirm={}), "delete": [CONTACT]}, Code.INVALID_ARGUMENT),
    ]:
        assert refusal(raw.set, **fields)[0] == code, fields
    assert refusal(netconf.edit_config, config("<system/>"), target="running").tag == "in-use"
    assert refusal(netconf.commit).tag == "in-use"
    assert refusal(netconf.lock, "running").tag == "lock-denied"
    assert "waiting to be confirmed" in lab.ebb("r2", "config", "rollback", check=False).stderr
    assert "is undone at" in lab.ebb("r2", "config", "history").stdout
    assert raw.get(CONTACT) == "new"
    raw.set(extension=commit("a", cancel={}))
    assert raw.get(CONTACT) == "old"


def test_depth_leaves_only_leaves_on_its_last_level(raw):
    def depth(level):
        return [{"depth": {"level": level}}]

    assert not {"statistics", "ipv4"} & set(first := raw.get(ETH1, extension=depth(1)))
    assert "oper-status" in first
    assert "in-octets" in raw.get(ETH1, extension=depth(2))["statistics"]
    assert not raw.get(ETH1, extension=depth(2)).get("ipv4")
    assert "address" in raw.get(ETH1, extension=depth(0))["ipv4"]
    stream = raw.subscribe([{"path": to_path(ETH1), "mode": "ON_CHANGE"}], extension=depth(1))
    assert set(until_sync(stream)) == set(first)
    raw.set({ETH1: {"description": "new", "ipv4": {"forwarding": True}}})
    assert names(next(stream)) == ["description"]


def test_only_the_master_of_a_role_may_set(raw):
    def claim(role, **election_id):
        return [{"master_arbitration": {"role": {"id": role}, "election_id": election_id}}]

    raw.set(extension=claim("a", high=1))
    code, message = refusal(raw.set, {CONTACT: "x"}, extension=claim("a", low=9))
    assert code == Code.PERMISSION_DENIED and str(1 << 64) in message
    assert refusal(raw.get, CONTACT)[0] == Code.NOT_FOUND
    for extension in [claim("a", high=1), claim("b", low=1), []]:
        raw.set({CONTACT: "x"}, extension=extension)
    assert refusal(raw.set, extension=[{"master_arbitration": {}}])[0] == Code.INVALID_ARGUMENT


def test_an_extension_that_cannot_be_honoured_is_refused(raw):
    history, depth = [{"history": {"snapshot_time": 1}}], [{"depth": {"level": 1}}]
    assert refusal(raw.get, ETH1, extension=history)[0] == Code.UNIMPLEMENTED
    assert refusal(raw.get, ETH1, extension=commit("a", commit={}))[0] == Code.INVALID_ARGUMENT
    assert refusal(raw.set, extension=depth)[0] == Code.INVALID_ARGUMENT
    request = gnmi_pb2.CapabilityRequest(extension=depth)
    assert refusal(raw, "Capabilities", request)[0] == Code.INVALID_ARGUMENT


def test_use_models_leaves_out_other_modules_nodes_and_identities(raw):
    def read(*modules):
        return set(raw.get(ETH1, use_models=[{"name": module} for module in modules]))

    plain = read("ietf-interfaces")
    assert read("ietf-interfaces", "ietf-ip", "iana-if-type") - plain == {"ipv4", "type"}
    assert refusal(read, "openconfig-interfaces")[0] == Code.UNIMPLEMENTED
