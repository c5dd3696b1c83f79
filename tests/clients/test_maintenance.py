"""The whole job on a real topology, with each client in each role."""

import os
import time
from pathlib import Path

import pytest

from harness.lab import GS, REQUESTS, Lab, config, leaves, requests, subscribe, value
from harness.processes import wait_for
from harness.traps import Snmptrapd

pytestmark = pytest.mark.skipif("EBB_TOPOLOGIES" not in os.environ, reason="needs EBB_TOPOLOGIES")

# The link from DE to NL is one of GEANT's busiest.
ROUTER, NEIGHBOR = "DE", "NL"
REQUEST = f"{REQUESTS}/request[name=work]"


class Pygnmi:
    def __init__(self, client):
        self.client = client

    def create(self, interface):
        self.client.set(update=[(REQUEST, {"interface": [interface]})], encoding="json_ietf")

    def phase(self):
        return value(self.client, f"{REQUEST}/state/phase")

    def delete(self):
        self.client.set(delete=[REQUEST])


class Ncclient:
    def __init__(self, session):
        self.session = session

    def edit(self, request):
        self.session.edit_config(config(requests(request)), target="candidate")
        self.session.commit()

    def create(self, interface):
        self.edit(f"<request><name>work</name><interface>{interface}</interface></request>")

    def phase(self):
        data = self.session.get(("subtree", requests("<request><name>work</name></request>")))
        return data.data_ele.findtext(f".//{{{GS}}}phase")

    def delete(self):
        self.edit('<request nc:operation="delete"><name>work</name></request>')


@pytest.mark.parametrize("creator", ["pygnmi", "ncclient"])
def test_one_client_shuts_a_link_and_the_other_restores_it(tmp_path, creator):
    topology = Path(os.environ["EBB_TOPOLOGIES"]) / "Geant2012.graphml"
    with (
        Snmptrapd(tmp_path) as receiver,
        Lab(tmp_path, topology, "--trap-to", f"127.0.0.1:{receiver.port}") as lab,
        lab.gnmi(ROUTER) as gnmi,
        lab.netconf(ROUTER) as netconf,
    ):
        first, second = Pygnmi(gnmi), Ncclient(netconf)
        if creator == "ncclient":
            first, second = second, first
        link = lab.interface(ROUTER, NEIGHBOR)
        interface = f"/ietf-interfaces:interfaces/interface[name={link}]"

        def packets():
            counters = value(gnmi, f"{interface}/statistics", encoding="json")
            return counters["in-unicast-pkts"], counters["out-unicast-pkts"]

        before = packets()
        wait_for(
            lambda: all(now - then > 50 for now, then in zip(packets(), before, strict=True)),
            "traffic on the link",
        )
        stream = subscribe(gnmi, f"{REQUEST}/state/phase")
        assert leaves(stream.get_update(5)) == {}

        history = [(time.monotonic(), packets()[0])]
        first.create(link)

        def has_trap():
            history.append((time.monotonic(), packets()[0]))
            return receiver.traps(ROUTER)

        (trap,) = wait_for(has_trap, "linkDown")
        # A slow read can only lengthen this interval.
        last_probe = max(moment for moment, count in history if count < history[-1][1])
        assert time.monotonic() - last_probe > 2.8, "the trap came before the link had been quiet"
        index = value(gnmi, f"{interface}/if-index")
        assert trap == ("linkDown", ROUTER, link, index, "down", "down")

        phases = [phase for _ in range(3) for phase in leaves(stream.get_update(5)).values()]
        assert phases == ["draining", "drained", "shut-down"]
        assert second.phase() == "shut-down"

        second.delete()
        assert list(leaves(stream.get_update(5)).values()) == ["restoring"]
        assert stream.get_update(30)["update"]["delete"]
        assert receiver.traps(ROUTER) == [trap, ("linkUp", ROUTER, link, index, "up", "up")]
        assert [trap.kind for trap in receiver.traps(NEIGHBOR)] == ["linkDown", "linkUp"]
        stream.close()

        # On a busy host, a lab of this size sends them slowly.
        wait_for(lambda: lab.probes()["sent"] > 10_000, "enough probes")
        probes = lab.probes()
        print(probes)
        assert probes["delivered"] == probes["sent"]
