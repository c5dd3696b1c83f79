"""ebb, FRR and BIRD, each in a network namespace and configured from the same description."""

import contextlib
import dataclasses
import json
import re
import shutil

from harness import uml
from harness.grpc import Grpc
from harness.processes import EBB, Daemon, run

ISIS = "/routing/control-plane-protocols/control-plane-protocol[type=isis][name=main]/isis"
SECRET = "sixteen-or-fewer"
# FRR 8.4 does not put a next hop back into the kernel's group after its link has lost carrier.
ZEBRA = "no zebra nexthop kernel enable\n"
# Without this it changes an IPv6 route by deleting it first, and drops what comes in between.
ZEBRA_OPTIONS = ["--v6-rr-semantics"]


@dataclasses.dataclass
class Ospf:
    """One interface. `digests` has the algorithm of key 1, by version."""

    type: str = "point-to-point"
    area: int = 0
    priority: int = 1
    digests: dict = dataclasses.field(default_factory=dict)
    has_frr: bool = False


@dataclasses.dataclass
class Isis:
    """One interface. `digest` is the algorithm of the key that signs its Hellos."""

    type: str = "point-to-point"
    priority: int = 64
    metric: int = 10
    digest: str | None = None
    secret: str = SECRET


class Router:
    """`extra` is more configuration, in the router's own language."""

    isis_area = "49.0001"
    isis_level = "level-all"
    isis_digests = {}
    """The algorithm of the key that signs LSPs and SNPs, by level."""

    def __init__(self, network, number):
        self.number = number
        self.id = f"192.0.2.{number}"
        self.system_id = f"1920.0000.2{number:03}"
        self.hostname = f"r{number}"
        self.namespace = f"{network.name}-{number}"
        self.wrapper = ["ip", "netns", "exec", self.namespace]
        self.directory = network.directory / f"r{number}"
        self.directory.mkdir()
        self.cleanup = network.cleanup
        self.interfaces = []
        self.igp = network.igp
        self.ports = {"lo": self.igp()}
        self.versions, self.area_types = network.versions, network.area_types
        self.loopbacks = [self.id if it == 2 else f"2001:db8::{number}" for it in self.versions]
        self.redistributes = False
        self.daemons = []
        run("ip", "netns", "add", self.namespace)
        self.cleanup.callback(run, "ip", "netns", "delete", self.namespace)
        self.ip("link", "set", "lo", "up")
        for address in self.loopbacks:
            self.ip("address", "add", address, "dev", "lo")
        settings = "echo 1 > ip_forward; for f in conf/*/rp_filter; do echo 0 > $f; done"
        if 3 in self.versions:
            settings += "; echo 1 > ../ipv6/conf/all/forwarding"
        run(*self.wrapper, "sh", "-ec", f"cd /proc/sys/net/ipv4; {settings}")

    def add_interface(self, port):
        self.interfaces.append(name := f"eth{len(self.interfaces) + 1}")
        self.ports[name] = port
        return name

    def add_outside(self):
        """A port without OSPF, on 203.0.N.0/24 and 2001:db8:9:N::/64, which is redistributed."""
        self.ip("link", "add", "out", "up", "type", "veth", "peer", "name", "far")
        self.ip("link", "set", "far", "up")
        for address in [f"203.0.{self.number}.1/24", f"2001:db8:9:{self.number}::1/64"]:
            self.ip("address", "add", address, "dev", "out")
        self.redistributes = True

    def areas(self):
        """The interfaces in each, with the loopback last."""
        areas = {}
        for name in [*self.interfaces, "lo"]:
            areas.setdefault(self.ports[name].area, []).append(name)
        return areas

    def replace_with(self, kind):
        """Stops the daemons, and starts another make's on the same interfaces."""
        while self.daemons:
            self.daemons.pop().close()
        for family in ["-4", "-6"]:
            self.ip(family, "route", "flush", "protocol", "235")
        self.__class__ = kind
        self.start()

    def change_loopback(self, command, addresses):
        batch = "".join(f"address {command} {address} dev lo\n" for address in addresses)
        run("ip", "-n", self.namespace, "-batch", "-", input=batch)

    def ip(self, *arguments):
        return run("ip", "-n", self.namespace, *arguments).stdout

    def spawn(self, name, *command):
        daemon = Daemon(self.directory / f"{name}.log", *self.wrapper, *command)
        self.daemons.append(self.cleanup.enter_context(contextlib.ExitStack()))
        return self.daemons[-1].enter_context(daemon)

    def routes(self):
        """The kernel's routes through other routers, as prefix: interfaces."""
        return {to: [dev for dev, _ in via] for to, via in self.next_hops().items()}

    def next_hops(self):
        """The same, with each gateway."""
        found = {}
        for version in self.versions:
            for route in json.loads(self.ip("-4" if version == 2 else "-6", "-json", "route")):
                to = route["dst"].replace("default", "0.0.0.0/0" if version == 2 else "::/0")
                if "gateway" in (hops := route.get("nexthops", [route]))[0]:
                    found[to] = sorted((hop["dev"], hop["gateway"]) for hop in hops)
        return found

    def mac(self, interface):
        return json.loads(self.ip("-json", "link", "show", interface))[0]["address"]

    def is_up(self, interface):
        return "UP" in json.loads(self.ip("-json", "link", "show", interface))[0]["flags"]


