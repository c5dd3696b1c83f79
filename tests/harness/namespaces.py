"""Routers in network namespaces, joined by veth pairs, with the kernel forwarding.

Router N has the loopback 192.0.2.N. Its interfaces are eth1 and up, in the order of the links.
Link K, counted from 1, is 10.0.K.0/30.
"""

import contextlib
import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import uml
from harness.grpc import Grpc
from harness.processes import EBB, ROOT, Daemon, run, wait_for

FIVE = [(1, 2), (2, 3), (3, 4), (2, 5), (5, 3)]
SERIAL = itertools.count()


class Router:
    """`extra` is more configuration, in the router's own language."""

    def __init__(self, network, number):
        self.number = number
        self.id = f"192.0.2.{number}"
        self.namespace = f"{network.name}-{number}"
        self.wrapper = ["ip", "netns", "exec", self.namespace]
        self.directory = network.directory / f"r{number}"
        self.directory.mkdir()
        self.cleanup = network.cleanup
        self.interfaces = []
        run("ip", "netns", "add", self.namespace)
        self.cleanup.callback(run, "ip", "netns", "delete", self.namespace)
        self.ip("link", "set", "lo", "up")
        self.ip("address", "add", f"{self.id}/32", "dev", "lo")
        settings = "echo 1 > ip_forward; for f in conf/*/rp_filter; do echo 0 > $f; done"
        run(*self.wrapper, "sh", "-ec", f"cd /proc/sys/net/ipv4; {settings}")

    def ip(self, *arguments):
        return run("ip", "-n", self.namespace, *arguments).stdout

    def spawn(self, name, *command):
        daemon = Daemon(self.directory / f"{name}.log", *self.wrapper, *command)
        return self.cleanup.enter_context(daemon)

    def routes(self):
        """The kernel's routes through other routers, as prefix: interfaces."""
        routes = json.loads(self.ip("-json", "route"))
        hops = {route["dst"]: route.get("nexthops", [route]) for route in routes}
        return {
            to: sorted(h["dev"] for h in via) for to, via in hops.items() if "gateway" in via[0]
        }

    def is_up(self, interface):
        return "UP" in json.loads(self.ip("-json", "link", "show", interface))[0]["flags"]


class Ebb(Router):
    rsvp = None
    """The content of its `rsvp-te` container, to which its interfaces are added."""
    ldp = None
    """The same for `mpls-ldp`."""

    def start(self, extra=None):
        timers = {"interface-type": "point-to-point", "hello-interval": 1, "dead-interval": 4}
        ospf = [{"name": name, "cost": 10, **timers} for name in self.interfaces]
        area = {
            "area-id": "0.0.0.0",
            "interfaces": {"interface": [*ospf, {"name": "lo", "passive": True}]},
        }
        protocol = {
            "type": "ebb-ospf:ospfv2",
            "name": "main",
            "ebb-ospf:ospf": {"areas": {"area": [area]}},
        }
        interfaces = [
            {"name": name, "type": "iana-if-type:ethernetCsmacd"} for name in self.interfaces
        ]
        interfaces.append({"name": "lo", "type": "iana-if-type:softwareLoopback"})
        protocols = [protocol]
        if self.rsvp is not None:
            links = [{"name": name, "bandwidth": 10**9} for name in self.interfaces]
            rsvp = {"interfaces": {"interface": links}, **self.rsvp}
            protocols.append({"type": "ebb-rsvp-te:rsvp-te", "name": "main", "rsvp-te": rsvp})
        if self.ldp is not None:
            links = {"hello-holdtime": 4, "interface": [{"name": it} for it in self.interfaces]}
            ldp = {"discovery": {"interfaces": links}, **self.ldp}
            protocols.append({"type": "ebb-ldp:mpls-ldp", "name": "main", "mpls-ldp": ldp})
        config = {
            "ietf-interfaces:interfaces": {"interface": interfaces},
            "ietf-routing:routing": {
                "router-id": self.id,
                "control-plane-protocols": {"control-plane-protocol": protocols},
            },
        }
        self.launch({**config, **(extra or {})})

    def launch(self, config):
        file = self.directory / "config.json"
        file.write_text(json.dumps(config))
        self.daemon = self.spawn("ebb", EBB, "run", "--config", file, "--state-dir", self.directory)
        self.daemon.wait_for(lambda: self.ebb("status", check=False).returncode == 0, "the agent")

    def command(self, *arguments):
        return [EBB, *arguments, "--state-dir", self.directory]

    def ebb(self, *arguments, **options):
        return run(*self.command(*arguments), **options)

    def grpc(self):
        return Grpc.local(self.directory / "ebb.sock")

    def status(self):
        return json.loads(self.ebb("status", "--json").stdout)

    def tunnels(self):
        return {tunnel["name"]: tunnel["state"] for tunnel in self.status()["tunnels"]}

    def phases(self):
        return [request["state"]["phase"] for request in self.status()["requests"]]


