"""gNMI, as pygnmi and plain gRPC use it."""

import json
import re
import time

import grpc
import pytest

from harness.grpc import gnmi_pb2, names, to_path, until_sync
from harness.lab import REQUESTS, leaves, refusal, subscribe, value
from harness.processes import run

ETH1 = "/ietf-interfaces:interfaces/interface[name=eth1]"
Code = grpc.StatusCode
PORTS = ["gnmi", "netconf"]


def test_capabilities_with_the_certificate_fetched_from_the_agent(lab):
    with lab.gnmi("r2", path_cert=None) as client:
        capabilities = client.capabilities()
    assert capabilities["gnmi_version"] == "0.10.0"
    assert capabilities["supported_encodings"] == ["json", "json_ietf", "proto"]
    models = {model["name"] for model in capabilities["supported_models"]}
    assert {"ebb-graceful-shutdown", "ebb-ospf", "ietf-interfaces", "ietf-ip"} <= models


@pytest.mark.parametrize("change", [{"password": "x"}, {"username": "x"}, {"password": ""}, None])
def test_every_rpc_needs_the_login(lab, change):
    login = {**lab.login, **change} if change else {}
    with lab.grpc("r5", login) as raw:
        for name in ["Capabilities", "Get", "Set", "Rollback", "Export"]:
            assert refusal(raw, name, gnmi_pb2.GetRequest())[0] == Code.UNAUTHENTICATED
        assert refusal(list, raw("Subscribe", iter([])))[0] == Code.UNAUTHENTICATED


@pytest.mark.parametrize(
    ("origin", "names"),
    [
        ("", ["interfaces", "interface", "ipv4"]),
        ("ietf-interfaces", ["interfaces", "interface", "ietf-ip:ipv4"]),
        ("rfc7951", ["ietf-interfaces:interfaces", "interface", "ietf-ip:ipv4"]),
        ("openconfig", ["interfaces", "ietf-interfaces:interface", "ipv4"]),
    ],
)
def test_an_answer_is_spelt_like_its_question(raw, origin, names):
    keys = [{}, {"name": "eth1"}, {}]
    elements = [{"name": name, "key": key} for name, key in zip(names, keys, strict=True)]
    path = gnmi_pb2.Path(origin=origin, elem=elements)
    request = gnmi_pb2.GetRequest(prefix={"target": "r2"}, path=[path])
    (notification,) = raw("Get", request).notification
    assert notification.update[0].path == path
    assert notification.prefix.target == "r2"
    assert abs(notification.timestamp - time.time_ns()) < 5e9


def test_encodings_and_data_types(gnmi):
    octets = f"{ETH1}/statistics/in-octets"
    assert isinstance(value(gnmi, octets, encoding="json_ietf"), str)
    assert isinstance(value(gnmi, octets, encoding="json"), int)
    assert isinstance(value(gnmi, octets, encoding="proto"), int)
    assert set(value(gnmi, ETH1, datatype="config")) == {"name", "type", "description"}
    assert "type" not in value(gnmi, ETH1, datatype="state")
    assert value(gnmi, f"{REQUESTS}/policy/hold-time", datatype="config") == 3000
    assert "ietf-routing:routing" in value(gnmi, "/", encoding="json_ietf")


@pytest.mark.parametrize(
    "path",
    [
        "/interfaces/interface/oper-status",
        "/interfaces/interface[name=*]/oper-status",
        "/interfaces/*/oper-status",
        "/.../oper-status",
    ],
)
def test_wildcards(gnmi, path):
    (notification,) = gnmi.get(path=[path])["notification"]
    names = ["eth1", "eth2", "eth3", "lo"]
    expected = [f"interfaces/interface[name={name}]/oper-status" for name in names]
    assert [update["path"] for update in notification["update"]] == expected


def test_absent_data_is_not_found_and_an_absent_node_is_unimplemented(gnmi):
    assert refusal(gnmi.get, path=[f"{REQUESTS}/request[name=none]"])[0] == Code.NOT_FOUND
    code, message = refusal(gnmi.get, path=["/interfaces/interfaze"])
    assert code == Code.UNIMPLEMENTED
    assert "only interface" in message


