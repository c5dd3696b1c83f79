"""NETCONF, as ncclient and OpenSSH use it."""

import os
import re

import pytest
from lxml import etree
from ncclient.operations import RPCError
from ncclient.transport.errors import AuthenticationError

from harness.lab import GS, NC, config, requests
from harness.processes import run, wait_for

IF = "urn:ietf:params:xml:ns:yang:ietf-interfaces"
HOLD_TIME = requests("<policy><hold-time>500</hold-time></policy>")


def refusal(call, *arguments, **options):
    with pytest.raises(RPCError) as caught:
        call(*arguments, **options)
    return caught.value


def hold_time(session, source):
    return session.get_config(source).data_ele.findtext(f".//{{{GS}}}hold-time")


def test_a_wrong_password_is_refused(lab):
    with pytest.raises(AuthenticationError):
        lab.netconf("r2", password="wrong")


def test_the_candidate_takes_effect_only_when_committed(netconf):
    netconf.edit_config(config(HOLD_TIME), target="candidate")
    assert (hold_time(netconf, "candidate"), hold_time(netconf, "running")) == ("500", None)
    netconf.discard_changes()
    assert hold_time(netconf, "candidate") is None
    netconf.edit_config(config(HOLD_TIME), target="candidate")
    netconf.validate("candidate")
    netconf.commit()
    assert hold_time(netconf, "running") == "500"


def test_an_invalid_candidate_is_not_committed(netconf):
    request = requests("<request><name>x</name><interface>eth7</interface></request>")
    netconf.edit_config(config(HOLD_TIME + request), target="candidate")
    error = refusal(netconf.commit)
    assert (error.tag, error.app_tag) == ("data-missing", "instance-required")
    assert hold_time(netconf, "running") is None
    netconf.discard_changes()


@pytest.mark.parametrize(
    ("content", "tag", "place"),
    [
        ("<policy><hold-time>soon</hold-time></policy>", "invalid-value", "hold-time"),
        ("<policy><hold-tim>500</hold-tim></policy>", "unknown-element", "policy"),
        ("<request><node>true</node></request>", "missing-element", "request"),
        ('<request nc:operation="delete"><name>x</name></request>', "data-missing", "name='x']"),
        ('<policy nc:operation="erase"/>', "bad-attribute", "policy"),
        ("<request><name>x</name><node>false</node></request>", "operation-failed", "node"),
    ],
)
def test_an_invalid_edit_gets_its_tag_and_path_and_changes_nothing(netconf, content, tag, place):
    before = netconf.get_config("running").data_ele
    valid = "<interfaces><interface><name>eth1</name><description/></interface></interfaces>"
    error = refusal(netconf.edit_config, config(valid + requests(content)), target="running")
    assert error.tag == tag
    assert error.path.endswith(f"ebb-graceful-shutdown:{place}")
    assert etree.tostring(netconf.get_config("running").data_ele) == etree.tostring(before)


def test_edits_as_people_write_them(netconf):
    """No namespace on <config>, an identity's prefix on an ancestor, an empty leaf deleted."""
    netconf.edit_config(
        f"""<config xmlns:t="urn:ietf:params:xml:ns:yang:iana-if-type">
              <interfaces xmlns="{IF}"><interface><name>new</name><type>t:other</type></interface>
              </interfaces>{HOLD_TIME}</config>""",
        target="running",
    )
    assert "iana-if-type:other" in netconf.get_config("running").data_xml
    netconf.edit_config(
        config(
            f'<interfaces xmlns="{IF}"><interface nc:operation="delete"><name>new</name>'
            "</interface></interfaces>"
            + requests('<policy><hold-time nc:operation="delete"/></policy>')
        ),
        target="running",
        default_operation="none",
    )
    assert hold_time(netconf, "running") is None


def test_a_confirmed_commit_is_refused_and_not_made_final(netconf):
    commit = etree.fromstring(f'<commit xmlns="{NC}"><confirmed/></commit>')
    assert refusal(netconf.dispatch, commit).tag == "unknown-element"


@pytest.mark.parametrize(
    ("content", "selected"),
    [
        ("<interface><name/></interface>", ["eth1", "eth2", "eth3", "lo"]),
        ("<interface><name>eth2</name><oper-status/></interface>", ["eth2", "up"]),
        ("<interface><if-index>3</if-index><enabled/></interface>", ["eth3", "true", "3"]),
        ("<interface><name>lo</name><enabled/></interface>" * 2, ["lo", "true"]),
        ("<interface><name>eth7</name></interface>", []),
        ("<no-such-node/>", []),
    ],
)
@pytest.mark.parametrize("namespace", [f' xmlns="{IF}"', ""])
def test_subtree_filters(netconf, namespace, content, selected):
    reply = netconf.get(f"<filter><interfaces{namespace}>{content}</interfaces></filter>")
    assert list(reply.data_ele.itertext()) == selected


def test_a_lock_keeps_others_out_until_its_session_ends(lab, netconf):
    holder = lab.netconf("r2")
    holder.lock("running")
    error = refusal(netconf.lock, "running")
    assert error.tag == "lock-denied"
    assert f">{holder.session_id}<" in error.info
    assert refusal(netconf.edit_config, config(HOLD_TIME), target="running").tag == "in-use"
    assert refusal(netconf.unlock, "running").tag == "operation-failed"
    netconf.kill_session(holder.session_id)
    with netconf.locked("running"):
        netconf.edit_config(config(HOLD_TIME), target="running")


def test_a_dropped_connection_frees_its_lock(lab, netconf):
    holder = lab.netconf("r2")
    holder.lock("candidate")
    holder.edit_config(config(HOLD_TIME), target="candidate")
    holder._session.close()
    wait_for(lambda: hold_time(netconf, "candidate") is None, "the changes to go")
    netconf.lock("candidate")


def ssh(lab, tmp_path, text):
    """Pipes `text` through OpenSSH, and gives what came back."""
    askpass = tmp_path / "askpass"
    askpass.write_text(f"#!/bin/sh\necho {lab.login['password']}\n")
    askpass.chmod(0o700)
    host, port = lab.address("r2", "netconf")
    return run(
        *("ssh", "-F", "none", "-p", port, "-l", lab.login["username"]),
        *("-o", "StrictHostKeyChecking=no", "-o", "UserKnownHostsFile=/dev/null"),
        *("-s", host, "netconf"),
        input=text,
        env={**os.environ, "SSH_ASKPASS": str(askpass), "SSH_ASKPASS_REQUIRE": "force"},
    ).stdout


def hello(version):
    capability = f"<capability>urn:ietf:params:netconf:base:{version}</capability>"
    return f'\n<hello xmlns="{NC}"><capabilities>{capability}</capabilities></hello>]]>]]>\n'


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
    output = ssh(lab, tmp_path, hello(version) + "".join(frame.format(len(m), m) for m in messages))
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
    rpc = f'<rpc xmlns="{NC}" message-id="1"><get/>{" " * 20_000}</rpc>]]>]]>'
    assert ssh(lab, tmp_path, hello("1.0") + rpc * 400).count("</rpc-reply>") == 400
