"""Role by operation by protocol, and the ways round a role that someone might try."""

import os

import grpc
import pytest
from grpc import StatusCode as Code
from lxml import etree
from ncclient.operations import RPCError

from harness.grpc import names, to_path, until_sync
from harness.lab import MGMT, REQUESTS, config, refusal, requests
from harness.processes import EBB, run, wait_for

ROLES = ["read-only", "drain", "administrator"]
# Every secret has this in it. So has a hash, by its "$6$".
HUSH = "hush-hush"
SETUP = {
    "system": {
        "authentication": {
            "user": [{"name": n, "password": f"$0${HUSH}{n}"} for n in [*ROLES, "none"]]
        }
    },
    "nacm": {"groups": {"group": [{"name": role, "user-name": [role]} for role in ROLES]}},
    "management": {
        "snmp": {
            "user": [{"name": "u", "auth-password": HUSH, "priv-password": HUSH}],
            "receiver": [{"name": "r", "address": "127.0.0.1", "port": 9, "community": HUSH}],
        }
    },
    # eth1 is a last resort, so no request here moves anything.
    "graceful-shutdown": {"request": [{"name": "old", "interface": ["eth1"]}]},
}
NMDA = 'xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda"'


@pytest.fixture(autouse=True)
def users(raw):
    raw.set({"/": SETUP})


def login(user):
    return {"username": user, "password": HUSH + user}


def to_xml(data):
    items = [(k, v) for k, vs in data.items() for v in (vs if isinstance(vs, list) else [vs])]
    return "".join(f"<{k}>{to_xml(v) if isinstance(v, dict) else v}</{k}>" for k, v in items)


def call(session, text):
    return session.dispatch(etree.fromstring(text))


# What is written, and the least role that may write it.
WRITES = {
    "request": (
        "drain",
        {"graceful-shutdown": {"request": [{"name": "new", "interface": ["eth1"]}]}},
    ),
    "policy": ("administrator", {"graceful-shutdown": {"policy": {"hold-time": 500}}}),
    "interface": (
        "administrator",
        {"interfaces": {"interface": [{"name": "lo", "description": "x"}]}},
    ),
    "user": ("administrator", {"system": {"authentication": {"user": [{"name": "more"}]}}}),
    "role": (
        "administrator",
        {"nacm": {"groups": {"group": [{"name": "more", "user-name": ["drain"]}]}}},
    ),
    "receiver": (
        "administrator",
        {"management": {"snmp": {"receiver": [{"name": "r", "port": 7}]}}},
    ),
}


def through_the_candidate(session, data, **options):
    session.edit_config(config(to_xml(data)))
    session.commit(**options)


def commit_anothers_candidate(client, data):
    client.admin.edit_config(config(to_xml(data)))
    client.netconf.commit()


def copy_anothers_candidate(client, data):
    client.admin.edit_config(config(to_xml(data)))
    client.netconf.copy_config("candidate", "running")


def confirm_anothers_commit(client, data):
    through_the_candidate(client.admin, data, confirmed=True, persist="id")
    try:
        client.grpc.set(extension=[{"commit": {"id": "id", "confirm": {}}}])
    except grpc.RpcError:
        client.admin.cancel_commit("id")
        raise


def try_and_confirm(client, data):
    client.grpc.set({"/": data}, extension=[{"commit": {"id": "id", "commit": {}}}])
    client.grpc.set(extension=[{"commit": {"id": "id", "confirm": {}}}])


WAYS_TO_WRITE = {
    "edit-config": lambda c, data: c.netconf.edit_config(config(to_xml(data)), target="running"),
    "edit-data": lambda c, data: call(
        c.netconf,
        f"<edit-data {NMDA}><datastore>running</datastore>"
        f"<config xmlns=''>{to_xml(data)}</config></edit-data>",
    ),
    "commit": lambda c, data: through_the_candidate(c.netconf, data),
    "commit of another's candidate": commit_anothers_candidate,
    "Set": lambda c, data: c.grpc.set({"/": data}),
    "Set with commit": try_and_confirm,
    "confirmation of another's commit": confirm_anothers_commit,
}

