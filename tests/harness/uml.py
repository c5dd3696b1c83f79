"""Running tests on a kernel that has MPLS: Debian's User-Mode Linux, on this host's own files."""

import functools
import inspect
import os
import shlex
import sys
from pathlib import Path

import pytest

from harness.processes import EBB, ROOT, Daemon

MODULES = ["veth", "ip_tunnel", "mpls_router", "mpls_iptunnel", "mpls_gso"]
INSIDE = "EBB_IN_UML"


def has_mpls():
    return Path("/proc/sys/net/mpls").exists()


def with_mpls(test):
    """Has a test run in such a machine, unless this kernel has MPLS itself."""

    @pytest.mark.timeout(600)
    @functools.wraps(test)
    def somewhere(*, request, tmp_path, **fixtures):
        if has_mpls():
            return test(**fixtures)
        assert INSIDE not in os.environ, "the MPLS modules did not load"
        print(run_inside(request.node.nodeid, tmp_path, timeout=500))

    # pytest reads the fixtures from the signature.
    names = [*inspect.signature(test).parameters, "request", "tmp_path"]
    parameters = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    somewhere.__signature__ = inspect.Signature(parameters)
    return somewhere


def run_inside(test, directory, timeout):
    """Boots a machine without any network device, runs one test in it, and gives its output."""
    found = sorted(Path("/usr/lib/uml/modules").glob("*/kernel"))[-1]
    pytest = [sys.executable, "-B", "-m", "pytest", "-q", "-rP", "-p", "no:cacheprovider", test]
    lines = [
        "#!/bin/sh",
        f"export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/run {INSIDE}=1 EBB={shlex.quote(EBB)}",
        "mount -t proc proc /proc; mount -t sysfs sysfs /sys; mount -t tmpfs tmpfs /run",
        *(f"insmod {next(found.rglob(f'{module}.ko'))}" for module in MODULES),
        f"cd {shlex.quote(str(ROOT))} && {shlex.join(pytest)}; echo status $?",
        "echo o > /proc/sysrq-trigger; sleep 10",
    ]
    script = directory / "init"
    script.write_text("\n".join(lines) + "\n")
    script.chmod(0o755)
    options = ["mem=1024M", "rootfstype=hostfs", "rootflags=/", "ro", "quiet", f"init={script}"]
    consoles = ["con=null", "con0=null,fd:1", f"uml_dir={directory}"]
    # On its way down it signals its whole process group.
    machine = Daemon(
        directory / "uml.log", "linux.uml", *options, *consoles, start_new_session=True
    )
    with machine:
        machine.process.wait(timeout)
    assert "status 0" in machine.output(), machine.output()
    return machine.output()
