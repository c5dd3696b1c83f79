//! Areas, and the world outside OSPF.

use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::{Ipv4Net, Ipv6Net};
use serde_json::{Value as Json, json};

use super::Net;
use crate::platform::fabric::End;

impl Net {
    pub const OUTSIDE: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(203, 0, 113, 0), 24);
    pub const OUTSIDE_IPV6: Ipv6Net =
        Ipv6Net::new_assert(Ipv6Addr::new(0x2001, 0xdb8, 9, 0, 0, 0, 0, 0), 64);

    /// Gives a router that has not started a port, `eth9`, on which OSPF does not run. All such ports
    /// have the first address of their prefixes, so that a probe for it ends at any of them.
    pub fn add_outside(&mut self, router: usize) {
        let end = End { node: router - 1, interface: "eth9".into() };
        self.fabric.connect(&[(end.clone(), Self::OUTSIDE)]);
        self.fabric.add_ipv6_address(&end, Self::OUTSIDE_IPV6);
        let interface = json!({"name": "eth9", "type": "iana-if-type:ethernetCsmacd"});
        self.configure(router, json!({"interfaces": {"interface": interface}}));
    }

    /// Moves links out of the backbone, and with them the loopbacks of the routers `inside`.
    pub fn with_area(mut self, area: Json, links: &[(usize, usize)], inside: &[usize]) -> Self {
        let ends = links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
        let ports = Vec::from_iter(ends.map(|(a, b)| (a, self.interface(a, b).to_string())));
        for (router, name) in ports.into_iter().chain(inside.iter().map(|&it| (it, "lo".into()))) {
            for version in self.versions() {
                let backbone = format!(
                    "routing/control-plane-protocols/control-plane-protocol=ebb-ospf:ospfv{version},main/ospf/areas/area=0.0.0.0"
                );
                match name == "lo" {
                    true => self.delete(router, &backbone),
                    false => {
                        self.delete(router, &format!("{backbone}/interfaces/interface={name}"))
                    }
                }
                let mut area = area.clone();
                area["interfaces"] = json!({"interface": {"name": name, "hello-interval": 1, "retransmit-interval": 2}});
                self.configure_instance(router, version, json!({"areas": {"area": area}}));
            }
        }
        self
    }
}