@pytest.mark.parametrize(
    "typed",
    [{"uint_val": 500}, {"int_val": 500}, {"string_val": "500"}, {"json_val": b'"500"'}],
)
def test_a_value_is_converted_by_the_schema(raw, gnmi, typed):
    path = f"{REQUESTS}/policy/hold-time"
    raw("Set", gnmi_pb2.SetRequest(update=[{"path": to_path(path), "val": typed}]))
    assert value(gnmi, path) == 500


def test_replace_forgets_and_update_keeps(gnmi):
    path = f"{REQUESTS}/policy"
    gnmi.set(update=[(path, {"hold-time": 500})])
    gnmi.set(update=[(path, {"restore-delay": 5})])
    assert value(gnmi, path, datatype="config") == {"hold-time": 500, "restore-delay": 5}
    gnmi.set(replace=[(path, {"restore-delay": 6})])
    assert value(gnmi, path, datatype="config") == {"restore-delay": 6}


def test_an_interface_may_be_configured_before_it_exists(gnmi):
    path = "/ietf-interfaces:interfaces/interface[name=eth9]"
    gnmi.set(update=[(path, {"type": "iana-if-type:ethernetCsmacd"})])
    assert value(gnmi, f"{path}/oper-status") == "not-present"
    gnmi.set(delete=[path])


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"interface": ["eth7"]}, "eth7"),
        ({"interface": ["eth2"], "mode": "off"}, '"off"'),
        ({"interface": ["eth2"], "name": "other"}, "key"),
        ({"interface": ["eth2"], "description": "x" * 100_000}, "length"),
        ({"interface": ["eth2"], "state": {"phase": "drained"}}, "not configuration"),
    ],
)
def test_an_invalid_set_says_where_and_why_and_changes_nothing(gnmi, request_, cause):
    before = value(gnmi, "/", datatype="config")
    updates = [(ETH1, {"description": "changed"}), (f"{REQUESTS}/request[name=x]", request_)]
    code, message = refusal(gnmi.set, update=updates)
    assert code == Code.INVALID_ARGUMENT
    assert "request[name='x']" in message
    assert cause in message
    assert value(gnmi, "/", datatype="config") == before


@pytest.mark.parametrize(("name", "content"), [("eth1", b"{}"), ("*", b'{"name": "eth1"}')])
def test_a_replace_cannot_wipe_entries_by_accident(raw, name, content):
    area = "/routing/control-plane-protocols/control-plane-protocol[type=ospfv2][name=main]"
    path = f"{area}/ospf/areas/area[area-id=0.0.0.0]/interfaces/interface[name={name}]"
    update = {"path": to_path(path), "val": {"json_val": content}}
    assert refusal(raw, "Set", gnmi_pb2.SetRequest(replace=[update]))[0] == Code.INVALID_ARGUMENT


def test_each_match_of_a_wildcard_has_its_value_or_its_default(gnmi):
    requests = {"a": {"mode": "drain-only"}, "b": {}}
    common = {"interface": ["eth1"], "last-resort": "cancel"}
    gnmi.set(update=[(f"{REQUESTS}/request[name={n}]", common | r) for n, r in requests.items()])
    (found,) = gnmi.get(path=[f"{REQUESTS}/request/mode"], datatype="config")["notification"]
    assert [update["val"] for update in found["update"]] == ["drain-only", "shutdown"]


def test_a_subscription_to_too_much_is_refused(raw):
    subscription = {"mode": "ONCE", "subscription": [{"path": {}}] * 1025}
    request = gnmi_pb2.SubscribeRequest(subscribe=subscription)
    assert refusal(list, raw("Subscribe", iter([request])))[0] == Code.INVALID_ARGUMENT


def test_a_path_in_the_obsolete_form_does_not_delete_everything(raw):
    request = gnmi_pb2.SetRequest(delete=[{"element": ["graceful-shutdown"]}])
    assert refusal(raw, "Set", request)[0] == Code.INVALID_ARGUMENT


def test_a_netconf_lock_binds_gnmi(gnmi, netconf):
    with netconf.locked("running"):
        assert refusal(gnmi.set, delete=[REQUESTS])[0] == Code.FAILED_PRECONDITION