class Frr(Router):
    ldp = None
    """More lines for `mpls ldp`, if it is to run on the interfaces."""

    def start(self, extra=""):
        interfaces = "".join(
            f"interface {name}\n ip ospf area 0\n ip ospf network point-to-point\n"
            " ip ospf cost 10\n ip ospf hello-interval 1\n ip ospf dead-interval 4\n"
            for name in self.interfaces
        )
        (self.directory / "zebra.conf").write_text("")
        (self.directory / "ospfd.conf").write_text(
            f"{interfaces}interface lo\n ip ospf area 0\n"
            f"router ospf\n ospf router-id {self.id}\n capability opaque\n{extra}"
        )
        daemons = {"zebra": [], "ospfd": []}
        if self.ldp is not None:
            self.configure_ldp()
            daemons["ldpd"] = ["--ctl_socket", self.directory]
        shutil.chown(self.directory, "frr", "frr")
        zserv = self.directory / "zserv"
        for name, options in daemons.items():
            daemon = self.spawn(
                *(name, f"/usr/lib/frr/{name}", "-f", self.directory / f"{name}.conf"),
                *("-i", self.directory / f"{name}.pid", "-z", zserv),
                *("--vty_socket", self.directory, "-P", "0", *options),
            )
            daemon.wait_for((self.directory / f"{name}.vty").exists, name)

    def configure_ldp(self):
        links = "".join(f"  interface {name}\n  exit\n" for name in self.interfaces)
        (self.directory / "ldpd.conf").write_text(
            f"mpls ldp\n router-id {self.id}\n{self.ldp}\n address-family ipv4\n"
            f"  discovery transport-address {self.id}\n  discovery hello holdtime 4\n"
            f"  discovery hello interval 1\n{links} exit-address-family\n"
        )
        if uml.has_mpls():
            settings = "echo 1000 > platform_labels; for f in conf/*/input; do echo 1 > $f; done"
            run(*self.wrapper, "sh", "-ec", f"cd /proc/sys/net/mpls; {settings}")

    def show(self, command, daemon="ospfd"):
        return run("vtysh", "--vty_socket", self.directory, "-d", daemon, "-c", command).stdout


class Bird(Router):
    def start(self, extra=""):
        file = self.directory / "bird.conf"
        file.write_text(f"""
            router id {self.id};
            protocol device {{}}
            protocol kernel {{ merge paths; ipv4 {{ export all; }}; }}
            protocol ospf v2 {{
                area 0 {{
                    interface "eth*" {{ type ptp; cost 10; hello 1; dead 4; }};
                    interface "lo" {{ stub; }};
                }};
            }}
            {extra}""")
        self.spawn("bird", "/usr/sbin/bird", "-f", "-c", file, "-s", self.directory / "bird.ctl")


