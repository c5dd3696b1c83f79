//! A lab's routers and links, and the addresses and configurations that follow from them.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{Ipv4Net, Ipv6Net};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::northbound::web::Position;
use crate::platform::fabric::{End, Fabric, NodeId};

pub const DEFAULT_COST: u16 = 10;
/// A larger lab gets slower Hellos, since all of its routers share a few threads.
const SMALL: usize = 100;
/// A larger lab has tunnels only between neighbors.
const FULL_MESH: usize = 50;
/// In bits a second.
const LINK_BANDWIDTH: u64 = 10_000_000_000;
const TUNNEL_BANDWIDTH: u64 = 1_000_000;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Network {
    pub routers: Vec<String>,
    /// They are only for show, so a lab may be started again with others.
    #[serde(skip)]
    pub positions: BTreeMap<NodeId, Position>,
    pub links: Vec<Link>,
    pub lans: Vec<Lan>,
    pub igp: Igp,
    pub families: Families,
    pub has_rsvp: bool,
    pub has_ldp: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Link {
    /// Each end's router, and the number of its `eth` interface.
    ends: [(NodeId, usize); 2],
    pub cost: u16,
    /// Both ends then borrow their loopback's address.
    pub is_unnumbered: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Lan {
    ends: Vec<(NodeId, usize)>,
    pub cost: u16,
    pub kind: LanKind,
}

/// As OSPF's `interface-type` has them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum LanKind {
    Broadcast,
    NonBroadcast,
    PointToMultipoint,
    Hybrid,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub enum Igp {
    /// OSPFv2 for IPv4, and OSPFv3 for IPv6.
    #[default]
    Ospf,
    /// In level 2. Every LAN is a broadcast one.
    Isis,
}

/// Which are routed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub enum Families {
    #[default]
    Ipv4,
    Ipv6,
    Both,
}

impl Families {
    /// For each, whether it is IPv6.
    pub fn each(self) -> &'static [bool] {
        match self {
            Self::Ipv4 => &[false],
            Self::Ipv6 => &[true],
            Self::Both => &[false, true],
        }
    }
}

fn end((node, number): (NodeId, usize)) -> End {
    End { node, interface: format!("eth{number}").as_str().into() }
}

impl Link {
    pub fn ends(&self) -> [End; 2] {
        self.ends.map(end)
    }
}

impl Lan {
    pub const MAX_ROUTERS: usize = 254;

    pub fn ends(&self) -> Vec<End> {
        self.ends.iter().copied().map(end).collect()
    }
}

/// A router has the same one on every link.
fn link_local(node: NodeId) -> Ipv6Addr {
    Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, node as u16 + 1)
}

/// Each LAN gets the next /24 of 172.16.0.0/12.
fn lan_address(lan: usize, place: usize) -> Ipv4Addr {
    Ipv4Addr::from_bits(Ipv4Addr::new(172, 16, 0, 1).to_bits() + (256 * lan + place) as u32)
}

impl Network {
    /// Routers `r1` and up, and links between them by number.
    pub fn numbered(routers: usize, links: &[(usize, usize)]) -> Self {
        let mut network = Self {
            routers: (1..=routers).map(|number| format!("r{number}")).collect(),
            ..Self::default()
        };
        links.iter().for_each(|&(a, b)| network.connect(a - 1, b - 1, DEFAULT_COST));
        network
    }

    /// A line of four routers, and a detour round its middle link.
    pub fn built_in() -> Self {
        Self::numbered(5, &[(1, 2), (2, 3), (3, 4), (2, 5), (5, 3)])
    }

    pub fn degree(&self, node: NodeId) -> usize {
        let on_lans = self.lans.iter().flat_map(|lan| lan.ends.iter().copied());
        self.links
            .iter()
            .flat_map(|link| link.ends)
            .chain(on_lans)
            .filter(|it| it.0 == node)
            .count()
    }

    pub fn connect(&mut self, a: NodeId, b: NodeId, cost: u16) {
        let ends = [a, b].map(|node| (node, self.degree(node) + 1));
        self.links.push(Link { ends, cost, is_unnumbered: false });
    }

    pub fn add_lan(&mut self, nodes: &[NodeId], kind: LanKind, cost: u16) {
        let ends = nodes.iter().map(|&node| (node, self.degree(node) + 1)).collect();
        self.lans.push(Lan { ends, cost, kind });
    }

    /// Enough pairs of ports to join all that is joined: a LAN gives each of its ports with the next.
    pub fn pairs(&self) -> Vec<[End; 2]> {
        let on_lans =
            self.lans.iter().flat_map(|lan| lan.ends.windows(2).map(|it| [end(it[0]), end(it[1])]));
        self.links.iter().map(Link::ends).chain(on_lans).collect()
    }

