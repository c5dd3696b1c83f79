"""`ebb config`, and users' text."""

import json
import re

import pytest
from lxml import etree

from harness.lab import REQUESTS, config
from harness.processes import EBB, run, wait_for

AWKWARD = "a'b\"c]]>]]><&; DROP TABLE history;--\u009b31m\u202e\nINFO é😀 / [x=y]"


def history(lab):
    return json.loads(lab.ebb("r2", "config", "history", "--json").stdout)["commit"]


def test_the_history_says_who_when_how_and_what_and_rollback_undoes_it(lab, raw, netconf):
    raw.set({"/system/contact": "first"})
    netconf.edit_config(config("<system><contact>second</contact></system>"), target="running")
    *_, first, second = history(lab)
    authors = [(c["user"], c["protocol"], c["source"]) for c in (first, second)]
    assert authors == [("admin", "gnmi", "127.0.0.1"), ("admin", "netconf", "127.0.0.1")]
    assert first["time"] < second["time"]
    shown = lab.ebb("r2", "config", "history", second["id"]).stdout
    assert 'update /ietf-system:system/contact\n  - "first"\n  + "second"' in shown
    assert f"commit {first['id']}" in lab.ebb("r2", "config", "rollback").stdout
    assert raw.get("/system/contact") == "first"
    assert "second" in lab.ebb("r2", "config", "export", "--commit", second["id"]).stdout
    assert "no such commit" in lab.ebb("r2", "config", "rollback", 99999, check=False).stderr


def test_a_rollback_does_not_end_a_drain_unasked(lab, raw):
    raw.set({f"{REQUESTS}/request[name=x]/interface": ["eth1"], "/system/contact": "x"})
    assert "keep or roll-back" in lab.ebb("r2", "config", "rollback", check=False).stderr
    lab.ebb("r2", "config", "rollback", "--requests", "keep")
    written = raw.get("/", type="CONFIG")
    assert "system" not in written and written["graceful-shutdown"]["request"]


def test_a_merge_does_not_begin_a_drain_unasked(lab, raw, tmp_path):
    def merge(*options):
        result = lab.ebb("r2", "config", "merge", saved, *options, check=False)
        return result.returncode, "eth1" in str(
            raw.get("/", type="CONFIG").get("graceful-shutdown")
        )

    raw.set(
        {f"{REQUESTS}/request[name=x]/interface": ["eth1"], f"{REQUESTS}/policy/hold-time": 900}
    )
    (saved := tmp_path / "saved").write_text(lab.ebb("r2", "config", "export").stdout)
    assert merge() == (0, True)
    raw.set(delete=[REQUESTS])
    assert merge() == (1, False)
    assert merge("--requests", "leave-out") == (0, False)
    assert raw.get(f"{REQUESTS}/policy/hold-time") == 900
    assert merge("--requests", "add") == (0, True)


@pytest.mark.parametrize("form", ["json", "xml"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_export_is_a_valid_file_however_it_is_saved(lab, tmp_path, form, encoding):
    text, file = lab.ebb("r2", "config", "export", "--format", form).stdout, tmp_path / "saved"
    file.write_text(text, encoding, newline="\r\n")
    assert "is valid" in run(EBB, "config", "check", file).stdout
    file.write_text(text.replace("point-to-point", "sideways"), encoding, newline="\r\n")
    result = run(EBB, "config", "check", file, check=False)
    assert result.returncode == 1 and re.search("interface-type.*sideways", result.stderr)


def test_a_saved_reply_is_valid_if_it_holds_only_configuration(netconf, tmp_path):
    (file := tmp_path / "reply.xml").write_text(netconf.get_config("running").xml)
    run(EBB, "config", "check", file)
    file.write_text(netconf.get().xml)
    assert "read with get-config" in run(EBB, "config", "check", file, check=False).stderr


def test_users_text_stays_text_everywhere(lab, raw, netconf):
    netconf.create_subscription(("xpath", "/phase-change | /netconf-config-change"))
    request = {"name": AWKWARD, "description": AWKWARD, "interface": ["eth1"]}
    raw.set({f"{REQUESTS}/request": [request]})
    assert raw.get(REQUESTS, type="CONFIG")["request"] == [request]
    data = netconf.get_config("running").data_ele
    assert data.findtext(".//{*}request/{*}name") == AWKWARD

    # The path in the notification is XPath that finds the request.
    target = netconf.take_notification(timeout=10).notification_ele.find(".//{*}target")
    prefixes = {prefix: uri for prefix, uri in target.nsmap.items() if prefix}
    assert len(data.xpath("." + target.text, namespaces=prefixes)) == 1
    assert (
        netconf.take_notification(timeout=10).notification_ele.findtext(".//{*}request") == AWKWARD
    )

    commands = ["status", "status --json", "config export", "config export --format xml"]
    commands.append(f"config history {history(lab)[-1]['id']}")
    outputs = [lab.ebb("r2", *command.split()).stdout for command in commands]
    for output in outputs:
        assert "DROP TABLE" in output and not re.search("[\u009b\u202e]|^INFO", output, re.M)
    assert json.loads(outputs[1])["requests"][0]["name"] == AWKWARD
    assert etree.fromstring(outputs[3]).findtext(".//{*}request/{*}name") == AWKWARD


def test_unblock_ends_locks_and_a_pending_commit_and_merge_then_works(lab, raw, tmp_path):
    part = tmp_path / "part.xml"
    part.write_text("<system><contact>merged</contact></system>")
    session = lab.netconf("r2")
    session.lock("running")
    session.edit_config("<config><system><location>tried</location></system></config>")
    session.commit(confirmed=True, persist="id", timeout="4000000000")
    assert "ebb config unblock" in lab.ebb("r2", "config", "merge", part, check=False).stderr

    said = lab.ebb("r2", "config", "unblock").stdout
    assert "is undone" in said and f"session {session.session_id} is ended" in said
    wait_for(lambda: not session.connected, "the session to end")
    lab.ebb("r2", "config", "merge", part)
    assert raw.get("/system") == {"contact": "merged"}
    assert raw.get("/interfaces/interface[name=eth1]/oper-status") == "up"


@pytest.mark.parametrize("operation", ["delete", "remove"])
def test_a_file_cannot_delete(tmp_path, operation):
    (file := tmp_path / "config.xml").write_text(
        '<system xmlns="urn:ietf:params:xml:ns:yang:ietf-system"><contact '
        f'xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0" nc:operation="{operation}"/></system>'
    )
    assert "nothing can be deleted" in run(EBB, "config", "check", file, check=False).stderr
