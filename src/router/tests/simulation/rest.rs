//! What must be back once every request and fault has gone.

use std::collections::BTreeMap;
use std::fmt::Debug;

use crate::platform::fabric::Fate;
use crate::router::tests::net::{Net, seconds};

/// In seconds. RSVP's soft state takes longest to time out.
const PATIENCE: u64 = 300;

/// A network at rest, as named facts. Labels and the tunnels' paths may come back as others that are
/// as good, so it has their numbers.
pub struct Rest(BTreeMap<String, String>);

impl Rest {
    pub fn of(net: &mut Net) -> Self {
        let mut facts = BTreeMap::new();
        let routers = 1..=net.network.routers.len();
        for router in routers.clone() {
            let mut note = |name: &str, value: &dyn Debug| {
                facts.insert(format!("{name} of router {router}"), format!("{value:?}"));
            };
            let state = net.state(router);
            note("the requests", &(&state.requests, &state.neighbor_requests));
            // Another router may have become a LAN's designated one.
            note("the database", &net.network.lans.is_empty().then(|| net.database_size(router)));
            note("the routes", &net.routes(router));
            note("the forwarding table", &net.fabric.routes(router - 1));
            for link in &state.links {
                let costs = link.protocol.iter().map(|it| &it.usage);
                let costs =
                    Vec::from_iter(costs.map(|it| (it.advertised, it.cost, it.far_end_cost)));
                note(link.name.as_str(), &(link.port, costs));
            }
            for binding in state.ldp.iter().flat_map(|ldp| &ldp.bindings) {
                let peers = binding.peer.iter().map(|it| (it.lsr_id, &it.outgoing_interface));
                note(
                    &format!("the labels for {}", binding.fec),
                    &(binding.label.is_some(), Vec::from_iter(peers)),
                );
            }
            if let Some(rsvp) = &state.rsvp {
                note("the tunnels", &Vec::from_iter(rsvp.tunnels.iter().map(|it| it.state.status)));
                let edges = rsvp.database.iter();
                let edges = edges.map(|it| (it.from, it.to, it.te_metric, it.reservable_bandwidth));
                note("the TE database", &Vec::from_iter(edges));
            }
            for to in routers.clone().filter(|&to| to != router) {
                let fates = net.network.probe_kinds().into_iter().map(|(carriage, is_ipv6)| {
                    net.fabric.probe(router - 1, net.network.loopback(to - 1, is_ipv6), carriage, 0)
                });
                note(&format!("the probes to {to}"), &Vec::<Fate>::from_iter(fates));
            }
        }
        facts.insert("what is left over".into(), format!("{:?}", net.left_over()));
        Self(facts)
    }

    #[track_caller]
    pub fn await_return(&self, net: &mut Net) {
        let mut differences = Vec::new();
        for _ in (0..PATIENCE).step_by(5) {
            net.run(seconds(5));
            let Self(now) = Self::of(net);
            let names = self.0.keys().chain(now.keys().filter(|name| !self.0.contains_key(*name)));
            let both = names.map(|name| (name.clone(), self.0.get(name), now.get(name).cloned()));
            differences = both.filter(|(_, was, is)| *was != is.as_ref()).collect();
            if differences.is_empty() {
                return;
            }
        }
        let names = Vec::from_iter(differences.iter().map(|(name, ..)| name));
        panic!("not back as they were: {names:?}\n{:#?}", &differences[..differences.len().min(3)]);
    }
}
