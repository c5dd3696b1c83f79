"""Each way to install ebb gives one that runs with the checkout and the build out of reach."""

import json
import os
import shutil
import tarfile
from pathlib import Path

import pytest

from harness.processes import ROOT, Daemon, run

pytestmark = pytest.mark.timeout(3600)

TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()


def check_demo(output):
    print(output)
    assert "linkDown" in output and " 0 lost, 0 looped" in output


def install_and_run_the_demo(scratch, source, *options):
    build, root = scratch / "build", scratch / "root"
    install = ["cargo", "install", "--locked", "--root", root, "--target-dir", build, *options]
    run(*install, cwd=scratch, timeout=3000)
    shutil.rmtree(build)
    shutil.rmtree(source)
    # In a mount namespace of its own, the checkout and the IETF's modules are empty.
    hide = f"mount -t tmpfs none {ROOT}; mount -t tmpfs none /usr/share/yuma"
    demo = ["unshare", "--mount", "sh", "-ec", f"{hide}; exec {root}/bin/ebb demo"]
    check_demo(run(*demo, cwd=scratch, env={"PATH": os.defpath}).stdout)


def test_cargo_installs_from_git(tmp_path):
    run("git", "clone", "--quiet", ROOT, source := tmp_path / "source")
    install_and_run_the_demo(tmp_path, source, "--git", source.as_uri(), "ebb")


def test_cargo_installs_from_the_package(tmp_path):
    package = ["cargo", "package", "--locked", "--allow-dirty", "--no-verify", "--package", "ebb"]
    run(*package, "--target-dir", tmp_path, cwd=ROOT)
    (crate,) = tmp_path.glob("package/ebb-*.crate")
    with tarfile.open(crate) as archive:
        archive.extractall(tmp_path, filter="data")
    install_and_run_the_demo(tmp_path, tmp_path / crate.stem, "--path", crate.stem)


@pytest.fixture(scope="module")
def deb():
    (deb,) = TARGET.glob("deb/ebb_*.deb")
    return deb


def test_lintian_finds_no_fault(deb):
    run("lintian", "--fail-on", "error,warning", deb)


CHECKS = """#!/bin/sh -ex
dpkg --install /root/ebb.deb
[ "$(systemctl is-enabled ebb)" = disabled ]
ebb demo >/root/demo
ip link add eth1 type veth peer name eth2
echo '{"no-such-node": 1}' >/etc/ebb/config.json
if systemctl start ebb; then exit 1; fi
systemctl stop ebb
systemctl reset-failed
install -m 640 -g ebb /usr/share/doc/ebb/examples/router.json /etc/ebb/config.json
systemctl enable --now ebb
ebb status --state-dir /var/lib/ebb
ebb shutdown eth1 --last-resort force --state-dir /var/lib/ebb
cat /proc/"$(systemctl show --value --property MainPID ebb)"/status >/root/status
cat /proc/sys/net/ipv4/conf/eth1/forwarding >/root/forwarding
systemd-analyze security --threshold 25 ebb
systemctl stop ebb
[ "$(systemctl show --value --property Result ebb)" = success ]
ip -json link >/root/links
journalctl --unit ebb >/root/journal
dpkg --listfiles ebb >/root/files
id -u ebb >/root/uid
systemctl start ebb
pid=$(systemctl show --value --property MainPID ebb)
touch --date=@0 /lib/systemd/system/ebb.service
systemctl daemon-reload
dpkg --install /root/ebb.deb
[ "$(systemctl show --value --property MainPID ebb)" = "$pid" ]
[ "$(systemctl show --value --property NeedDaemonReload ebb)" = no ]
systemctl restart ebb
ebb status --state-dir /var/lib/ebb | grep shut-down
dpkg --purge ebb
[ "$(systemctl is-active ebb)" != active ]
[ ! -e /var/lib/ebb ]
touch /root/passed
"""

UNIT = """[Unit]
SuccessAction=poweroff
FailureAction=poweroff
[Service]
Type=oneshot
ExecStart=/root/checks
StandardOutput=file:/root/log
"""


def test_the_deb_runs_under_systemd_on_a_new_host(deb, tmp_path):
    """The host is a container with no network but its own."""
    host, home = tmp_path / "host", tmp_path / "host/root"
    release = run("sh", "-c", ". /etc/os-release; echo $VERSION_CODENAME").stdout.strip()
    needed = run("dpkg-deb", "--field", deb, "Depends").stdout.split(",")
    packages = ",".join(["systemd-sysv", "dbus", "iproute2", *(it.split()[0] for it in needed)])
    run("mmdebstrap", "--variant=apt", f"--include={packages}", release, host, timeout=900)
    shutil.copy(deb, home / "ebb.deb")
    (home / "checks").write_text(CHECKS)
    (home / "checks").chmod(0o755)
    (host / "etc/systemd/system/checks.service").write_text(UNIT)
    boot = ["systemd-nspawn", "--directory", host, "--private-network", "--register=no"]
    boot += ["--keep-unit", "--boot", "systemd.wants=checks.service"]
    with Daemon(tmp_path / "console", *boot) as container:
        container.process.wait(300)
    assert (home / "log").exists(), container.output()
    print((home / "log").read_text())
    assert (home / "passed").exists()

    check_demo((home / "demo").read_text())
    status = dict(line.split(":", 1) for line in (home / "status").read_text().splitlines())
    assert set(status["Uid"].split()) == {(home / "uid").read_text().strip()} != {"0"}
    # NET_BIND_SERVICE, NET_ADMIN and NET_RAW.
    assert int(status["CapEff"], 16) == int(status["CapBnd"], 16) == 1 << 10 | 1 << 12 | 1 << 13
    assert (home / "forwarding").read_text() == "1\n"
    links = {link["ifname"]: link["flags"] for link in json.loads((home / "links").read_text())}
    assert ["UP" in links[name] for name in ["eth1", "eth2"]] == [False, True]
    assert "ERROR" not in (home / "journal").read_text()
    names = {Path(file).name for file in (home / "files").read_text().splitlines()}
    shipped = {file.name for folder in ["yang", "mibs"] for file in (ROOT / folder).iterdir()}
    assert names >= {"ebb.1.gz", "ebb-shutdown.1.gz", "_ebb", "ebb.fish", *shipped}
