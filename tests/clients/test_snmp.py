"""SNMP, as Net-SNMP's tools use it."""

import hashlib
import os
import socket
from pathlib import Path

import pytest

from harness.lab import TWO_ROUTERS, Lab
from harness.processes import ROOT, run, wait_for
from harness.traps import Snmptrapd, free_port

SNMP = "/management/snmp"
EBB_MIB = ".1.3.6.1.4.1.32473.8379"
USER = {"name": "nms", "auth-password": "first secret", "priv-password": "second secret"}
V3 = ["-v3", "-u", "nms", "-A", "first secret", "-X", "second secret"]
AUTH_PRIV = [*V3, "-l", "authPriv", "-a", "SHA-256", "-x", "AES"]


@pytest.fixture
def mibs(tmp_path):
    """Ours, and those that it imports. Debian has these only in Erlang's package."""
    (folder := tmp_path / "mibs").mkdir()
    for file in Path("/usr/lib/erlang/lib").glob("snmp-*/mibs/SNMPv2-*.mib"):
        (folder / file.stem).symlink_to(file)
    return f"{folder}:{ROOT / 'mibs'}"


@pytest.fixture
def snmp(lab, tmp_path):
    def call(
        tool, *arguments, security=None, address=None, options=("-OnQ",), check=True, retries=5
    ):
        return run(
            *(tool, *(security or ["-v2c", "-c", lab.manifest["community"]]), *options),
            *("-t", "0.5", "-r", retries),
            *("{}:{}".format(*(address or lab.address("r2", "snmp"))), *arguments),
            env={**os.environ, "MIBS": "", "SNMP_PERSISTENT_DIR": str(tmp_path / "snmp")},
            check=check,
        )

    return call


def table(result):
    pairs = (line.split(" = ", 1) for line in result.stdout.splitlines() if "No more" not in line)
    return {oid: value.strip('"') for oid, value in pairs}


def test_smilint_passes(mibs, tmp_path):
    def lint(file):
        result = run(
            "smilint",
            "-c",
            "/dev/null",
            "-l",
            "6",
            file,
            env={**os.environ, "SMIPATH": mibs},
            check=False,
        )
        return [line for line in result.stderr.splitlines() if line.startswith(str(file))]

    (ours,) = (ROOT / "mibs").iterdir()
    assert lint(ours) == []
    (spoilt := tmp_path / ours.name).write_text(
        ours.read_text().replace("(1..2147483647)", "(9..1)")
    )
    assert lint(spoilt)


def test_walks_finish_and_agree_with_each_other_and_with_gnmi(lab, raw, snmp):
    raw.set({f"{SNMP}/user": [USER], "/system": {"hostname": "named", "location": "Zürich"}})
    lab.ebb("r2", "drain", "eth1", check=False)
    bulk = table(snmp("snmpbulkwalk", ".1", options=["-OnQ", "-Cr500"]))
    for tool, security in [
        ("snmpwalk", None),
        ("snmpwalk", AUTH_PRIV),
        ("snmpbulkwalk", AUTH_PRIV),
    ]:
        assert list(table(snmp(tool, ".1", security=security))) == list(bulk)
    assert (bulk[".1.3.6.1.2.1.1.5.0"], bulk[".1.3.6.1.2.1.2.1.0"]) == ("named", "4")
    for interface in raw.get("/interfaces")["interface"]:
        entry, more, index = ".1.3.6.1.2.1.2.2.1", ".1.3.6.1.2.1.31.1.1.1", interface["if-index"]
        assert bulk[f"{entry}.2.{index}"] == bulk[f"{more}.1.{index}"] == interface["name"]
        assert bulk[f"{entry}.3.{index}"] == ("24" if interface["name"] == "lo" else "6")
        assert bulk[f"{more}.18.{index}"] == interface.get("description", "")
        speeds = bulk[f"{entry}.5.{index}"], bulk[f"{more}.15.{index}"], interface.get("speed")
        is_loopback = interface["name"] == "lo"
        assert speeds == (("0", "0", None) if is_loopback else ("10000000", "10", 10**7))
        counted = interface["statistics"]["in-octets"]
        assert (counted > 0) == (0 < int(bulk[f"{more}.6.{index}"]) <= counted)


def test_the_request_table_is_as_the_mib_says(lab, snmp, mibs):
    lab.ebb("r2", "drain", "eth1", "--name", "work", check=False)
    options = ["-M", mibs, "-m", "EBB-GRACEFUL-SHUTDOWN-MIB", "-Os"]
    output = snmp("snmpwalk", "ebbRequestTable", options=options).stdout
    # The index is the first 31 bits of the SHA-256 of "work".
    for line in [
        "Name.{} = STRING: work",
        "Phase.{} = INTEGER: blocked(2)",
        "Interfaces.{} = STRING: eth1",
    ]:
        assert line.format(int.from_bytes(hashlib.sha256(b"work").digest()[:4]) >> 1) in output
    assert "192.0.2.1" in output and "Wrong Type" not in output


