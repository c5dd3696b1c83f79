"""`ebb lab`, and real clients for its routers."""

import json
import time

import grpc
import pytest
from ncclient import manager
from ncclient.operations import RPCError
from pygnmi.client import gNMIclient, gNMIException

from harness.grpc import Grpc
from harness.processes import EBB, Daemon, run

GS = "urn:ebb:yang:ebb-graceful-shutdown"
NC = "urn:ietf:params:xml:ns:netconf:base:1.0"
IF = "urn:ietf:params:xml:ns:yang:ietf-interfaces"
MGMT = "urn:ebb:yang:ebb-management"
REQUESTS = "/ebb-graceful-shutdown:graceful-shutdown"
TWO_ROUTERS = """<graphml><graph edgedefault="undirected">
<node id="a"/><node id="b"/><edge source="a" target="b"/></graph></graphml>"""


class Lab(Daemon):
    def __init__(self, directory, *arguments, patience=90):
        self.directory = directory / "lab"
        manifest = self.directory / "lab.json"
        manifest.unlink(missing_ok=True)
        super().__init__(directory / "lab.log", EBB, "lab", "--dir", self.directory, *arguments)
        try:
            self.wait_for(manifest.exists, "the lab to converge", timeout=patience)
        except BaseException:
            self.kill()
            raise
        self.manifest = json.loads(manifest.read_text())
        self.login = {key: self.manifest[key] for key in ("username", "password")}

    def address(self, router, protocol):
        entry = next(entry for entry in self.manifest["routers"] if entry["name"] == router)
        host, port = entry[protocol].split(":")
        return host, int(port)

    def interface(self, router, neighbor):
        ends = [(link[a], link[b]) for link in self.manifest["links"] for a, b in ("ab", "ba")]
        return next(
            a["interface"] for a, b in ends if (a["router"], b["router"]) == (router, neighbor)
        )

    def gnmi(self, router, **options):
        options = {**self.login, "path_cert": self.manifest["ca"], **options}
        return gNMIclient(target=self.address(router, "gnmi"), **options)

    def grpc(self, router, login=None, **options):
        options = {"ca": self.manifest["ca"], **options}
        return Grpc(self.address(router, "gnmi"), self.login if login is None else login, **options)

    def netconf(self, router, **options):
        host, port = self.address(router, "netconf")
        options = {**self.login, "allow_agent": False, "look_for_keys": False, **options}
        return manager.connect(host=host, port=port, hostkey_verify=False, **options)

    def ebb(self, router, *arguments, **options):
        return run(EBB, *arguments, "--lab", self.directory, "--router", router, **options)

    def probes(self):
        """The counts, from after this call began."""
        time.sleep(1)
        return json.loads((self.directory / "probes.json").read_text())


def refusal(call, *arguments, **options):
    """A NETCONF error, or the code and message of a gRPC one."""
    with pytest.raises((RPCError, gNMIException, grpc.RpcError)) as caught:
        call(*arguments, **options)
    error = getattr(caught.value, "orig_exc", caught.value)
    return error if isinstance(error, RPCError) else (error.code(), error.details())


def value(client, path, **options):
    return client.get(path=[path], **options)["notification"][0]["update"][0]["val"]


def subscribe(client, path, mode="on_change", encoding="json", **options):
    subscription = [{"path": path, "mode": mode, **options}]
    return client.subscribe2({"subscription": subscription, "mode": "stream", "encoding": encoding})


def leaves(message):
    return {update["path"]: update["val"] for update in message.get("update", {}).get("update", [])}


def config(content):
    return f'<config xmlns="{NC}" xmlns:nc="{NC}">{content}</config>'


def requests(content):
    return f'<graceful-shutdown xmlns="{GS}">{content}</graceful-shutdown>'
