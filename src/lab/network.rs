//! A lab's routers and links, and the addresses and configurations that follow from them.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use serde::Serialize;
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
    pub has_rsvp: bool,
    pub has_ldp: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Link {
    /// Each end's router, and the number of its `eth` interface.
    ends: [(NodeId, usize); 2],
    pub cost: u16,
}

impl Link {
    pub fn ends(&self) -> [End; 2] {
        self.ends
            .map(|(node, number)| End { node, interface: format!("eth{number}").as_str().into() })
    }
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
        self.links.iter().flat_map(|link| link.ends).filter(|&(end, _)| end == node).count()
    }

    pub fn connect(&mut self, a: NodeId, b: NodeId, cost: u16) {
        let ends = [a, b].map(|node| (node, self.degree(node) + 1));
        self.links.push(Link { ends, cost });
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
            let address = |host| Ipv4Net::new_assert(Ipv4Addr::from_bits(subnet + host), 30);
            fabric.connect(&[(a, address(1)), (b, address(2))]);
        }
        fabric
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
        let mut ospf = vec![json!({"name": "lo", "passive": true})];
        for link in &self.links {
            let [a, b] = link.ends();
            for (near, far) in
                [(&a, &b), (&b, &a)].into_iter().filter(|(near, _)| near.node == node)
            {
                let description = format!("to {} {}", self.routers[far.node], far.interface);
                interfaces.push(json!({"name": near.interface, "type": "iana-if-type:ethernetCsmacd", "description": description}));
                ospf.push(json!({
                    "name": near.interface,
                    "interface-type": "point-to-point",
                    "cost": link.cost,
                    "hello-interval": hello_interval,
                    "dead-interval": 4 * hello_interval,
                    "retransmit-interval": 2 * hello_interval.min(3),
                }));
            }
        }
        let area = json!({"area-id": "0.0.0.0", "interfaces": {"interface": ospf}});
        let ospf = json!({"type": "ebb-ospf:ospfv2", "name": "main", "ebb-ospf:ospf": {"areas": {"area": [area]}}});
        let rsvp = self.has_rsvp.then(|| self.rsvp(node));
        let ldp = self.has_ldp.then(|| self.ldp(node, hello_interval));
        let protocols = Vec::from_iter([ospf].into_iter().chain(rsvp).chain(ldp));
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