# The least role that may do it, and how it is done.
OPERATIONS = {
    "get": ("read-only", lambda c: c.netconf.get()),
    "get-config": ("read-only", lambda c: c.netconf.get_config("running")),
    "get-schema": ("read-only", lambda c: c.netconf.get_schema("ebb-ospf")),
    "validate": ("read-only", lambda c: c.netconf.validate("candidate")),
    "create-subscription": ("read-only", lambda c: c.netconf.create_subscription()),
    "Get": ("read-only", lambda c: c.grpc.get("/")),
    "Subscribe": ("read-only", lambda c: list(c.grpc.subscribe([{"path": {}}], mode="ONCE"))),
    "ebb status": ("read-only", lambda c: c.ebb("status")),
    "ebb config export": ("read-only", lambda c: c.ebb("config", "export")),
    "lock": ("drain", lambda c: (c.netconf.lock("running"), c.netconf.unlock("running"))),
    "discard-changes": ("drain", lambda c: c.netconf.discard_changes()),
    "Set that deletes a request": ("drain", lambda c: c.grpc.set(delete=[REQUESTS])),
    "ebb restore": ("drain", lambda c: c.ebb("restore", "eth1")),
    "Set that deletes users": (
        "administrator",
        lambda c: c.grpc.set(delete=["/.../user[name=none]"]),
    ),
    "Set that replaces all": (
        "administrator",
        lambda c: c.grpc.set(
            replace={
                "/": {**c.lab.first_config, **SETUP, "management": c.lab.first_config["management"]}
            }
        ),
    ),
    "copy-config": ("administrator", lambda c: copy_anothers_candidate(c, WRITES["policy"][1])),
    "kill-session": (
        "administrator",
        lambda c: c.netconf.kill_session(c.lab.netconf("r2").session_id),
    ),
    "ebb config history": ("administrator", lambda c: c.ebb("config", "history")),
    "ebb config export --commit": (
        "administrator",
        lambda c: c.ebb("config", "export", "--commit", c.last_commit()),
    ),
    "ebb config rollback": (
        "administrator",
        lambda c: c.ebb("config", "rollback", c.last_commit()),
    ),
    "rollback": (
        "administrator",
        lambda c: call(
            c.netconf, f'<rollback xmlns="{MGMT}"><commit>{c.last_commit()}</commit></rollback>'
        ),
    ),
}


class Client:
    def __init__(self, lab, user, admin):
        self.lab, self.user, self.admin = lab, user, admin
        self.netconf, self.grpc = lab.netconf("r2", **login(user)), lab.grpc("r2", login(user))

    def ebb(self, *arguments):
        target = "{}:{}".format(*self.lab.address("r2", "gnmi"))
        options = ["--target", target, "--ca", self.lab.manifest["ca"], "--username", self.user]
        result = run(
            EBB,
            *arguments,
            *options,
            env={**os.environ, "EBB_PASSWORD": HUSH + self.user},
            check=False,
        )
        if "role does not allow" in result.stderr:
            raise PermissionError
        assert result.returncode == 0, result.stderr
        return result.stdout

    def last_commit(self):
        commits = self.admin.get(("xpath", "//history/commit/id")).data_ele.itertext()
        return max(map(int, commits))

    def is_allowed(self, action, *arguments):
        try:
            action(self, *arguments)
        except RPCError as error:
            assert error.tag == "access-denied"
        except grpc.RpcError as error:
            assert error.code() == Code.PERMISSION_DENIED
        except PermissionError:
            pass
        else:
            return True
        return False


@pytest.fixture
def connect(lab, netconf):
    clients = []
    yield lambda user: clients.append(Client(lab, user, netconf)) or clients[-1]
    for client in clients:
        client.grpc.channel.close()
        if client.netconf.connected:
            client.netconf.close_session()


