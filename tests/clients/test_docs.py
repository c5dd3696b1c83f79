"""The examples in docs/ and examples/, run as they are written."""

import json
import os
import re
import sys

import pytest

from harness.lab import TWO_ROUTERS, Lab
from harness.processes import EBB, ROOT, run


class SeenEnough(Exception):
    pass


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)[1]


def host_key(lab):
    return run("ssh-keygen", "-y", "-f", lab.directory / "ssh_host_ed25519_key").stdout.split()[1]


@pytest.mark.parametrize("protocol", ["gnmi", "netconf"])
def test_a_protocols_example_follows_a_shutdown(lab, protocol):
    def watch(message):
        if "shut-down" in str(message):
            raise SeenEnough

    host, port = lab.address("r2", protocol)
    names = {"host": host, "port": port, "ca": lab.manifest["ca"], "host_key": host_key(lab)}
    with pytest.raises(SeenEnough):
        exec(example(f"{protocol}.md", "python"), {**names, **lab.login, "print": watch})


@pytest.mark.parametrize(
    "page",
    [
        "access.md",
        "configuration.md",
        "isis.md",
        "ospf.md",
        "running.md",
        "snmp.md",
        "web.md",
    ],
)
def test_a_pages_configuration_is_valid(page, tmp_path):
    (file := tmp_path / "config").write_text(example(page, "json"))
    run(EBB, "config", "check", file)


def test_the_controllers_example_is_valid_beside_a_router_id(tmp_path):
    config = json.loads(example("controllers.md", "json"))
    config["ietf-routing:routing"]["router-id"] = "192.0.2.2"
    (file := tmp_path / "config").write_text(json.dumps(config))
    run(EBB, "config", "check", file)


def test_the_snmp_example_walks(lab, raw, tmp_path):
    snmp = json.loads(example("snmp.md", "json"))["ebb-management:management"]["snmp"]
    raw.set({"/management/snmp/user": snmp["user"]})
    command = example("snmp.md", "sh").replace("HOST", "{}:{}".format(*lab.address("r2", "snmp")))
    environment = {**os.environ, "SNMP_PERSISTENT_DIR": str(tmp_path)}
    assert "eth2" in run("sh", "-ec", command, env=environment).stdout


def test_the_history_commands(tmp_path):
    (topology := tmp_path / "two.graphml").write_text(TWO_ROUTERS)
    with Lab(tmp_path, topology) as lab, lab.grpc("a") as raw:
        raw.set({"/system/contact": "someone"})
        script = example("configuration.md", "sh").replace("ebb ", f"{EBB} ")
        script = script.replace("--state-dir DIR", f"--lab {lab.directory} --router a")
        output = run("sh", "-ec", script, cwd=tmp_path).stdout
    assert all(text in output for text in ["someone", "back to commit 1", "saved is valid"])


@pytest.mark.parametrize(("client", "protocol"), [("ncclient", "netconf"), ("pygnmi", "gnmi")])
def test_a_script_shuts_and_restores_and_knows_a_last_resort(lab, raw, client, protocol):
    raw.set({"/": json.loads(example("access.md", "json"))})
    host, port = lab.address("r2", protocol)
    trust = ["--ca", lab.manifest["ca"]] if protocol == "gnmi" else ["--host-key", host_key(lab)]

    def script(*arguments):
        result = run(
            *(sys.executable, ROOT / f"examples/shutdown_{client}.py", *arguments, *trust),
            *("--host", host, "--port", port, "--username", "noc"),
            env={**os.environ, "EBB_PASSWORD": "change me"},
            check=False,
        )
        assert result.returncode or not result.stderr
        return result.returncode, *(line.split()[0] for line in result.stdout.splitlines()[-1:])

    assert script("shutdown", "eth2") == (0, "shut-down")
    assert script("restore", "eth2") == (0, "ended")
    assert script("shutdown", "eth1") == (1, "blocked")
    lab.ebb("r2", "shutdown", "eth2", "--name", "anothers")
    assert script("restore", "eth2")[0] == 1


def test_the_ansible_playbook_shuts_and_restores_and_changes_nothing_twice(lab, raw, tmp_path):
    host, port = lab.address("r2", "netconf")

    def changes(goal):
        variables = {"interface": "eth2", "goal": goal, "ansible_port": port}
        variables |= {"ansible_user": "admin", "ansible_password": lab.login["password"]}
        output = run(
            *("/usr/bin/ansible-playbook", ROOT / "examples/ansible.yml", "-i", f"{host},"),
            *("-e", json.dumps({**variables, "ansible_python_interpreter": "/usr/bin/python3"})),
            env={"HOME": str(tmp_path), "PATH": "/usr/bin:/bin", "LC_ALL": "C.UTF-8"}
            | {"ANSIBLE_HOST_KEY_CHECKING": "false"},
            input="",
            check=False,
        ).stdout
        status = raw.get("/interfaces/interface[name=eth2]/oper-status")
        return *re.search(r"changed=(\d).*failed=(\d)", output).groups(), status

    assert changes("restor") == ("0", "1", "up")
    lab.ebb("r2", "drain", "eth2", "--no-wait")
    results = [changes(goal) for goal in ["shutdown", "shutdown", "restore"]]
    assert results == [("1", "0", "down"), ("0", "0", "down"), ("1", "0", "up")]
    lab.ebb("r2", "shutdown", "eth2", "--name", "anothers")
    assert changes("restore") == ("0", "1", "down")


def test_the_conformance_page_names_only_tests_that_exist():
    files = [*ROOT.glob("src/**/*.rs"), *ROOT.glob("tests/**/*.py")]
    defined = set(re.findall(r"(?:fn|def) (\w+)\(", "".join(file.read_text() for file in files)))
    named = set(re.findall(r"`(\w{20,})`", (ROOT / "docs/conformance.md").read_text()))
    assert len(named) > 30 and named - defined == set()


def test_the_guards_example_guards(lab, raw):
    raw.set({"/": json.loads(example("planning.md", "json"))})
    assert "eth3 may never be drained" in lab.ebb("r2", "drain", "eth3", check=False).stdout
