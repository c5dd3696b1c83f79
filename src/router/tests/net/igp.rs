//! Running one scenario over each IGP, and what such a scenario may do to either.
//!
//! Costs are given in OSPF's terms: `Cost::MAX` also stands for the highest metric of IS-IS.

use std::cell::Cell;

use serde_json::{Value as Json, json};

use super::Net;
use crate::lab::Igp;
use crate::protocols::isis::codec::{Item, Metric, Pdu};
use crate::protocols::ospf::codec::{Cost, LinkType, LsaBody, Message};

thread_local! {
    static CHOSEN: Cell<Option<Igp>> = const { Cell::new(None) };
}

/// Makes the tests `<name>::ospf` and `<name>::isis` of a function.
macro_rules! over_each_igp {
    ($(#[$attribute:meta])* fn $name:ident() $body:block) => {
        fn $name() $body

        mod $name {
            use $crate::lab::Igp;
            use $crate::router::tests::net::over;

            #[test]
            $(#[$attribute])*
            fn ospf() {
                over(Igp::Ospf, super::$name);
            }

            #[test]
            $(#[$attribute])*
            fn isis() {
                over(Igp::Isis, super::$name);
            }
        }
    };
}
pub(crate) use over_each_igp;

/// Every network that `scenario` makes runs `igp`.
pub fn over(igp: Igp, scenario: impl FnOnce()) {
    CHOSEN.set(Some(igp));
    scenario();
    CHOSEN.set(None);
}

pub fn chosen() -> Option<Igp> {
    CHOSEN.get()
}

fn as_cost(metric: Metric) -> Cost {
    if metric == Metric::MAX { Cost::MAX } else { Cost(metric.0.try_into().unwrap()) }
}

impl Net {
    pub fn runs_isis(&self) -> bool {
        self.network.igp == Igp::Isis
    }

    /// The IGP's `control-plane-protocol` type.
    pub fn igp(&self) -> &'static str {
        if self.runs_isis() { "ebb-isis:isis" } else { "ebb-ospf:ospfv2" }
    }

    pub fn max_cost(&self) -> u32 {
        if self.runs_isis() { Metric::MAX.0 } else { Cost::MAX.0.into() }
    }

    /// `interface` has its `name`, and a `cost` or whether it is `passive`.
    pub fn configure_igp(&mut self, router: usize, mut interface: Json) {
        if !self.runs_isis() {
            return self.configure_ospf(router, interface);
        }
        if let Some(cost) = interface.as_object_mut().unwrap().remove("cost") {
            interface["metric"] = cost;
        }
        self.configure_isis(router, json!({"interfaces": {"interface": interface}}));
    }

    /// Whether the IGP's packets arrive.
    pub fn set_igp_heard(&mut self, is_heard: bool) {
        self.set_wire(move |_, _| is_heard);
        self.set_isis_wire(move |_, _| is_heard);
    }

    pub fn drop_acknowledgments_of(&mut self, router: usize) {
        self.set_wire(move |from, it| {
            from != router || !matches!(it.message, Message::Acknowledgment(_))
        });
        self.set_isis_wire(move |from, pdu| from != router || !matches!(pdu, Pdu::Snp(_)));
    }

    /// Whether `a` has an adjacency with `b` that is up.
    pub fn is_adjacent(&self, a: usize, b: usize) -> bool {
        let links = self.state(a).links.into_iter().flat_map(|link| link.protocol);
        let mut usages = links.map(|it| it.usage);
        usages.any(|it| it.neighbor == Some(self.router_id(b)) && it.far_end_cost.is_some())
    }

    /// How many LSAs or LSPs a router holds.
    pub fn database_size(&self, router: usize) -> usize {
        if self.runs_isis() {
            self.isis(router).database.len()
        } else {
            self.ospf(router).database.len()
        }
    }

    /// The costs of `a`'s links to `b`, as `observer` has heard them.
    pub fn costs_seen_by(&self, observer: usize, a: usize, b: usize) -> Vec<Cost> {
        if self.runs_isis() {
            let links = self.lsps_of(observer, a).into_iter().flat_map(|lsp| lsp.neighbor);
            let to = self.system_id(b).node(0).to_string();
            let links = links.filter(|it| it.neighbor_id == to && it.metric != Metric::UNREACHABLE);
            return links.map(|link| as_cost(link.metric)).collect();
        }
        let lsas = self.ospf(observer).database.into_iter();
        let lsas = lsas.filter(|it| {
            [1, 0x2001].contains(&it.lsa_type.0) && it.adv_router == self.router_id(a)
        });
        let to = (LinkType::POINT_TO_POINT, self.router_id(b).0);
        let links = lsas.flat_map(|lsa| lsa.link).filter(|it| (it.link_type, it.link_id) == to);
        links.map(|link| link.metric).collect()
    }

    /// The cost at which router 1 has heard `a` advertise its link to `b`.
    pub fn cost(&self, a: usize, b: usize) -> Option<Cost> {
        self.costs_seen_by(1, a, b).first().copied()
    }

    /// How many LSAs and LSPs of its own `router` has sent since they were last taken.
    pub fn take_originated(&mut self, router: usize) -> usize {
        self.take_lsas(router).len() + self.take_lsps(router).len()
    }

    /// Every cost that `a` has sent for its link to `b` since then, without repeats.
    pub fn take_advertised_costs(&mut self, a: usize, b: usize) -> Vec<Cost> {
        let address = self.address(a, b);
        let ospf = self.take_lsas(a).into_iter().flat_map(|lsa| match lsa.body {
            LsaBody::Router(router) => router.links,
            _ => Vec::new(),
        });
        let ospf = ospf.filter(|link| link.data == address).map(|link| link.cost);
        let lsps = self.take_lsps(a);
        let isis = lsps.iter().flat_map(|lsp| &lsp.items).filter_map(Item::link);
        let isis = isis.filter(|link| link.local == Some(address)).map(|link| as_cost(link.metric));
        let mut costs = Vec::from_iter(ospf.chain(isis));
        costs.dedup();
        costs
    }
}
