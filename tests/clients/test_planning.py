"""Windows, deadlines, records, and the commands that show and follow them."""

import contextlib
import json
import os
import pty
import re
import signal
import subprocess

import pytest

from harness.lab import REQUESTS, Lab, refusal
from harness.processes import EBB, Daemon, run, wait_for


def record(lab, *arguments):
    return json.loads(lab.ebb("r2", "report", "--json", *arguments).stdout)


def test_a_window_and_its_record_outlive_a_kill(tmp_path):
    with Lab(tmp_path) as lab:
        why = ["--name", "CHG-7", "--description", "new optic"]
        said = lab.ebb("r2", "shutdown", "eth2", "--start", "3s", "--end", "14s", *why).stdout
        assert re.search("scheduled.*draining.*shut-down", said, re.S)
        assert "CHG-7: Its target comes back by itself at" in lab.ebb("r2", "status").stdout
        wait_for(lambda: record(lab)["event"][-1]["phase"] == "shut-down", "the record")
        lab.kill()
    with Lab(tmp_path) as lab:
        wait_for(lambda: "ended" in record(lab, "CHG-7"), "the window to close")
        found, text = record(lab, "--id", "1"), lab.ebb("r2", "report").stdout
        assert record(lab, "--list") == {"record": [found]}
        assert lab.ebb("r2", "report", "other", check=False).returncode == 1
    phases = list(dict.fromkeys(event.get("phase") for event in found["event"]))
    # The whole lab has restarted, so the request may be blocked until the other routers are back.
    phases[5:] = [phase for phase in phases[5:] if phase != "blocked"]
    assert phases == ["scheduled", "draining", "drained", "shut-down", None, "restoring", "expired"]
    evidence = {reading["moment"]: reading for reading in found["evidence"]}
    facts = [(evidence[it]["cost"], evidence[it]["routes"] > 0) for it in ["before", "drained"]]
    assert facts == [(10, True), (65535, False)] and evidence["restored"]["cost"] == 10
    assert evidence["before"]["out-bit-rate"] > 20 * evidence["drained"]["out-bit-rate"]
    for words in ["shutdown of eth2", "new optic", '"admin" over gNMI', "started again", "bit/s"]:
        assert words in text


def test_a_window_that_ends_before_it_starts_is_refused(lab, raw):
    window = {"start": "2099-01-01T12:00:00+00:00", "end": "2099-01-01T13:00:00+02:00"}
    request = {"interface": ["eth2"], "window": window}
    assert (
        "must end after it starts" in refusal(raw.set, {f"{REQUESTS}/request[name=x]": request})[1]
    )
    mistakes = [
        (["--start", window["start"], "--end", window["end"]], 1, "must end after it starts"),
        (["--end", "2001-01-01T00:00Z"], 1, "has closed already"),
        (["--start", "2001-01-01T00:00Z"], 1, "the start has passed"),
        (["--start", "2099-01-01T12:00"], 2, "with its offset"),
        (["--give-up-after", "0s"], 2, "a second or more"),
    ]
    for arguments, code, message in mistakes:
        result = lab.ebb("r2", "drain", "eth2", *arguments, check=False)
        assert result.returncode == code and message in result.stderr


def test_an_unknown_interface_in_a_request_lists_those_that_exist(raw):
    error = refusal(raw.set, {f"{REQUESTS}/request[name=x]/interface": ["eth7"]})
    assert "Configured are: eth1, eth2, eth3, lo" in error[1]


def test_a_deadline_ends_a_blocked_request_with_its_own_exit_code(lab):
    result = lab.ebb(
        "r2", "drain", "eth1", "--wait", "--give-up-after", "2s", "--json", check=False
    )
    *steps, outcome = map(json.loads, result.stdout.splitlines())
    assert (result.returncode, outcome["outcome"]) == (4, "ended")
    assert [step["phase"] for step in steps][-2:] == ["blocked", "cancelled"]
    assert steps[-1]["blockers"][0]["reason"] == "last-resort"


