"""Each client shuts a link and restores it."""

import os
import pty

import pytest
from scrapli_netconf.driver import NetconfDriver

from harness.lab import config, requests
from harness.processes import run, wait_for
from harness.ssh import hello, rpc, ssh

CREATE = requests("<request><name>work</name><interface>eth2</interface></request>")
DELETE = requests('<request nc:operation="delete"><name>work</name></request>')


@pytest.fixture
def watched(lab, raw):
    """It runs a client's two steps, and checks what comes of each."""

    def run_steps(create, delete):
        before = lab.probes()
        create()
        wait_for(
            lambda: raw.get("/graceful-shutdown/request[name=work]/state/phase") == "shut-down",
            "the shutdown",
        )
        assert raw.get("/interfaces/interface[name=eth2]/oper-status") == "down"
        delete()
        wait_for(lambda: "request" not in raw.get("/graceful-shutdown"), "the restore")
        after = lab.probes()
        assert after["sent"] - before["sent"] == after["delivered"] - before["delivered"] > 1000

    return run_steps


@pytest.mark.parametrize("transport", ["system", "paramiko"])
def test_scrapli(lab, watched, transport):
    host, port = lab.address("r2", "netconf")
    login = {f"auth_{key}": value for key, value in lab.login.items()}
    with NetconfDriver(host, port, **login, auth_strict_key=False, transport=transport) as session:

        def edit(content):
            session.edit_config(config(content), target="candidate").raise_for_status()
            session.commit().raise_for_status()

        assert session.edit_config(config(DELETE), target="running").failed
        watched(lambda: edit(CREATE), lambda: edit(DELETE))
        assert "<name>eth2</name>" in session.get_config().result


def test_plain_ssh(lab, tmp_path, watched):
    def edit(content):
        request = rpc(f"<edit-config><target><running/></target>{config(content)}</edit-config>")
        assert "<ok/>" in ssh(lab, tmp_path, hello("1.0") + request).stdout

    watched(lambda: edit(CREATE), lambda: edit(DELETE))


def test_yangcli_with_the_modules_that_it_gets_from_the_agent(lab, tmp_path, watched):
    host, port = lab.address("r2", "netconf")
    outputs = []

    def yangcli(*commands):
        (script := tmp_path / "script").write_text("\n".join([*commands, "quit", ""]))
        terminal, its_end = pty.openpty()
        result = run(
            *("yangcli", f"--server={host}", f"--ncport={port}", f"--run-script={script}"),
            *(f"--user={lab.login['username']}", f"--password={lab.login['password']}"),
            "--batch-mode",
            stdin=its_end,
            cwd=tmp_path,
            env={"HOME": str(tmp_path), "PATH": os.environ["PATH"], "TERM": "dumb"},
        )
        os.close(terminal), os.close(its_end)
        outputs.append(result.stdout)
        # It fetches the deviations once for each module that has some, and objects to the copies.
        errors = [line for line in result.stdout.splitlines() if "Error" in line]
        assert [line for line in errors if "ebb-deviations" not in line] == []

    entry = "/graceful-shutdown/request[name='work']"
    watched(
        lambda: yangcli(f"create {entry}/interface value=eth2", "commit"),
        lambda: yangcli(f"xget {entry}/state/phase", f"delete {entry}", "commit"),
    )
    assert "phase shut-down" in outputs[1]
