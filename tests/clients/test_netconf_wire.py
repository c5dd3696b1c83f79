"""NETCONF on the wire: SSH, framing, envelopes and limits."""

import re
import time

import paramiko
import pytest
from lxml import etree

from harness.lab import NC, requests
from harness.processes import wait_for
from harness.ssh import END, Wire, hello, log_in, rpc, ssh


@pytest.fixture
def transport(lab):
    with log_in(lab.address("r2", "netconf"), lab.login) as transport:
        yield transport


@pytest.mark.parametrize("version", ["1.0", "1.1"])
def test_both_framings_answer_all_that_was_piped(lab, tmp_path, version):
    messages = [
        f'<rpc xmlns="{NC}" message-id="1" xmlns:x="urn:x" x:y="a&amp;b"><get/></rpc>',
        f'<rpc xmlns="{NC}" message-id="2"><get></oops></rpc>',
        f'<!DOCTYPE rpc []><rpc xmlns="{NC}" message-id="3"><get/></rpc>',
        f'<rpc xmlns="{NC}"><get/></rpc>',
        f'<nc:rpc xmlns:nc="{NC}" message-id="5"><nc:reboot/></nc:rpc>',
        f'<rpc xmlns="{NC}" message-id="6"><close-session/></rpc>',
    ]
    frame = "{1}]]>]]>\n" if version == "1.0" else "\n#{0}\n{1}\n##\n"
    output = ssh(
        lab, tmp_path, hello(version) + "".join(frame.format(len(m), m) for m in messages)
    ).stdout
    _, replies = output.split("]]>]]>", 1)
    replies = re.findall(r"(.*?)]]>]]>" if version == "1.0" else r"\n#\d+\n(.*?)\n##\n", replies)
    replies = [etree.fromstring(reply.encode()) for reply in replies]

    malformed = "operation-failed" if version == "1.0" else "malformed-message"
    assert [(r.get("message-id"), r.findtext(f".//{{{NC}}}error-tag")) for r in replies] == [
        ("1", None),
        ("2", malformed),
        (None, malformed),
        (None, "missing-attribute"),
        ("5", "operation-not-supported"),
        ("6", None),
    ]
    assert replies[0].get("{urn:x}y") == "a&b"


def test_many_requests_sent_ahead_are_all_answered(lab, tmp_path):
    request = rpc("<get><filter><interfaces/></filter></get>" + " " * 20_000)
    assert ssh(lab, tmp_path, hello("1.0") + request * 400).stdout.count("</rpc-reply>") == 400


def test_replies_have_no_prefix_and_capabilities_no_white_space(transport):
    wire = Wire(transport, pty=True)
    assert not re.search(r"<capability>[^<]*\s", wire.hello)
    prefixed = f'<n:rpc xmlns:n="{NC}" message-id="1"><n:nothing-such/></n:rpc>{END}'
    wire.send(hello("1.0") + f' \n<?xml version="1.0"?>{prefixed}')
    assert re.fullmatch(r"<\?xml.*\?><rpc-reply .*><rpc-error>.*</rpc-reply>", wire.receive())


def test_a_chunked_hello_and_reads_that_split_anywhere(transport):
    wire = Wire(transport)
    for message in [hello("1.0", "1.1"), rpc("<discard-changes/>")]:
        text = message.strip().removesuffix(END)
        for byte in f" \n#9\n{text[:9]}\n#{len(text) - 9}\n{text[9:]}\n##\n":
            wire.send(byte)
    assert "<ok/>" in wire.receive("\n##\n")


def test_an_old_client_gets_an_ecdsa_host_key(lab, tmp_path):
    option = "HostKeyAlgorithms=ecdsa-sha2-nistp256"
    assert "<session-id>" in ssh(lab, tmp_path, hello("1.0"), "-o", option).stdout


def test_a_bad_hello_ends_the_session_and_says_why(lab, tmp_path):
    result = ssh(lab, tmp_path, hello("2.0"), check=False)
    assert result.returncode == 1 and "neither base:1.0 nor base:1.1" in result.stderr


