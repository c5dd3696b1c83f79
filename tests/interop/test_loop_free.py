"""Loop-free steps beside BIRD, and the guards on a real kernel."""

import json
import time

from harness.processes import EBB, run, wait_for
from harness.routers import Bird, Ebb

RING = [(number, number % 6 + 1) for number in range(1, 7)]


def shut_and_restore(network):
    """Gives what was said, and the probes lost between all fifteen pairs."""
    with network.mesh_probes(rate=200) as lost:
        said = network[1].ebb("shutdown", "eth1").stdout
        time.sleep(1)
        said += network[1].ebb("restore", "eth1").stdout
        wait_for(lambda: network[6].routes()[network[2].id] == ["eth2"], "traffic to return")
        time.sleep(2)
    print(said)
    return said, sum(lost.values())


def test_a_ring_of_six_with_bird_loses_no_probe_between_any_pair(network):
    network.build([Ebb, Ebb, Bird, Bird, Bird, Bird], RING).start()
    assert json.loads(network[1].ebb("preview", "eth1", "--json").stdout)["loops"] == "avoided"
    said, lost = shut_and_restore(network)
    assert lost == 0 and "loop-free steps: now 49" in said

    # The control: in one step, the same drain loops probes until their TTL runs out.
    for number in [1, 2]:
        with network[number].grpc() as raw:
            raw.set({"/graceful-shutdown/policy/loop-free/enabled": False})
    assert shut_and_restore(network)[1] > 0


def test_a_client_behind_the_hosts_own_route_is_not_cut_off_unless_it_insists(network):
    """Router 2 stands for the NMS. No protocol runs on the link to it."""
    network.build([Ebb, Ebb], [(1, 2)])
    agent, nms = network[1], network[2]
    agent.ip("route", "add", "default", "via", "10.0.1.2")
    nms.ip("route", "add", agent.id, "via", "10.0.1.1", "src", nms.id)
    agent.launch(
        {
            "ietf-interfaces:interfaces": {
                "interface": [{"name": "eth1", "type": "iana-if-type:ethernetCsmacd"}]
            },
            "ebb-management:management": {"gnmi": {"address": agent.id}},
        }
    )

    def remotely(*arguments):
        login = [
            "--ca",
            agent.directory / "ca.pem",
            "--password-file",
            agent.directory / "password",
        ]
        return run(
            *nms.wrapper, EBB, *arguments, "--target", f"{agent.id}:9339", *login, check=False
        )

    for command in ["preview", "shutdown"]:
        result = remotely(command, "eth1")
        assert result.returncode == 3, result
        assert f"management-path: shutting eth1 would cut off {nms.id}" in result.stdout
    time.sleep(5)
    with agent.grpc() as raw:
        assert raw.get("/graceful-shutdown/statistics/interface[name=eth1]/capacity") == 10**10
    assert agent.is_up("eth1")
    remotely("shutdown", "eth1", "--force", "--no-wait")
    wait_for(lambda: not agent.is_up("eth1"), "the shutdown")