class Ebb(Router):
    rsvp = None
    """The content of its `rsvp-te` container, to which its interfaces are added."""
    ldp = None
    """The same for `mpls-ldp`."""

    def describe_interface(self, name, version):
        if name == "lo":
            return {"name": name, "passive": True}
        ospf = self.ports[name]
        entry = {"name": name, "interface-type": ospf.type, "priority": ospf.priority, "cost": 10}
        if version in ospf.digests:
            key = {"key-id": 1, "key": SECRET, "crypto-algorithm": ospf.digests[version]}
            key |= {"swapped-protocol-id": True} if version == 3 and ospf.has_frr else {}
            entry["authentication"] = {"key": [key]}
        return {**entry, "hello-interval": 1, "dead-interval": 4}

    def describe_ospf(self, version):
        areas = [
            {
                "area-id": f"0.0.0.{area}",
                "area-type": f"{self.area_types.get(area, 'normal')}-area",
                "interfaces": {"interface": [self.describe_interface(it, version) for it in names]},
            }
            for area, names in self.areas().items()
        ]
        ospf = {"areas": {"area": areas}}
        if self.redistributes:
            ospf["redistribute"] = {"connected": {}}
        return {"type": f"ebb-ospf:ospfv{version}", "name": "main", "ebb-ospf:ospf": ospf}

    def describe_isis(self):
        def keys(digest, secret=SECRET):
            return {"key": [{"key-id": 1, "key": secret, "crypto-algorithm": digest}]}

        interfaces = [{"name": "lo"}]
        for name in self.interfaces:
            port = self.ports[name]
            entry = {"name": name, "interface-type": port.type, "priority": port.priority}
            entry |= {"metric": port.metric, "hello-interval": 1, "hello-multiplier": 4}
            if port.digest:
                entry["hello-authentication"] = keys(port.digest, port.secret)
            interfaces.append(entry)
        isis = {
            "area-address": [self.isis_area],
            "level-type": self.isis_level,
            "hostname": self.hostname,
            "address-families": {"ipv6": 3 in self.versions},
            "authentication": {f"level-{at}": keys(it) for at, it in self.isis_digests.items()},
            "interfaces": {"interface": interfaces},
        }
        return {"type": "ebb-isis:isis", "name": "main", "ebb-isis:isis": isis}

    def start(self, extra=None):
        names = self.interfaces + ["out"] * self.redistributes
        interfaces = [{"name": name, "type": "iana-if-type:ethernetCsmacd"} for name in names]
        interfaces.append({"name": "lo", "type": "iana-if-type:softwareLoopback"})
        if self.igp is Isis:
            protocols = [self.describe_isis()]
        else:
            protocols = [self.describe_ospf(version) for version in self.versions]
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

    def isis(self, path):
        with self.grpc() as raw:
            return raw.get(f"{ISIS}/{path}")

    def isis_adjacencies(self):
        """Those that are up, each as its interface, its level and the neighbor's name."""
        return sorted(
            (port["name"], it["level"], it.get("hostname", ""))
            for port in self.isis("interfaces")["interface"]
            for it in port.get("adjacencies", {}).get("adjacency", [])
            if it["state"] == "up"
        )

    def isis_port(self, name):
        return self.isis(f"interfaces/interface[name={name}]")

    def is_dis(self, interface):
        """Whether it is the Designated IS, in each level."""
        return [lan.get("designated", False) for lan in self.isis_port(interface).get("lan", [])]

    def tunnels(self):
        return {tunnel["name"]: tunnel["state"] for tunnel in self.status()["tunnels"]}

    def phases(self):
        return [request["state"]["phase"] for request in self.status()["requests"]]