def test_a_client_may_write_on_while_its_replies_wait(transport):
    """Both directions carry more than SSH's windows, so a server that stops reading hangs."""
    wire = Wire(transport)
    request = rpc("<get-schema><identifier>iana-if-type</identifier></get-schema>" + " " * 50_000)
    wire.send(hello("1.0") + request * 200)
    assert all("module iana-if-type" in wire.receive() for _ in range(200))


def test_the_ok_of_a_subscription_comes_before_its_first_event(transport):
    wire = Wire(transport)
    start = "<startTime>2000-01-01T00:00:00Z</startTime>"
    wire.send(hello("1.0") + rpc(f"<create-subscription>{start}</create-subscription>"))
    assert "<ok/>" in wire.receive()
    assert "<notification " in wire.receive()


@pytest.mark.parametrize(
    ("operation", "cause"),
    [
        ("<a>" * 1000 + "</a>" * 1000, "nested more than"),
        ("<get>" + " " * (17 << 20) + "</get>", "at most 16 MiB"),
        (f'<get><filter type="xpath" select="{"(" * 999}/*{")" * 999}"/></get>', "nested"),
        (f'<get><filter type="xpath" select="/*{"|/*" * 9999}"/></get>', "at most 16 KiB"),
        ('<get><filter type="xpath" select="//*[//*[//*[//*=1]]]"/></get>', "5000000 steps"),
        ("<get>" + "<a/>" * 600_000 + "</get>", "more than 500000 elements"),
    ],
    ids=["depth", "size", "xpath-depth", "xpath-size", "xpath-cost", "elements"],
)
def test_what_is_over_a_limit_is_refused_soon(transport, operation, cause):
    wire, started = Wire(transport), time.monotonic()
    wire.send(hello("1.0"))
    try:
        wire.send(rpc(operation))
    except OSError:
        assert "MiB" in cause
    assert cause in wire.receive()
    assert time.monotonic() - started < 20


def test_one_user_cannot_take_every_session_nor_hold_one_unnamed(lab):
    with log_in(lab.address("r1", "netconf"), lab.login) as transport:
        held = [transport.open_session() for _ in range(128)]
        with pytest.raises(paramiko.ChannelException, match="Resource shortage"):
            transport.open_session()
        wait_for(lambda: all(channel.closed for channel in held), "idle channels to be closed")
        assert "<hello" in Wire(transport).hello


def edit(config):
    return f"<edit-config><target><candidate/></target>{config}</edit-config>"


def test_a_piped_replay_is_sent_whole(lab, tmp_path):
    times = "<startTime>2000-01-01T00:00:00Z</startTime>"
    text = hello("1.0") + rpc(f"<create-subscription>{times}</create-subscription>")
    assert "<replayComplete" in ssh(lab, tmp_path, text).stdout


@pytest.mark.parametrize(
    ("operation", "answer"),
    [
        (
            '<get-data xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda"><datastore>running'
            "</datastore><subtree-filter><interfaces/></subtree-filter></get-data>",
            "<name>eth1</name>",
        ),
        ('<get><filter><interfaces colour="red"/></filter></get>', "<data></data>"),
        (edit('<config operation="delete"><interfaces/></config>'), "unknown-attribute"),
        (edit('<config><a xmlns="urn:x"/></config>'), "<bad-namespace>urn:x<"),
        (
            edit(
                f"<config>{requests('<request><name>q</name><node>true</node></request>') * 2}"
                "</config>"
            ),
            "given twice",
        ),
        (edit(f"<config>{requests('<request><name>*</name></request>')}</config>"), "cannot be *"),
        (
            '<create-subscription><filter type="xpath" select="count(1)"/></create-subscription>',
            "invalid-value",
        ),
    ],
    ids=range(7),
)
def test_what_could_be_misread_in_silence_is_not(transport, operation, answer):
    wire = Wire(transport)
    wire.send(hello("1.0") + rpc(operation))
    assert answer in wire.receive()