def rank(user):
    return ROLES.index("read-only" if user == "none" else user)


@pytest.mark.parametrize("user", [*ROLES, "none"])
def test_each_role_writes_its_part_by_every_way_and_nothing_else(raw, netconf, connect, user):
    client, before = connect(user), raw.get("/", type="CONFIG")
    for what, (least, data) in WRITES.items():
        for way, write in WAYS_TO_WRITE.items():
            expected = rank(user) >= rank(least)
            assert client.is_allowed(write, data) == expected, (what, way)
            assert (raw.get("/", type="CONFIG") != before) == expected, (what, way)
            netconf.discard_changes()
            raw.set(replace={"/": before})


@pytest.mark.parametrize("user", [*ROLES, "none"])
def test_each_role_has_its_operations_and_no_others(raw, netconf, connect, user):
    client, before = connect(user), raw.get("/", type="CONFIG")
    for name, (least, action) in OPERATIONS.items():
        expected = rank(user) >= rank(least)
        assert client.is_allowed(action) == expected, name
        assert expected or raw.get("/", type="CONFIG") == before, name
        netconf.discard_changes()
        raw.set(replace={"/": before})


@pytest.mark.parametrize("user", ROLES)
def test_only_an_administrator_reads_secrets_by_any_way(raw, connect, user):
    client = connect(user)
    session = client.netconf
    stream = client.grpc.subscribe([{"path": {}, "mode": "ON_CHANGE"}], updates_only=True)
    until_sync(stream)
    raw.set({"/management/snmp/receiver[name=r]": {"community": HUSH + "2", "port": 7}})
    readings = {
        "on change": next(stream),
        "once": list(client.grpc.subscribe([{"path": to_path("/...")}], mode="ONCE")),
        "export": client.ebb("config", "export"),
        "get": session.get(with_defaults="report-all"),
        "get-config": session.get_config("candidate", with_defaults="report-all"),
        "get-data": call(
            session, f"<get-data {NMDA}><datastore>operational</datastore></get-data>"
        ),
        **{kind: client.grpc.get("/", type=kind) for kind in ["ALL", "CONFIG"]},
    }
    for way, reading in readings.items():
        assert (HUSH in str(reading) or "$6$" in str(reading)) == (user == "administrator"), way
    # A filter must not say whether a guess is right.
    subtree = (
        f"<management><snmp><receiver><community>{HUSH}2</community></receiver></snmp></management>"
    )
    for guess in [("subtree", subtree), ("xpath", "/system[//password[starts-with(., '$')]]")]:
        assert len(session.get(guess).data_ele) == (user == "administrator")


def test_an_edit_does_not_say_whether_a_guess_at_a_secret_is_right(connect):
    client = connect("drain")
    for guess in [HUSH, "wrong"]:
        data = {"management": {"snmp": {"receiver": [{"name": "r", "community": guess}]}}}
        assert not any(
            client.is_allowed(WAYS_TO_WRITE[way], data) for way in ["edit-config", "Set"]
        )
        options = {"target": "running", "test_option": "test-only"}
        error = refusal(client.netconf.edit_config, config(to_xml(data)), **options)
        assert error.tag == "access-denied" and error.path.endswith("name='r']")


def test_no_secret_is_in_an_error_the_history_or_the_log(lab, raw, netconf):
    errors = [
        refusal(raw.set, {"/system/authentication/user[name=x]/password": HUSH}),
        refusal(raw.set, {"/management/snmp/user[name=u]/auth-password": HUSH * 99}),
        refusal(raw.set, {"/management/snmp/receiver[name=x]": {"community": HUSH}}),
        refusal(
            netconf.edit_config,
            config(to_xml({"management": {"snmp": {"agent": {"community": HUSH * 99}}}})),
        ).message,
    ]
    with lab.grpc("r2", {"username": HUSH, "password": HUSH}) as stranger:
        errors.append(refusal(stranger.get, "/"))
    history = lab.ebb("r2", "config", "history", "--json").stdout
    assert "failed" in lab.output() and "administrator" in history
    for text in [str(errors), history, lab.output()]:
        assert HUSH not in text and "$6$rounds" not in text
    stores = b"".join(file.read_bytes() for file in (lab.directory / "routers/2").iterdir())
    assert b"$6$" in stores and (HUSH + "drain").encode() not in stores