@pytest.mark.parametrize(("path", "count"), [(f"{ETH1}/name", 1), (f"{REQUESTS}/request", 0)])
def test_once_ends_after_exactly_one_sync(raw, path, count):
    subscription = {"mode": "ONCE", "subscription": [{"path": to_path(path)}]}
    responses = raw("Subscribe", iter([gnmi_pb2.SubscribeRequest(subscribe=subscription)]))
    kinds = [response.WhichOneof("response") for response in responses]
    assert kinds == ["update"] * count + ["sync_response"]


def test_each_poll_gets_the_data_and_a_sync(raw):
    subscription = {"mode": "POLL", "subscription": [{"path": to_path(ETH1)}]}
    messages = [
        gnmi_pb2.SubscribeRequest(subscribe=subscription),
        gnmi_pb2.SubscribeRequest(poll={}),
    ]
    kinds = [response.WhichOneof("response") for response in raw("Subscribe", iter(messages))]
    assert kinds == ["update", "sync_response"] * 2


def test_sample_follows_the_counters(gnmi):
    started = time.monotonic()
    stream = subscribe(gnmi, f"{ETH1}/statistics/in-octets", "sample", sample_interval=200_000_000)
    # If the first read is slow, the first sample follows it at once.
    stream.get_update(5)
    octets = [count for _ in range(5) for count in leaves(stream.get_update(5)).values()]
    assert time.monotonic() - started >= 1
    assert octets == sorted(set(octets))
    stream.close()


def test_suppress_redundant_is_silent_until_a_change(gnmi):
    path = f"{REQUESTS}/policy"
    stream = subscribe(gnmi, path, "sample", sample_interval=100_000_000, suppress_redundant=True)
    assert leaves(stream.get_update(5))["graceful-shutdown/policy/traffic-threshold"] == 10
    time.sleep(0.5)
    gnmi.set(update=[(path, {"hold-time": 500})])
    assert leaves(stream.get_update(5)) == {"graceful-shutdown/policy/hold-time": 500}
    stream.close()


def test_counters_are_refused_on_change(raw):
    subscription = [{"path": to_path(f"{ETH1}/statistics"), "mode": "ON_CHANGE"}]
    request = gnmi_pb2.SubscribeRequest(subscribe={"subscription": subscription})
    assert refusal(list, raw("Subscribe", iter([request])))[0] == Code.INVALID_ARGUMENT


def test_a_subscriber_that_applies_every_change_has_what_a_read_gives(lab, gnmi):
    cache, steps = {}, []
    stream = subscribe(gnmi, "/")

    def compare():
        time.sleep(2)
        while stream.peek():
            message = stream.get_update(5)
            for deleted in message.get("update", {}).get("delete", []):
                for path in [p for p in cache if f"{p}/".startswith(deleted["path"] + "/")]:
                    del cache[path]
            cache.update(leaves(message))
            steps.extend(v for path, v in leaves(message).items() if path.endswith("/state/step"))
        fresh = subscribe(gnmi, "/")
        read = leaves(fresh.get_update(5))
        fresh.close()
        assert without_samples(cache) == without_samples(read)

    def without_samples(data):
        sampled = "/(statistics/|database/|history/|denied-)|^(netconf-state|system-state|maint)"
        return {p: json.dumps(v) for p, v in data.items() if not re.search(sampled, p)}

    compare()
    lab.ebb("r2", "shutdown", "eth2")
    compare()
    assert cache["graceful-shutdown/request[name=eth2]/state/phase"] == "shut-down"
    lab.ebb("r2", "restore", "eth2")
    lab.ebb("r3", "drain", "eth1")
    compare()
    lab.ebb("r3", "restore", "eth1")
    compare()
    assert [step for step in steps if step != "awaiting-far-end"] == [
        *("advertising", "verifying", "shutting"),
        *("enabling-port", "forming-adjacency", "lowering-cost"),
    ]
    stream.close()


def test_an_empty_login_is_refused_as_none(lab):
    with lab.grpc("r2", {"username": "", "password": ""}) as raw:
        assert refusal(raw.get, "/")[0] == Code.UNAUTHENTICATED


def test_the_default_certificate_has_a_common_name_and_both_kinds_of_name(lab):
    text = run("openssl", "x509", "-text", "-in", lab.manifest["ca"]).stdout
    for name in ["CN = localhost", "DNS:localhost", "IP Address:127.0.0.1"]:
        assert name in text.replace("CN=", "CN = ")


