"""Passwords, SSH keys, certificates, and the limit on failures."""

import re
import shutil
import ssl
import threading

import pytest
from grpc import StatusCode as Code
from ncclient.transport.errors import AuthenticationError

from harness.grpc import gnmi_pb2, to_path, until_sync
from harness.lab import Lab, refusal
from harness.processes import EBB, run, wait_for
from harness.ssh import Wire, hello, log_in, rpc, ssh

ANN = "/system/authentication/user[name=ann]"


def is_let_in(lab, login, router="r2", **options):
    with lab.grpc(router, login, **options) as raw:
        try:
            return bool(raw.get("/interfaces"))
        except Exception as error:
            assert error.code() in (Code.UNAUTHENTICATED, Code.UNAVAILABLE)
            return False


@pytest.mark.parametrize("form", ["$0$", "-5", "-6"])
def test_a_password_may_be_given_in_clear_or_as_openssl_hashes_it(lab, raw, form):
    given = (
        "$0$sesame" if form == "$0$" else run("openssl", "passwd", form, "sesame").stdout.strip()
    )
    raw.set({f"{ANN}/password": given})
    kind, salt = re.fullmatch(r"\$(.)\$(.*)\$.*", stored := raw.get(f"{ANN}/password")).groups()
    assert stored == run("openssl", "passwd", f"-{kind}", "-salt", salt, "sesame").stdout.strip()
    login = {"username": "ann", "password": "sesame"}
    lab.netconf("r2", **login).close_session()
    with lab.grpc("r2", login) as ann:
        ann.get("/interfaces")
        raw.set({f"{ANN}/password": "$0$another"})
        assert refusal(ann.get, "/interfaces")[0] == Code.UNAUTHENTICATED


def test_a_configured_admin_takes_the_place_of_the_password_file(lab, raw):
    raw.set({"/system/authentication/user[name=admin]/password": "$0$new"})
    assert not is_let_in(lab, lab.login)
    with lab.grpc("r2", {"username": "admin", "password": "new"}) as admin:
        admin.set(delete=["/system"])


@pytest.mark.parametrize("kind", ["ed25519", "ecdsa", "rsa"])
def test_an_ssh_key_lets_in_its_user_alone(lab, raw, tmp_path, kind):
    for name in ["own", "other"]:
        run("ssh-keygen", "-q", "-t", kind, "-N", "", "-f", tmp_path / name)
    algorithm, data, *_ = (tmp_path / "own.pub").read_text().split()
    key = f"{ANN}/authorized-key[name=k]"
    assert algorithm in refusal(raw.set, {key: {"algorithm": "ssh-dss", "key-data": data}})[1]
    raw.set({key: {"algorithm": algorithm, "key-data": data}})
    for user, name in [("ann", "own"), ("ann", "other"), ("admin", "own")]:
        options = ["-i", tmp_path / name, "-o", "BatchMode=yes", "-o", "IdentitiesOnly=yes"]
        result = ssh(lab, tmp_path, hello("1.0"), *options, user=user, check=False)
        assert ("<hello" in result.stdout) == ((user, name) == ("ann", "own"))


def test_failures_over_one_protocol_slow_down_both_but_no_other_user(lab, raw):
    user = "/system/authentication/user[name=guessed]"
    raw.set({f"{user}/password": "$0$right"})
    right = {"username": "guessed", "password": "right"}
    with lab.grpc("r2", right) as early, lab.grpc("r2", {**right, "password": "x"}) as guesser:
        early.get("/interfaces")
        messages = [refusal(guesser.get, "/")[1] for _ in range(12)]
        assert ["too many" in message for message in messages] == [False] * 10 + [True] * 2
        assert not is_let_in(lab, right)
        with pytest.raises(AuthenticationError):
            lab.netconf("r2", **right)
        assert early.get("/interfaces") and is_let_in(lab, lab.login)


def issue(directory, name, issuer=None):
    """A key and its certificate."""
    key, certificate = directory / f"{name}.key", directory / f"{name}.crt"
    signing = issuer and [
        *("-CAkey", issuer[0], "-CA", issuer[1]),
        *("-addext", "basicConstraints=CA:FALSE", "-addext", "subjectAltName=IP:127.0.0.1"),
    ]
    run(
        *("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"),
        *("-nodes", "-subj", f"/CN={name}", "-keyout", key, "-out", certificate, *(signing or [])),
    )
    return key, certificate


@pytest.fixture
def own_lab(tmp_path):
    with Lab(tmp_path) as lab:
        yield lab