def hide(raw, path):
    rule = {"name": "r", "path": path, "access-operations": "read", "action": "deny"}
    raw.set({"/nacm/rule-list[name=own]": {"group": ["read-only"], "rule": [rule]}})


def test_a_configured_rule_comes_before_the_role_in_reads_and_notifications(lab, raw, connect):
    hide(raw, "/ebb-graceful-shutdown:graceful-shutdown/request[name='hidden']")
    client = connect("none")
    client.netconf.create_subscription(("xpath", "/phase-change | /netconf-config-change"))
    stream = client.grpc.subscribe([{"path": to_path(REQUESTS), "mode": "ON_CHANGE"}])
    until_sync(stream)
    seen = []
    for name in ["hidden", "shown"]:
        raw.set({f"{REQUESTS}/request[name={name}]": {"interface": ["eth1"]}})
    while "shown" not in str(seen[-1:]):
        seen.append(next(stream))
    while "<request>shown" not in str(seen[-1]):
        seen.append(client.netconf.take_notification(timeout=10).notification_xml)
    seen += [client.netconf.get(("subtree", requests(""))), client.grpc.get(REQUESTS)]
    assert "hidden" not in str(seen)
    assert raw.get("/nacm/denied-notifications") > 0


def test_a_subscription_ends_when_its_rights_do(raw, connect):
    client, subscription = connect("none"), [{"path": to_path("/system"), "mode": "ON_CHANGE"}]
    stream = client.grpc.subscribe(subscription)
    until_sync(stream)
    raw.set({"/system/contact": "x"})
    assert names(next(stream)) == ["contact"]
    hide(raw, "/ietf-system:system")
    assert refusal(next, stream)[0] == Code.ABORTED

    stream = client.grpc.subscribe(subscription)
    assert until_sync(stream) == []
    raw.set(delete=["/system/authentication/user[name=none]"])
    assert refusal(next, stream)[0] == refusal(client.grpc.get, "/")[0] == Code.UNAUTHENTICATED
    wait_for(lambda: not client.netconf.connected, "the session to end")


def test_a_denied_operation_is_named_and_counted(raw, connect):
    before = raw.get("/nacm/denied-operations")
    error = refusal(connect("none").netconf.lock, "running")
    assert (error.tag, error.path) == ("access-denied", "/nc:rpc/op:lock")
    assert raw.get("/nacm/denied-operations") == before + 1


def test_a_group_without_the_right_to_write_cannot_hold_others_up(lab, raw):
    raw.set({"/nacm/groups/group[name=monitoring]/user-name": ["none"]})
    with lab.netconf("r2", **login("none")) as session:
        assert refusal(session.lock, "running").tag == "access-denied"
        assert refusal(session.commit, confirmed=True, persist="x").tag == "access-denied"
        rule = {"name": "r", "path": "/ietf-system:system/contact", "action": "permit"}
        raw.set({"/nacm/rule-list[name=own]": {"group": ["monitoring"], "rule": [rule]}})
        assert session.lock("running").ok


def test_validating_many_passwords_hashes_none(lab):
    users = [{"name": f"u{n}", "password": "$0$" + "x" * 1024} for n in range(1024)]
    source = config(to_xml({"system": {"authentication": {"user": users}}}))
    with lab.netconf("r2", **login("read-only")) as session:
        # Hashing them takes half a minute.
        session.timeout = 10
        assert call(session, f"<validate><source>{source}</source></validate>").ok