def test_no_wait_returns_at_once_and_an_interruption_says_what_is_in_force(lab, tmp_path):
    assert "It begins at" in lab.ebb("r2", "drain", "eth3", "--start", "1h", "--no-wait").stdout
    assert "would be lost" in lab.ebb("r2", "drain", "eth3", check=False).stderr
    agent = ["--lab", lab.directory, "--router", "r2"]
    with Daemon(tmp_path / "log", EBB, "shutdown", "eth2", *agent) as shutdown:
        shutdown.wait_for(lambda: "draining" in shutdown.output(), "the drain")
        shutdown.process.send_signal(signal.SIGINT)
        assert shutdown.process.wait(10) == 3
    assert (
        '"eth2" is draining and stays in force: it goes on to shut the ports' in shutdown.output()
    )
    later = lab.ebb("r2", "shutdown", "eth2", "--start", "1h", check=False)
    assert later.returncode == 1 and "would bring its target back" in later.stderr


def test_a_booked_window_is_changed_or_ended_only_by_its_name(lab, raw):
    def book(*arguments):
        result = lab.ebb("r2", "drain", "eth2", "--no-wait", "--json", *arguments, check=False)
        return json.loads(result.stdout)["outcome"]

    first, second = (["--start", f"2099-{month}-01T00:00Z"] for month in ["01", "02"])
    assert [book(*first), book(*first), book(*second)] == ["accepted", "accepted", "error"]
    assert book("--start", "2d", "--name", "eth2") == "accepted"
    assert '"eth2" is scheduled, and stays' in lab.ebb("r2", "restore", "eth2").stderr
    assert raw.get(f"{REQUESTS}/request[name=eth2]/state/phase") == "scheduled"
    lab.ebb("r2", "restore", "--name", "eth2")
    assert "No requests" in lab.ebb("r2", "status").stdout


def test_on_a_terminal_a_clock_runs_and_is_cleared(lab):
    ours, theirs = pty.openpty()
    command = [EBB, "drain", "eth2", "--lab", lab.directory, "--router", "r2"]
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        chunks = []
        # A terminal's end of file is an error.
        with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            chunks += iter(lambda: terminal.read(4096), b"")
    shown = b"".join(chunks).decode()
    assert re.search(r" 2s  \S", shown) and "drained" in shown and shown.endswith("\x1b[2K")


def test_show_has_a_table_and_json_for_each_subject(tmp_path):
    rows = {
        "interfaces": r"eth2 +up +10.0.0.5/30 +10 +192.0.2.3 full",
        "neighbours": r"192.0.2.3 +full +eth2 +10.0.0.6(?s:.*)192.0.2.3 +operational",
        "database": r"router +192.0.2.4 +192.0.2.4 +\d+ +0x8\w{7} +192.0.2.3 at 10",
        "routes": r"192.0.2.4/32 +intra-area +20 +eth2 10.0.0.6",
        "labels": r"192.0.2.4/32 +\d+ +eth2 \d+(?s:.*)to-4 +transit +eth1 \d+ +eth2 \d+",
        "tunnels": r"to-4 +192.0.2.4 +forwarding",
    }
    with Lab(tmp_path, "--protocols", "ospfv2,rsvp-te,ldp") as lab:
        for subject, row in rows.items():
            assert re.search(row, lab.ebb("r2", "show", subject).stdout), subject
            assert any(json.loads(lab.ebb("r2", "show", subject, "--json").stdout).values())
        assert "8 to another path" in lab.ebb("r2", "preview", "eth2").stdout


@pytest.mark.parametrize(("typed", "offered"), [("pre", "preview"), ("show ro", "routes")])
def test_bash_completes_commands(typed, offered):
    words = ["ebb", *typed.split()]
    script = f"""eval "$({EBB} completions bash)"; COMP_WORDS=({" ".join(words)})
        COMP_CWORD={len(words) - 1}; _ebb ebb {words[-1]} {words[-2]}; echo "${{COMPREPLY[@]}}" """
    assert run("bash", "-c", script).stdout.split() == [offered]