def test_the_agent_refuses_writes_strangers_and_weak_security(raw, snmp):
    raw.set({f"{SNMP}/user": [USER]})
    name = ".1.3.6.1.2.1.1.5.0"
    snmp("snmpget", name, security=AUTH_PRIV)
    assert "authorizationError" in snmp("snmpset", name, "s", "x", check=False).stderr
    for security in [
        ["-v2c", "-c", "public"],
        [*V3, "-l", "noAuthNoPriv"],
        [*V3, "-l", "authNoPriv", "-a", "SHA-256"],
        [*AUTH_PRIV, "-A", "wrong secret"],
    ]:
        assert "r2" not in snmp("snmpget", name, security=security, check=False, retries=1).stdout
    found = table(snmp("snmpget", ".1.3.6.1.2.1.2.2.1.2.99", ".1.3.6.1.2.1.99.0"))
    assert [text.split()[2] for text in found.values()] == ["Instance", "Object"]


@pytest.mark.parametrize("bits", [224, 384, 512])
def test_the_other_algorithms(raw, snmp, bits):
    raw.set(
        {f"{SNMP}/user": [{**USER, "auth-protocol": f"sha-{bits}", "priv-protocol": "aes-256"}]}
    )
    security = [*V3, "-l", "authPriv", "-a", f"SHA-{bits}", "-x", "AES-256"]
    wait_for(
        lambda: (
            "r2" in snmp("snmpget", ".1.3.6.1.2.1.1.5.0", security=security, check=False).stdout
        ),
        "an answer",
    )


@pytest.fixture
def two_routers(tmp_path):
    (file := tmp_path / "two.graphml").write_text(TWO_ROUTERS)
    return file


def test_every_kind_of_notification_arrives_before_and_after_restarts(tmp_path, two_routers):
    port, away = free_port(), free_port()
    kinds = [(version, kind) for version in ("community", "user") for kind in ("trap", "inform")]
    receivers = [
        {"name": f"{key}-{kind}", "address": "127.0.0.1", "port": port, "type": kind, key: "nms"}
        | {"source-address": "127.0.0.3", "timeout": 2000, "retries": 1}
        for key, kind in kinds
    ]
    receivers.append(
        {"name": "away", "address": "127.0.0.1", "port": away, "type": "inform", "community": "x"}
    )

    def cause_and_check(lab, receiver, name):
        with lab.grpc("a") as raw:
            raw.set({f"/graceful-shutdown/request[name={name}]/interface": ["eth1"]})

            def arrived():
                found = [r for r in receiver.received() if name in r.values.values()]
                found = [
                    r for r in found if r.name == f"{EBB_MIB}.0.1" and "2" in r.values.values()
                ]
                return len(found) == 4 and found

            found = wait_for(arrived, "four notifications")
            assert {tuple(r.security.split(", ")[:2]) for r in found} == {
                (kind, f"SNMP {version}")
                for kind in ("TRAP2", "INFORM")
                for version in ("v2c", "v3")
            }
            assert all("[127.0.0.3]" in r.source for r in found)
            counts = f"{SNMP}/receiver[name=user-inform]/statistics"
            wait_for(lambda: raw.get(counts)["sent"], "the acknowledgement")
            assert (
                raw.get(counts)["failed"]
                == raw.get(f"{SNMP}/receiver[name=away]/statistics/sent")
                == 0
            )

    def start_receiver(folder):
        settings = (ROOT / "examples/snmptrapd.conf").read_text()
        for old, new in [
            ("ENGINE_ID", identity),
            ("COMMUNITY", "nms"),
            ("AUTH_PASSWORD", "first secret"),
            ("PRIV_PASSWORD", "second secret"),
        ]:
            settings = settings.replace(old, new)
        return Snmptrapd(tmp_path / folder, settings=settings, port=port)

    with Lab(tmp_path, two_routers) as lab, lab.grpc("a") as raw:
        identity = raw.get(f"{SNMP}/engine-id")
        raw.set({SNMP: {"user": [USER], "receiver": receivers}})
        with start_receiver("first") as receiver:
            cause_and_check(lab, receiver, "one")
            lab.kill()
            with Lab(tmp_path, two_routers) as lab, lab.grpc("a") as raw:
                assert (raw.get(f"{SNMP}/engine-id"), raw.get(f"{SNMP}/engine-boots")) == (
                    identity,
                    2,
                )
                cause_and_check(lab, receiver, "two")
                # The new one has another engine ID, which informs must find out.
                receiver.stop()
                with start_receiver("second") as receiver:
                    cause_and_check(lab, receiver, "three")


def test_informs_that_wait_reach_a_receiver_whose_port_is_corrected(lab, raw, tmp_path):
    receiver = f"{SNMP}/receiver[name=late]"
    settings = {"address": "127.0.0.1", "community": "public", "type": "inform", "timeout": 20000}
    with Snmptrapd(tmp_path) as snmptrapd, socket.socket(type=socket.SOCK_DGRAM) as deaf:
        deaf.bind(("127.0.0.1", 0))
        raw.set({receiver: {**settings, "port": deaf.getsockname()[1]}})
        lab.ebb("r2", "drain", "eth2")
        raw.set({f"{receiver}/port": snmptrapd.port})
        wait_for(lambda: len(snmptrapd.received()) == 2, "draining and drained", timeout=10)