    pub fn loopback(&self, node: NodeId, is_ipv6: bool) -> IpAddr {
        match is_ipv6 {
            true => Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, node as u16 + 1).into(),
            false => self.router_id(node).into(),
        }
    }

    /// Also its loopback address. The ranges are those for documentation and for benchmarks.
    pub fn router_id(&self, node: NodeId) -> Ipv4Addr {
        let base = if self.routers.len() < 255 {
            Ipv4Addr::new(192, 0, 2, 1)
        } else {
            Ipv4Addr::new(198, 18, 0, 1)
        };
        Ipv4Addr::from_bits(base.to_bits() + node as u32)
    }

    /// Each link gets the next /30 of 10.0.0.0/8.
    pub fn fabric(&self) -> Fabric {
        let mut fabric = Fabric::default();
        for node in 0..self.routers.len() {
            fabric.add_node(self.router_id(node));
        }
        for (link, subnet) in
            self.links.iter().zip((Ipv4Addr::new(10, 0, 0, 0).to_bits()..).step_by(4))
        {
            let [a, b] = link.ends();
            fabric.connect(&[(a, 1), (b, 2)].map(|(end, host)| {
                let address = match link.is_unnumbered {
                    true => self.router_id(end.node).into(),
                    false => Ipv4Net::new_assert(Ipv4Addr::from_bits(subnet + host), 30),
                };
                (end, address)
            }));
        }
        for (number, lan) in self.lans.iter().enumerate() {
            let addresses = (0..).map(|place| Ipv4Net::new_assert(lan_address(number, place), 24));
            fabric.connect(&Vec::from_iter(lan.ends().into_iter().zip(addresses)));
        }
        if self.families != Families::Ipv4 {
            self.add_ipv6(&mut fabric);
        }
        fabric
    }

    /// Only loopbacks and LANs have more than a link-local address.
    fn add_ipv6(&self, fabric: &mut Fabric) {
        for node in 0..self.routers.len() {
            if let IpAddr::V6(address) = self.loopback(node, true) {
                fabric.add_ipv6_address(&End { node, interface: "lo".into() }, address.into());
            }
            for number in 1..=self.degree(node) {
                fabric.add_ipv6_address(
                    &end((node, number)),
                    Ipv6Net::new_assert(link_local(node), 64),
                );
            }
        }
        for (lan, number) in self.lans.iter().zip(0..) {
            for end in lan.ends() {
                let address = Ipv6Addr::new(0x2001, 0xdb8, 1, number, 0, 0, 0, end.node as u16 + 1);
                fabric.add_ipv6_address(&end, Ipv6Net::new_assert(address, 64));
            }
        }
    }

    fn ospf(&self, node: NodeId, is_ipv6: bool, hello_interval: u16) -> Json {
        let entry = |port: &End, kind: Json, cost| {
            json!({
                "name": port.interface,
                "interface-type": kind,
                "cost": cost,
                "hello-interval": hello_interval,
                "dead-interval": 4 * hello_interval,
                "retransmit-interval": 2 * hello_interval.min(3),
            })
        };
        let mut interfaces = vec![json!({"name": "lo", "passive": true})];
        for link in &self.links {
            let own = link.ends().into_iter().filter(|end| end.node == node);
            interfaces.extend(own.map(|port| entry(&port, "point-to-point".into(), link.cost)));
        }
        for (number, lan) in self.lans.iter().enumerate() {
            let ends = lan.ends();
            let Some(port) = ends.iter().find(|end| end.node == node) else { continue };
            let mut interface = entry(port, json!(lan.kind), lan.cost);
            if lan.kind == LanKind::NonBroadcast {
                let others = ends.iter().enumerate().filter(|(_, end)| end.node != node);
                let listed = others.map(|(place, end)| match is_ipv6 {
                    true => json!({"identifier": link_local(end.node)}),
                    false => json!({"identifier": lan_address(number, place)}),
                });
                interface["static-neighbors"] = json!({"neighbor": Vec::from_iter(listed)});
            }
            interfaces.push(interface);
        }
        let area = json!({"area-id": "0.0.0.0", "interfaces": {"interface": interfaces}});
        let identity = if is_ipv6 { "ebb-ospf:ospfv3" } else { "ebb-ospf:ospfv2" };
        json!({"type": identity, "name": "main", "ebb-ospf:ospf": {"areas": {"area": [area]}}})
    }

    fn isis(&self, node: NodeId, hello_interval: u16) -> Json {
        let links = self.links.iter().map(|link| (link.ends().into(), "point-to-point", link.cost));
        let lans = self.lans.iter().map(|lan| (lan.ends(), "broadcast", lan.cost));
        let mut interfaces = vec![json!({"name": "lo", "passive": true})];
        for (ends, kind, cost) in links.chain(lans) {
            interfaces.extend(ends.iter().filter(|end| end.node == node).map(|port| {
                json!({
                    "name": port.interface,
                    "interface-type": kind,
                    "metric": cost,
                    "hello-interval": hello_interval,
                    "hello-multiplier": 4,
                    "csnp-interval": 10 * hello_interval,
                    "lsp-retransmit-interval": 2 * hello_interval.min(3),
                })
            }));
        }
        let name =
            self.routers[node].chars().map(|it| if it.is_ascii_graphic() { it } else { '-' });
        let [ipv4, ipv6] = [false, true].map(|it| self.families.each().contains(&it));
        let isis = json!({
            "area-address": ["49.0001"],
            "level-type": "level-2",
            "hostname": String::from_iter(name.take(255)),
            "address-families": {"ipv4": ipv4, "ipv6": ipv6},
            "interfaces": {"interface": interfaces},
        });
        json!({"type": "ebb-isis:isis", "name": "main", "ebb-isis:isis": isis})
    }

    /// A router's tunnels are named for the number of the router that they lead to. It has one for
    /// each link to a neighbor, so that parallel links all get some.
    fn rsvp(&self, node: NodeId) -> Json {
        let ends = self.links.iter().flat_map(|link| {
            let [a, b] = link.ends();
            [(a.clone(), b.node), (b, a.node)]
        });
        let ends: Vec<_> = ends.filter(|(near, _)| near.node == node).collect();
        let interfaces = ends
            .iter()
            .map(|(near, _)| json!({"name": near.interface, "bandwidth": LINK_BANDWIDTH}));
        let tunnels = (0..self.routers.len()).filter(|&to| to != node).flat_map(|to| {
            let links = ends.iter().filter(|&&(_, far)| far == to).count();
            (1..=links.max((self.routers.len() <= FULL_MESH).into())).map(move |copy| {
                let name = if copy == 1 { format!("to-{}", to + 1) } else { format!("to-{}.{copy}", to + 1) };
                json!({"name": name, "destination": self.router_id(to), "bandwidth": TUNNEL_BANDWIDTH})
            })
        });
        let rsvp = json!({
            "reroute": {"reoptimize-delay": 3000},
            "interfaces": {"interface": interfaces.collect::<Vec<_>>()},
            "tunnels": {"tunnel": tunnels.collect::<Vec<_>>()},
        });
        json!({"type": "ebb-rsvp-te:rsvp-te", "name": "main", "ebb-rsvp-te:rsvp-te": rsvp})
    }

    /// With the explicit null, a probe has a label on its last link too.
    fn ldp(&self, node: NodeId, hello_interval: u16) -> Json {
        let links = (1..=self.degree(node)).map(|number| json!({"name": format!("eth{number}")}));
        let interfaces = json!({
            "hello-interval": hello_interval,
            "hello-holdtime": 4 * hello_interval,
            "interface": Vec::from_iter(links),
        });
        let ldp =
            json!({"global": {"explicit-null": true}, "discovery": {"interfaces": interfaces}});
        json!({"type": "ebb-ldp:mpls-ldp", "name": "main", "ebb-ldp:mpls-ldp": ldp})
    }

    /// A router's first configuration, in the JSON of RFC 7951.
    pub fn config(&self, node: NodeId, community: &str) -> Json {
        let hello_interval = if self.routers.len() <= SMALL { 1 } else { 10 };
        let mut interfaces = vec![json!({"name": "lo", "type": "iana-if-type:softwareLoopback"})];
        for link in &self.links {
            let [a, b] = link.ends();
            for (near, far) in
                [(&a, &b), (&b, &a)].into_iter().filter(|(near, _)| near.node == node)
            {
                let description = format!("to {} {}", self.routers[far.node], far.interface);
                interfaces.push(json!({"name": near.interface, "type": "iana-if-type:ethernetCsmacd", "description": description}));
            }
        }
        for (lan, number) in self.lans.iter().zip(1..) {
            for port in lan.ends().into_iter().filter(|end| end.node == node) {
                interfaces.push(json!({"name": port.interface, "type": "iana-if-type:ethernetCsmacd", "description": format!("to LAN {number}")}));
            }
        }
        let ospf =
            self.families.each().iter().map(|&is_ipv6| self.ospf(node, is_ipv6, hello_interval));
        let igps = if self.igp == Igp::Isis {
            vec![self.isis(node, hello_interval)]
        } else {
            ospf.collect()
        };
        let rsvp = self.has_rsvp.then(|| self.rsvp(node));
        let ldp = self.has_ldp.then(|| self.ldp(node, hello_interval));
        let protocols = Vec::from_iter(igps.into_iter().chain(rsvp).chain(ldp));
        json!({
            "ietf-interfaces:interfaces": {"interface": interfaces},
            "ietf-routing:routing": {
                "router-id": self.router_id(node),
                "control-plane-protocols": {"control-plane-protocol": protocols},
            },
            "ebb-management:management": {
                "gnmi": {"port": 0},
                "netconf": {"port": 0},
                "snmp": {"agent": {"enabled": true, "port": 0, "community": [community]}},
            },
        })
    }
}