def test_a_set_is_one_transaction_of_deletes_then_replaces_then_updates(gnmi):
    path = f"{REQUESTS}/policy"
    result = gnmi.set(
        update=[(path, {"hold-time": 700})],
        replace=[(path, {"hold-time": 600, "restore-delay": 6})],
        delete=[path],
    )
    assert [entry["op"] for entry in result["response"]] == ["DELETE", "REPLACE", "UPDATE"]
    assert value(gnmi, path, datatype="config") == {"hold-time": 700, "restore-delay": 6}


@pytest.mark.parametrize("text", [b"false", b'"false"'])
def test_a_boolean_may_be_in_quotes(raw, text):
    update = {"path": to_path("/nacm/enable-external-groups"), "val": {"json_ietf_val": text}}
    raw("Set", gnmi_pb2.SetRequest(update=[update]))
    assert raw.get("/nacm/enable-external-groups") is False


def test_operational_is_what_is_not_configuration(gnmi):
    assert {"name", "oper-status"} <= set(found := value(gnmi, ETH1, datatype="operational"))
    assert "description" not in found


@pytest.mark.parametrize("encoding", ["JSON", "JSON_IETF", "PROTO"])
def test_updates_have_whole_paths_and_a_leaf_list_is_one_value(raw, encoding):
    raw.set({"/management/snmp/agent/community": ["first", "second"]})
    path = {"elem": [{"name": "agent"}, {"name": "community"}]}
    options = {"prefix": to_path("/management/snmp"), "encoding": encoding, "qos": {"marking": 46}}
    first, sync = raw.subscribe([{"path": path}], mode="ONCE", **options)
    (update,) = first.update.update
    assert not first.update.prefix.elem and len(update.path.elem) == 4 and sync.sync_response
    text = update.val.json_val or update.val.json_ietf_val
    items = json.loads(text) if text else [i.string_val for i in update.val.leaflist_val.element]
    assert len(items) == 2 and "second" in items and bool(text) == (encoding != "PROTO")


def test_target_defined_samples_counters_and_reports_the_rest_on_change(raw):
    stream = raw.subscribe([{"path": to_path(ETH1), "sample_interval": 100_000_000}])
    assert {"description", "in-octets"} <= set(until_sync(stream))
    assert "in-octets" in (sample := names(next(stream))) and "description" not in sample
    raw.set({f"{ETH1}/description": "new"})
    assert ["description"] in (names(next(stream)) for _ in range(20))


def test_sample_with_no_interval_takes_the_shortest_and_a_shorter_is_refused(raw):
    subscription = {"path": to_path(f"{ETH1}/name"), "mode": "SAMPLE"}
    stream = raw.subscribe([subscription])
    until_sync(stream)
    first, *_, last = (next(stream).update.timestamp for _ in range(6))
    assert 0.3e9 < last - first < 3e9
    code, message = refusal(list, raw.subscribe([{**subscription, "sample_interval": 5}]))
    assert code == Code.INVALID_ARGUMENT and "100ms" in message


@pytest.mark.parametrize("options", [{"mode": "ON_CHANGE"}, {"mode": "SAMPLE"}])
def test_a_heartbeat_repeats_what_has_not_changed(raw, options):
    quiet = {"path": to_path(f"{ETH1}/name"), "suppress_redundant": True, **options}
    started = time.time_ns()
    stream = raw.subscribe([{**quiet, "heartbeat_interval": 500_000_000}])
    until_sync(stream)
    first, second = (next(stream).update.timestamp - started for _ in range(2))
    assert first >= 0.5e9 and second >= 1e9


def test_updates_only_waits_for_an_entry_and_then_for_its_deletion(raw):
    entry = "/interfaces/interface[name=new]"
    paths = [{"path": to_path(path), "mode": "ON_CHANGE"} for path in (entry, ETH1)]
    stream = raw.subscribe(paths, updates_only=True)
    assert until_sync(stream) == []
    raw.set({entry: {"type": "other"}})
    assert "type" in names(next(stream))
    raw.set(delete=[entry])
    assert list(next(stream).update.delete) == [to_path(entry)]


