"""The examples in docs/management.md, run as they are written."""

import re

import pytest

from harness.processes import ROOT, run

GNMI, NETCONF = re.findall(r"```python\n(.*?)```", (ROOT / "docs/management.md").read_text(), re.S)


class SeenEnough(Exception):
    pass


def names(lab, protocol):
    host, port = lab.address("r2", protocol)
    return {"host": host, "port": port, "password": lab.login["password"]}


def test_the_gnmi_example_follows_a_shutdown(lab):
    def watch(message):
        if "shut-down" in str(message):
            raise SeenEnough

    with pytest.raises(SeenEnough):
        exec(GNMI, {**names(lab, "gnmi"), "ca": lab.manifest["ca"], "print": watch})


def test_the_netconf_example_makes_a_request(lab):
    public = run("ssh-keygen", "-y", "-f", lab.directory / "ssh_host_ed25519_key").stdout
    exec(NETCONF, {**names(lab, "netconf"), "host_key": public.split()[1]})
    assert "replace-optic" in lab.ebb("r2", "status").stdout