class Network:
    def __init__(self):
        self.name = f"ebb-{os.getpid()}-{next(SERIAL)}"
        self.cleanup = contextlib.ExitStack()
        # Not under pytest's directory, which the user frr may not enter.
        self.directory = Path(self.cleanup.enter_context(tempfile.TemporaryDirectory()))
        self.directory.chmod(0o755)
        self.routers = {}

    def __getitem__(self, number):
        return self.routers[number]

    def build(self, kinds, links):
        """`kinds` has the class of each router."""
        for number, kind in enumerate(kinds, 1):
            self.routers[number] = kind(self, number)
        for subnet, (a, b) in enumerate(links, 1):
            self.connect(self[a], self[b], subnet)
        return self

    def connect(self, a, b, subnet):
        for router in (a, b):
            router.interfaces.append(f"eth{len(router.interfaces) + 1}")
        peer = ["peer", "name", b.interfaces[-1], "netns", b.namespace]
        a.ip("link", "add", a.interfaces[-1], "type", "veth", *peer)
        for host, router in enumerate((a, b), 1):
            router.ip("address", "add", f"10.0.{subnet}.{host}/30", "dev", router.interfaces[-1])
            router.ip("link", "set", router.interfaces[-1], "up")

    def start(self, extra=None):
        """`extra` has more configuration for some routers, by number."""
        for number, router in self.routers.items():
            router.start(*([extra[number]] if number in (extra or {}) else []))
        self.converge()
        return self

    def converge(self):
        """Until all reach all, and no route has changed for longer than any MinLSInterval."""
        routers = self.routers.values()
        seen, since = None, 0

        def is_stable():
            nonlocal seen, since
            routes = [router.routes() for router in routers]
            if routes != seen:
                seen, since = routes, time.monotonic()
            known = all(
                b.id in table
                for a, table in zip(routers, routes, strict=True)
                for b in routers
                if a is not b
            )
            return known and time.monotonic() - since > 6

        wait_for(is_stable, "the network to converge", timeout=90)

    @contextlib.contextmanager
    def run_probes(self, plans, rate):
        """A plan is a router's number, and its local and remote addresses. Gives their counts."""
        probe = [sys.executable, ROOT / "tests/interop/probe.py"]
        twins = [
            subprocess.Popen(
                [*self[number].wrapper, *probe, local, remote, str(rate)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,
            )
            for number, local, remote in plans
        ]

        def tell_all():
            for twin in twins:
                twin.stdin.write(b"\n")
            time.sleep(1)

        counts = []
        try:
            assert [twin.stdout.readline() for twin in twins] == [b"ready\n"] * len(twins)
            tell_all()
            yield counts
            tell_all()
            counts += (json.loads(twin.communicate(b"\n", timeout=10)[0]) for twin in twins)
        finally:
            for twin in twins:
                twin.kill()
                twin.wait()
        assert all(sum(it["sent"].values()) > 2 * rate for it in counts)

    @contextlib.contextmanager
    def probes(self, a, b, addresses=None, rate=2000):
        """`rate` probes a second each way. Afterwards the list holds each direction's loss."""
        addresses, lost = addresses or {number: self[number].id for number in (a, b)}, []
        plans = [(near, addresses[near], addresses[far]) for near, far in [(a, b), (b, a)]]
        with self.run_probes(plans, rate) as counts:
            yield lost
        sent, received = ([sum(it[way].values()) for it in counts] for way in ["sent", "received"])
        lost += [sent[0] - received[1], sent[1] - received[0]]
        print(f"probes sent each way: {sent[0]} and {sent[1]}; lost: {lost}")

    @contextlib.contextmanager
    def mesh_probes(self, rate):
        """The same from every router to every other. Afterwards the dict holds each loss."""
        ids, lost = {number: router.id for number, router in self.routers.items()}, {}
        others = len(ids) - 1
        plans = [
            (number, ",".join([own] * others), ",".join(it for it in ids.values() if it != own))
            for number, own in ids.items()
        ]
        with self.run_probes(plans, rate * others) as counts:
            yield lost
        counts = dict(zip(ids.values(), counts, strict=True))
        for a, b in itertools.permutations(counts, 2):
            lost[a, b] = counts[a]["sent"][b] - counts[b]["received"].get(a, 0)
        sent = sum(sum(it["sent"].values()) for it in counts.values())
        print(f"{sent} probes sent over {len(lost)} directions; lost: {sum(lost.values())}")

    def logs(self):
        logs = sorted(self.directory.glob("*/ebb.log"))
        return "".join(f"--- {log.parent.name}\n{log.read_text()}" for log in logs)