def test_a_stuck_subscriber_holds_up_nobody_and_is_told_what_it_missed(lab, raw):
    """It is also large: the first report must come in messages that a Go client takes."""
    entries = [{"name": f"x{n}", "type": "other"} for n in range(100)]
    subscription = [{"path": to_path("/interfaces/interface/description"), "mode": "ON_CHANGE"}]

    def describe(number):
        text = f"{number:02}" * 25_000
        raw.set({"/interfaces/interface": [{**entry, "description": text} for entry in entries]})

    describe(0)
    with lab.grpc("r2", options=[("grpc.http2.bdp_probe", 0)]) as other:
        stuck, reading = other.subscribe(subscription), raw.subscribe(subscription)
        assert len(until_sync(stuck)) == len(until_sync(reading)) == 103
        for number in range(1, 5):
            describe(number)
            seen = 0
            while seen < 100:
                seen += len(next(reading).update.update)
        code, message = refusal(list, stuck)
    assert code == Code.RESOURCE_EXHAUSTED and "subscribe again" in message


def test_a_request_that_is_too_large_or_too_deep_is_refused(raw):
    huge = {f"{ETH1}/description": "x" * (17 << 20)}
    assert refusal(raw.set, huge)[0] in (Code.OUT_OF_RANGE, Code.RESOURCE_EXHAUSTED)
    deep = {"path": {}, "val": {"json_val": b"[" * 100_000}}
    assert refusal(raw, "Set", gnmi_pb2.SetRequest(update=[deep]))[0] == Code.INVALID_ARGUMENT


def test_one_subscription_too_many_is_refused(lab):
    subscription = [{"path": to_path(f"{ETH1}/name"), "mode": "ON_CHANGE"}]
    with lab.grpc("r1") as raw:
        streams = []
        for _ in range(2048):
            streams.append(raw.subscribe(subscription))
            next(streams[-1])
        code, message = refusal(list, raw.subscribe(subscription))
    assert code == Code.RESOURCE_EXHAUSTED and "2048" in message


def test_a_path_that_could_mean_more_than_was_meant_is_refused(raw):
    raw.set({"/system/contact": "kept"})
    blank = gnmi_pb2.SetRequest(delete=[{"elem": [{"name": "system"}, {"name": ""}]}])
    assert "has no name" in refusal(raw, "Set", blank)[1]
    star = {REQUESTS: {"request": [{"name": "*", "node": True}]}}
    assert "cannot be *" in refusal(raw.set, star)[1]
    assert "at most 2 times" in refusal(raw.get, "/.../.../.../name")[1]
    assert "at most 255" in refusal(raw.get, "/", prefix={"target": "x" * 256})[1]
    assert 'no key "nme"' in refusal(raw.get, "/.../interface[nme=eth1]")[1]
    assert "same port" in refusal(raw.set, {"/management": {p: {"port": 1} for p in PORTS}})[1]
    assert raw.get("/system/contact") == "kept"


def test_the_root_of_a_module_can_be_written(gnmi, raw):
    gnmi.set(update=[("ietf-system:/", {"system": {"contact": "a"}})])
    gnmi.set(replace=[("ietf-system:/", {"system": {"location": "b"}})])
    assert raw.get("/system") == {"location": "b"} and raw.get("/interfaces", type="CONFIG")


def test_state_that_outlasts_its_configuration_is_not_reported_as_deleted(raw):
    stream = raw.subscribe([{"path": to_path(ETH1), "mode": "ON_CHANGE"}])
    until_sync(stream)
    raw.set({f"{ETH1}/ipv4": {}})
    raw.set(delete=[f"{ETH1}/ipv4"])
    raw.set({f"{ETH1}/description": "the end"})
    while "description" not in names(response := next(stream)):
        assert "ipv4" not in [path.elem[-1].name for path in response.update.delete]


def test_the_counters_of_an_entry_that_came_back_are_not_redundant(raw):
    entry = "/interfaces/interface[name=x]"
    raw.set({entry: {"type": "other"}})
    asked = {"path": to_path(entry), "suppress_redundant": True, "sample_interval": 2 * 10**9}
    stream = raw.subscribe([asked])
    assert "in-octets" in until_sync(stream)
    raw.set(delete=[entry])
    raw.set({entry: {"type": "other"}})
    assert any("in-octets" in names(response) for response in stream)
