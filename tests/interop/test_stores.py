"""Each folder in `stores` has a store as a release left it, and what that release read in it.

They are never changed. A release that changes the format adds another.
"""

import json
import shutil
from pathlib import Path

import pytest

from harness.processes import wait_for
from harness.routers import Ebb

STORES = Path(__file__).parent / "stores"


def contents(router):
    def read(*command):
        return json.loads(router.ebb(*command).stdout)

    history = read("config", "history", "--json")["commit"]
    with router.grpc() as raw:
        return {
            "history": history,
            "configurations": [read("config", "export", "--commit", it["id"]) for it in history],
            "finished": [it for it in raw.get("/maintenance")["record"] if "ended" in it],
            "engine-id": raw.get("/management/snmp/engine-id"),
            "indexes": {it["name"]: it["if-index"] for it in router.status()["interfaces"]},
        }


@pytest.mark.parametrize("kept", sorted(STORES.iterdir()), ids=lambda kept: kept.name)
def test_a_kept_store_opens_whole_with_its_port_still_shut(network, kept):
    router, other = network.build([Ebb, Ebb], [(1, 2), (1, 2)]).routers.values()
    shutil.copy(kept / "ebb.db", router.directory)
    other.start()
    router.launch({})
    assert contents(router) == json.loads((kept / "contents.json").read_text())
    assert router.phases() == ["shut-down"]
    wait_for(lambda: not router.is_up("eth1"), "the port to be shut")
    router.ebb("restore", "eth1")
    wait_for(lambda: router.routes().get(other.id) == ["eth1", "eth2"], "both links")
