"""SIGKILL in each phase, with tshark watching what the router then advertises."""

import time

import pytest
from lxml import etree

from harness.namespaces import FIVE
from harness.processes import run, wait_for
from harness.routers import Ebb, Frr

MAXIMUM = 65535


def advertised_costs(capture, router, address):
    """The costs that `router`'s own updates give its link at `address`, without repeats."""
    updates = f"ospf.msg == 4 && ospf.srcrouter == {router.id}"
    packets = etree.fromstring(
        run("tshark", "-r", capture, "-Y", updates, "-T", "pdml").stdout.encode()
    )
    metrics = packets.xpath(
        f"//field[field[@name='ospf.advrouter'][@show='{router.id}']]"
        f"/field[field[@name='ospf.lsa.router.linkdata'][@show='{address}']]"
        "/field[@name='ospf.lsa.router.metric0']/@show"
    )
    return [
        int(cost) for before, cost in zip([None, *metrics], metrics, strict=False) if cost != before
    ]


@pytest.mark.parametrize("other", [Ebb, Frr])
def test_killed_in_any_phase_it_comes_back_in_its_request(network, other):
    # So that a drain rests at "drained" beside FRR too.
    policy = {"ebb-graceful-shutdown:graceful-shutdown": {"policy": {"release-far-end": "always"}}}
    network.build([other, Ebb, other, other, other], FIVE).start({2: policy})
    router = network[2]
    capture = router.directory / "ospf.pcapng"
    dumpcap = router.spawn(
        "dumpcap", "dumpcap", "-q", "-i", "any", "-f", "ip proto 89", "-w", capture
    )
    dumpcap.wait_for(lambda: "File:" in dumpcap.output(), "the capture")

    def await_phase(phase):
        wait_for(lambda: router.phases() == [phase], phase, timeout=60)

    def restart_in(phase):
        await_phase(phase)
        router.daemon.kill()
        router.start()

    # With the detour down, the link is a last resort.
    network[5].ip("link", "set", "eth2", "down")
    time.sleep(2)
    router.ebb("drain", "eth2", check=False)
    restart_in("blocked")
    await_phase("blocked")
    assert router.is_up("eth2")
    network[5].ip("link", "set", "eth2", "up")
    restart_in("draining")
    restart_in("drained")
    await_phase("drained")
    router.ebb("shutdown", "eth2")
    restart_in("shut-down")
    assert router.phases() == ["shut-down"]
    time.sleep(3)
    assert not router.is_up("eth2")
    assert advertised_costs(capture, router, "10.0.2.1") == [MAXIMUM]

    # With the far end down, the restore has to wait.
    network[3].ip("link", "set", "eth1", "down")
    restore = router.spawn("restore", *router.command("restore", "eth2"))
    restart_in("restoring")
    assert restore.process.wait(30) == 1
    assert router.phases() == ["restoring"]
    network[3].ip("link", "set", "eth1", "up")
    wait_for(lambda: router.phases() == [], "the restore to end")
    time.sleep(1)
    wait_for(lambda: len(advertised_costs(capture, router, "10.0.2.1")) > 1, "the capture")
    assert advertised_costs(capture, router, "10.0.2.1") == [MAXIMUM, 10]

    router.ebb("shutdown", "eth1", "--last-resort", "cancel", check=False)
    restart_in("cancelled")
    assert router.phases() == ["cancelled"]
    assert "is not read" in router.daemon.output()