class Frr(Router):
    ldp = None
    """More lines for `mpls ldp`, if it is to run on the interfaces."""
    isis_attached = False

    def describe_ospf(self, version):
        prefix, router = ("ip ospf", "ospf") if version == 2 else ("ipv6 ospf6", "ospf6")
        lines = [f"router {router}", f" {router} router-id {self.id}"]
        kinds = {area: kind for area, kind in self.area_types.items() if area in self.areas()}
        lines += [f" area 0.0.0.{area} {kind}" for area, kind in kinds.items()]
        lines += [" redistribute connected"] * self.redistributes
        interfaces = []
        for name, ospf in self.ports.items():
            settings = [f"area 0.0.0.{ospf.area}"]
            if name != "lo":
                settings += [f"network {ospf.type}", f"priority {ospf.priority}", "cost 10"]
                settings += ["hello-interval 1", "dead-interval 4"]
            if (digest := ospf.digests.get(version)) == "md5":
                settings += ["authentication message-digest", f"message-digest-key 1 md5 {SECRET}"]
            elif digest:
                settings.append(f"authentication key-id 1 hash-algo {digest} key {SECRET}")
            interfaces += [f"interface {name}", *(f" {prefix} {it}" for it in settings)]
        return "\n".join([*interfaces, *lines, ""])

    def describe_isis(self):
        level = {"level-all": "level-1-2", "level-2": "level-2-only"}
        lines = [f"hostname {self.hostname}", "router isis main"]
        lines += [f"is-type {level.get(self.isis_level, self.isis_level)}"]
        lines += ["lsp-gen-interval 1", "spf-interval 1"]
        # It would claim to lead to other areas whenever it is in both levels.
        lines += ["no attached-bit send"] * (not self.isis_attached)
        for at, scope in [(1, "area"), (2, "domain")]:
            if at in self.isis_digests:
                lines.append(f"{scope}-password md5 {SECRET} authenticate snp validate")
        return "\n".join([*lines, ""])

    def describe_isis_interfaces(self):
        lines = []
        for name, port in self.ports.items():
            lines += [f"interface {name}", "ip router isis main"]
            lines += ["ipv6 router isis main"] * (3 in self.versions)
            if name == "lo":
                lines += ["isis passive", "isis metric 0"]
                continue
            lines += ["isis network point-to-point"] * (port.type == "point-to-point")
            lines += [f"isis priority {port.priority}", f"isis metric {port.metric}"]
            lines += ["isis hello-interval 1", "isis hello-multiplier 4"]
            lines += [f"isis password md5 {port.secret}"] * bool(port.digest)
        return "\n".join([*lines, ""])

    def start(self, extra=""):
        shutil.chown(self.directory, "frr", "frr")
        self.launch("zebra", ZEBRA, *ZEBRA_OPTIONS)
        if self.igp is Isis:
            self.launch("isisd", self.describe_isis() + extra + self.describe_isis_interfaces())
            # With this in its file, isisd schedules its first full LSP before it has read
            # lsp-gen-interval, and so 30 seconds ahead.
            self.configure("isisd", "router isis main", f"net {self.isis_area}.{self.system_id}.00")
        else:
            self.launch("ospfd", f"{self.describe_ospf(2)} capability opaque\n{extra}")
            if 3 in self.versions:
                self.launch("ospf6d", self.describe_ospf(3))
        if self.ldp is not None:
            self.start_ldp()

    def launch(self, name, config, *options):
        (self.directory / f"{name}.conf").write_text(config)
        daemon = self.spawn(
            *(name, f"/usr/lib/frr/{name}", "-f", self.directory / f"{name}.conf"),
            *("-i", self.directory / f"{name}.pid", "-z", self.directory / "zserv"),
            *("--vty_socket", self.directory, "-P", "0", *options),
        )
        daemon.wait_for((self.directory / f"{name}.vty").exists, name)

    def start_ldp(self):
        links = "".join(f"  interface {name}\n  exit\n" for name in self.interfaces)
        config = (
            f"mpls ldp\n router-id {self.id}\n{self.ldp}\n address-family ipv4\n"
            f"  discovery transport-address {self.id}\n  discovery hello holdtime 4\n"
            f"  discovery hello interval 1\n{links} exit-address-family\n"
        )
        if uml.has_mpls():
            settings = "echo 1000 > platform_labels; for f in conf/*/input; do echo 1 > $f; done"
            run(*self.wrapper, "sh", "-ec", f"cd /proc/sys/net/mpls; {settings}")
        self.launch("ldpd", config, "--ctl_socket", self.directory)

    def isis_lsps(self):
        """Those that are not purged, as (level, name): (sequence number, checksum, ATT/P/OL)."""
        row = r"^(\S+-\w\w) +\*? +\d+ +0x(\w+) +0x(\w+) +\d+ +(\S+)"
        parts = re.split(r"IS-IS Level-(\d) link-state", self.show("show isis database", "isisd"))
        return {
            (int(level), name): (int(sequence, 16), int(checksum, 16), bits)
            for level, table in zip(parts[1::2], parts[2::2], strict=True)
            for name, sequence, checksum, bits in re.findall(row, table, re.MULTILINE)
        }

    def configure(self, daemon, *lines):
        self.show("\n".join(["configure terminal", *lines]), daemon)

    def show(self, command, daemon="ospfd"):
        return run("vtysh", "--vty_socket", self.directory, "-d", daemon, "-c", command).stdout