def test_mutual_tls(own_lab, tmp_path):
    lab, authority = own_lab, issue(tmp_path, "authority")
    ann, nobody = (issue(tmp_path, name, authority) for name in ["ann", "nobody"])
    (tmp_path / "forged").mkdir()
    forged = issue(tmp_path / "forged", "admin", issue(tmp_path / "forged", "authority"))
    with lab.grpc("r2") as raw:
        raw.set({ANN: {}})
        assert not is_let_in(lab, {}, identity=ann)
        shutil.copy(authority[1], lab.directory / "client-ca.pem")
        assert [is_let_in(lab, {}, identity=i) for i in (ann, nobody, forged)] == [
            True,
            False,
            False,
        ]
        assert not is_let_in(lab, {"username": "admin"}, identity=ann)
        with lab.grpc("r2", {}, identity=ann) as client:
            assert refusal(client.set, {"/system/contact": "x"})[0] == Code.PERMISSION_DENIED
        assert is_let_in(lab, lab.login)
        raw.set({"/management/gnmi/client-certificate": "required"})
    assert not is_let_in(lab, lab.login) and is_let_in(lab, lab.login, identity=nobody)
    target = "{}:{}".format(*lab.address("r2", "gnmi"))
    run(
        EBB,
        "status",
        "--target",
        target,
        "--ca",
        lab.manifest["ca"],
        "--key",
        ann[0],
        "--cert",
        ann[1],
    )
    with lab.gnmi(
        "r2",
        username="",
        password="",
        path_cert=ann[1],
        path_key=ann[0],
        path_root=lab.manifest["ca"],
    ) as client:
        assert client.capabilities()
    (lab.directory / "client-ca.pem").unlink()
    assert not is_let_in(lab, lab.login) and not is_let_in(lab, {}, identity=ann)


def test_the_certificate_is_replaced_without_a_restart(own_lab, tmp_path):
    lab, authority = own_lab, issue(tmp_path, "authority")
    key, certificate = issue(tmp_path, "router", authority)
    with lab.grpc("r2") as earlier:
        earlier.get("/interfaces")
        shutil.copy(certificate, lab.directory / "cert.pem")
        assert is_let_in(lab, lab.login) and "keeps its earlier certificate" in lab.output()
        shutil.copy(key, lab.directory / "key.pem")
        (lab.directory / "key.pem").chmod(0o644)
        assert is_let_in(lab, lab.login, ca=authority[1]) and not is_let_in(lab, lab.login)
        assert ssl.get_server_certificate(lab.address("r2", "gnmi")) == certificate.read_text()
        assert earlier.get("/interfaces")
    files = [
        file for file in lab.directory.rglob("*") if file.is_file() and file.name != "cert.pem"
    ]
    assert {file.stat().st_mode & 0o777 for file in files} == {0o600}


def test_a_key_that_does_not_fit_stops_gnmi_and_nothing_else(tmp_path):
    with Lab(tmp_path) as lab:
        shutil.copy(issue(tmp_path, "stranger")[1], lab.directory / "cert.pem")
    with Lab(tmp_path) as lab:
        assert "gNMI refuses every client" in lab.output()
        assert lab.netconf("r2").close_session().ok
        (lab.directory / "cert.pem").unlink()
        assert is_let_in(lab, lab.login)
        (lab.directory / "key.pem").unlink()
    with Lab(tmp_path) as lab:
        assert is_let_in(lab, lab.login)


def test_a_removed_users_logins_do_not_return_with_the_name(lab, raw):
    login, is_over = {"username": "ann", "password": "old"}, threading.Event()
    raw.set({f"{ANN}/password": "$0$old"})

    def poll_requests():
        paths = [{"path": to_path("/interfaces")}]
        yield gnmi_pb2.SubscribeRequest(subscribe={"subscription": paths, "mode": "POLL"})
        is_over.wait(60)

    with log_in(lab.address("r2", "netconf"), login) as transport, lab.grpc("r2", login) as ann:
        wire, polled = Wire(transport), ann("Subscribe", poll_requests())
        until_sync(polled)
        raw.set(delete=[ANN])
        raw.set({f"{ANN}/password": "$0$new"})
        with pytest.raises((EOFError, OSError, AssertionError)):
            wire.send(hello("1.0") + rpc("<get-config><source><running/></source></get-config>"))
            assert "<data>" in wire.receive()
        assert refusal(next, polled)[0] == Code.UNAUTHENTICATED
        is_over.set()
        wait_for(lambda: not transport.is_active(), "the connection to be closed", timeout=10)


def test_the_edit_that_removes_its_own_user_is_answered(lab, raw):
    group = "/nacm/groups/group[name=administrator]/user-name"
    raw.set({f"{ANN}/password": "$0$x", group: ["ann"]})
    user = '<user operation="delete"><name>ann</name></user>'
    edit = f"<config><system><authentication>{user}</authentication></system></config>"
    assert lab.netconf("r2", username="ann", password="x").edit_config(edit, target="running").ok
