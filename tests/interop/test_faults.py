"""What a host does to the agent: signals, ports that come and go, lost news and a wrong clock."""

import datetime
import glob
import signal
import time
from pathlib import Path

from harness import uml
from harness.processes import run, wait_for
from harness.routers import Ebb

PARALLEL = [(1, 2), (1, 2)]


def oper_status(router):
    return {it["name"]: it["oper-status"] for it in router.status()["interfaces"]}


def test_sigterm_leaves_a_shutdown_in_force_and_the_routes_forwarding(network):
    router = network.build([Ebb, Ebb], PARALLEL).start()[1]
    router.ebb("shutdown", "eth1")
    # The link's subnet comes and goes until the far end has heard of the lost carrier.
    network.converge()
    routes = router.routes()
    router.daemon.stop()
    assert router.daemon.process.returncode == 0
    assert not any(it.stat().st_size for it in router.directory.glob("ebb.db-wal"))
    assert (router.is_up("eth1"), router.routes()) == (False, routes)
    assert routes[network[2].id] == ["eth2"]
    router.start()
    assert (router.phases(), router.is_up("eth1")) == (["shut-down"], False)


def test_sighup_changes_nothing(network):
    router = network.build([Ebb, Ebb], PARALLEL).start()[1]
    router.daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "SIGHUP is ignored" in router.daemon.output(), "the log")
    assert oper_status(router)["eth1"] == "up"


def test_a_port_may_be_renamed_vanish_and_return(network):
    router, other = network.build([Ebb, Ebb], PARALLEL).start().routers.values()

    def await_ways(ways, status):
        wait_for(lambda: router.routes().get(other.id) == ways, f"the route over {ways}")
        assert oper_status(router)["eth1"] == status

    def rename(old, new):
        for change in [(old, "down"), (old, "name", new), (new, "up")]:
            router.ip("link", "set", *change)

    rename("eth1", "spare")
    await_ways(["eth2"], "not-present")
    rename("spare", "eth1")
    await_ways(["eth1", "eth2"], "up")

    # A new port in the place of a shut one is shut too.
    router.ebb("shutdown", "eth1")
    router.ip("link", "delete", "eth1")
    wait_for(lambda: oper_status(router)["eth1"] == "not-present", "the port to go")
    peer = ["peer", "name", "eth1", "netns", other.namespace]
    router.ip("link", "add", "eth1", "up", "type", "veth", *peer)
    for host, end in enumerate([router, other], 1):
        end.ip("address", "add", f"10.0.1.{host}/30", "dev", "eth1")
    wait_for(lambda: not router.is_up("eth1"), "the new port to be shut")
    router.ebb("restore", "eth1")
    await_ways(["eth1", "eth2"], "up")


def change_unheard(router, *changes, before=()):
    """Makes `changes` while the agent's netlink socket is full. Those `before` still fit in it."""
    router.ip("link", "add", "noise", "type", "veth", "peer", "name", "echo")
    # The news of one change takes over 2,000 bytes there. More would hold up the agent's Hellos.
    room = int(Path("/proc/sys/net/core/rmem_default").read_text())
    noise = [f"link set noise mtu {1300 + it % 100}" for it in range(room // 1000)]
    router.daemon.process.send_signal(signal.SIGSTOP)
    run("ip", "-n", router.namespace, "-batch", "-", input="\n".join([*before, *noise]))
    for change in changes:
        router.ip(*change.split())
    router.daemon.process.send_signal(signal.SIGCONT)
    wait_for(lambda: "news from the kernel was lost" in router.daemon.output(), "the overflow")


def test_what_is_lost_when_netlink_overflows_is_found_again(network):
    router = network.build([Ebb, Ebb], PARALLEL).start()[1]
    changes = ["link set eth1 mtu 1500", "route flush proto 235"]
    change_unheard(router, *changes, before=["link set eth1 mtu 1400"])
    wait_for(lambda: router.routes().get(network[2].id) == ["eth1", "eth2"], "the route")
    time.sleep(2)
    with router.grpc() as raw:
        assert raw.get("/interfaces/interface[name=eth1]/mtu") == 1500


@uml.with_mpls
def test_label_routes_that_are_lost_in_an_overflow_come_back(network):
    router, other = network.build([Ebb, Ebb], [(1, 2)]).routers.values()
    router.ldp, other.ldp = {}, {}
    network.start()

    def labelled():
        return router.ip("-family", "mpls", "route") + router.ip("route", "show", "proto", "235")

    wait_for(lambda: router.ip("-family", "mpls", "route"), "a label route")
    time.sleep(1)
    before = labelled()
    change_unheard(router, "-family mpls route flush proto 235", "route flush proto 235")
    wait_for(lambda: labelled() == before, "the same routes")
    assert "no longer full" not in router.daemon.output()


def test_a_jump_of_the_wall_clock_moves_windows_and_no_timer(network):
    router = network.build([Ebb, Ebb], PARALLEL)[1]
    (offset := router.directory / "offset").write_text("+0")
    (library,) = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    faked = [f"LD_PRELOAD={library}", f"FAKETIME_TIMESTAMP_FILE={offset}", "FAKETIME_NO_CACHE=1"]
    router.wrapper = [*router.wrapper, "env", *faked, "FAKETIME_DONT_FAKE_MONOTONIC=1"]
    network.start()

    def jump(to):
        (fresh := offset.with_suffix(".new")).write_text(to)
        fresh.replace(offset)

    def in_days(days):
        return (datetime.datetime.now(datetime.UTC) + datetime.timedelta(days)).isoformat()

    request = {"interface": ["eth1"], "mode": "drain-only"}
    request["window"] = {"start": in_days(1), "end": in_days(3)}
    with router.grpc() as raw:
        raw.set({"/graceful-shutdown/request[name=later]": request})
    jump("-400d")
    time.sleep(5)
    assert router.phases() == ["scheduled"]
    jump("+2d")
    wait_for(lambda: router.phases() == ["drained"], "the window to open")
    # A window that has opened does not close because the clock goes back.
    jump("+0")
    time.sleep(3)
    assert router.phases() == ["drained"]
    jump("+400d")
    wait_for(lambda: router.routes()[network[2].id] == ["eth1", "eth2"], "the window to close")
    assert all("no longer full" not in it.daemon.output() for it in network.routers.values())