class Bird(Router):
    def describe_interface(self, name, version):
        if name == "lo":
            return 'interface "lo" { stub; };'
        ospf = self.ports[name]
        kind = {"point-to-point": "ptp", "point-to-multipoint": "ptmp"}.get(ospf.type, ospf.type)
        settings = f"type {kind}; priority {ospf.priority}; cost 10; hello 1; dead 4; wait 4;"
        if digest := ospf.digests.get(version):
            algorithm = "keyed md5" if digest == "md5" else digest.replace("-sha-", " sha")
            key = f'password "{SECRET}" {{ id 1; algorithm {algorithm}; }};'
            settings += f" authentication cryptographic; {key}"
        return f'interface "{name}" {{ {settings} }};'

    def describe_ospf(self, version):
        family = "ipv4" if version == 2 else "ipv6"
        areas = "".join(
            f"area {area} {{ {self.area_types.get(area, 'stub no')}; "
            + " ".join(self.describe_interface(name, version) for name in names)
            + " };\n"
            for area, names in self.areas().items()
        )
        return f"""
            protocol kernel {{ merge paths; {family} {{ export where source != RTS_DEVICE; }}; }}
            protocol ospf v{version} {{
                {family} {{ export where source = RTS_DEVICE; }}; {areas}
            }}"""

    def start(self, extra=""):
        if 3 in self.versions:
            # It ignores an interface without a link-local address, even a stub.
            self.ip("address", "add", "fe80::1/64", "dev", "lo")
        outside = 'protocol direct { ipv4; ipv6; interface "out"; }' * self.redistributes
        protocols = "".join(self.describe_ospf(version) for version in self.versions)
        file = self.directory / "bird.conf"
        file.write_text(f"router id {self.id}; protocol device {{}} {outside} {protocols} {extra}")
        self.spawn("bird", "/usr/sbin/bird", "-f", "-c", file, "-s", self.directory / "bird.ctl")
