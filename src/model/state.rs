//! From the engine's typed state to a tree.
//!
//! The state types serialize with the names of their YANG nodes. All that is said here is where
//! each one is mounted, and which must be built for a read.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value as Json, json};

use super::{Data, Kind, Node, Pattern, Step, Tree, Type, Value, schema};
use crate::protocols::routes::Detail;
use crate::protocols::{isis, ldp, rsvp};
use crate::router::{Sections, State};

/// The parts of the state that `patterns` can match.
pub fn sections<'a>(patterns: impl Iterator<Item = &'a Pattern> + Clone) -> Sections {
    let wants = |names: &str| patterns.clone().any(|pattern| pattern.overlaps_names(names));
    let in_ospf = |names: &str| {
        wants(&format!("routing/control-plane-protocols/control-plane-protocol/ospf/{names}"))
    };
    let detail = Detail {
        statistics: in_ospf("areas/area/interfaces/interface/statistics"),
        database: in_ospf("areas/area/database") || in_ospf("database"),
        routes: in_ospf("local-rib"),
    };
    let in_isis = |names: &str| {
        wants(&format!("routing/control-plane-protocols/control-plane-protocol/isis/{names}"))
    };
    let isis_detail = Detail {
        statistics: in_isis("interfaces/interface/statistics"),
        database: in_isis("database"),
        routes: in_isis("local-rib"),
    };
    let in_rsvp = |names: &str| {
        wants(&format!("routing/control-plane-protocols/control-plane-protocol/rsvp-te/{names}"))
    };
    let rsvp_detail = rsvp::state::Detail {
        statistics: in_rsvp("interfaces/interface/link/statistics"),
        database: in_rsvp("database"),
        lsps: in_rsvp("tunnels") || in_rsvp("lsps"),
    };
    let in_ldp = |names: &str| {
        wants(&format!("routing/control-plane-protocols/control-plane-protocol/mpls-ldp/{names}"))
    };
    let counted = ["discovery/interfaces/interface", "discovery/targeted/target", "peers/peer"];
    let ldp_detail = ldp::state::Detail {
        statistics: counted.iter().any(|entry| in_ldp(&format!("{entry}/statistics"))),
        bindings: in_ldp("bindings"),
    };
    Sections {
        interfaces: wants("interfaces"),
        counters: wants("interfaces/interface/statistics"),
        ospf: wants("routing").then_some(detail),
        isis: wants("routing").then_some(isis_detail),
        rsvp: wants("routing").then_some(rsvp_detail),
        ldp: wants("routing").then_some(ldp_detail),
        controllers: wants("routing").then(|| {
            let counted = ["bgp-ls/peer", "pcep/pce"].into_iter();
            counted
                .map(|it| {
                    format!(
                        "routing/control-plane-protocols/control-plane-protocol/{it}/statistics"
                    )
                })
                .any(|it| wants(&it))
        }),
        drains: wants("graceful-shutdown"),
        rates: wants("graceful-shutdown/request/state"),
        loads: wants("graceful-shutdown/statistics"),
        links: false,
    }
}

/// `start` is the date of the engine's [`crate::time::Time::START`].
pub fn to_tree(state: &State, start: Timestamp) -> Tree {
    let protocols = state.ospf.iter().map(|ospf| {
        let database = |area| json!({"lsa": Vec::from_iter(ospf.database.iter().filter(|it| it.area == area))});
        let areas = ospf.areas.iter().map(|&area| {
            let interfaces = Vec::from_iter(ospf.interfaces.iter().filter(|it| it.area == area));
            json!({"area-id": area, "database": database(Some(area)), "interfaces": {"interface": interfaces}})
        });
        let content = json!({
            "areas": {"area": Vec::from_iter(areas)},
            "database": database(None),
            "local-rib": {"route": ospf.routes},
        });
        json!({"type": ospf.version.identity(), "name": ospf.name, "ospf": content})
    });
    let protocols = protocols.chain(state.isis.iter().map(|state| {
        let content = json!({
            "interfaces": {"interface": state.interfaces},
            "system-id-in-use": state.system_id,
            "database": {"lsp": state.database},
            "local-rib": {"route": state.routes},
        });
        json!({"type": isis::IDENTITY, "name": state.name, "isis": content})
    }));
    let protocols = protocols.chain(state.rsvp.iter().map(|rsvp| {
        let rsvp_te = json!({
            "forwarding": rsvp.forwarding,
            "interfaces": {"interface": rsvp.interfaces},
            "tunnels": {"tunnel": rsvp.tunnels},
            "lsps": {"lsp": rsvp.lsps},
            "database": {"link": rsvp.database},
        });
        json!({"type": rsvp::IDENTITY, "name": rsvp.name, "rsvp-te": rsvp_te})
    }));
    let protocols = protocols.chain(state.ldp.iter().map(|ldp| {
        let mpls_ldp = json!({
            "forwarding": ldp.forwarding,
            "bindings": {"fec-label": ldp.bindings},
            "discovery": {"interfaces": {"interface": ldp.interfaces}, "targeted": {"target": ldp.targets}},
            "peers": {"peer": ldp.peers},
        });
        json!({"type": ldp::IDENTITY, "name": ldp.name, "mpls-ldp": mpls_ldp})
    }));
    let bgp_ls = state.bgp_ls.iter().map(
        |it| json!({"type": "ebb-bgp-ls:bgp-ls", "name": it.name, "bgp-ls": {"peer": it.peers}}),
    );
    let pcep = state
        .pcep
        .iter()
        .map(|it| json!({"type": "ebb-pcep:pcep", "name": it.name, "pcep": {"pce": it.pces}}));
    let protocols = protocols.chain(bgp_ls).chain(pcep);
    let mounted = json!({
        "interfaces": {"interface": state.interfaces},
        "routing": {"control-plane-protocols": {"control-plane-protocol": protocols.collect::<Vec<_>>()}},
        "graceful-shutdown": {"request": state.requests, "neighbor-request": state.neighbor_requests,
            "startup-drain-ends": state.startup_drain_ends, "statistics": {"interface": state.loads}},
    });
    adopt(&schema().root, &mounted, start)
}

/// State that is not the engine's. Its members have the bare names of their nodes.
pub fn from_json(json: &Json) -> Tree {
    adopt(&schema().root, json, Timestamp::UNIX_EPOCH)
}

/// A notification, as a tree with that one child.
pub fn event(name: &str, content: Json) -> Tree {
    adopt(&schema().events, &json!({name: content}), Timestamp::UNIX_EPOCH)
}

/// The output of an RPC. Its members have the bare names of their nodes.
pub fn output(rpc: &str, content: &Json) -> Tree {
    let node = schema().operations.child(None, rpc).unwrap_or(&schema().operations);
    adopt(node, content, Timestamp::UNIX_EPOCH)
}

/// A date-and-time.
pub fn date(timestamp: Timestamp) -> String {
    format!("{timestamp:.3}")
}

/// Builds a tree without checking its values. The tests check them, against the modules.
fn adopt(parent: &'static Node, json: &Json, start: Timestamp) -> Tree {
    let mut tree = Tree::default();
    for (name, json) in json.as_object().into_iter().flatten().filter(|(_, json)| !json.is_null()) {
        let Some(node) = parent.child(None, name) else {
            debug_assert!(false, "{name} is not in the schema under {}", parent.name);
            continue;
        };
        let items = json.as_array().into_iter().flatten();
        match node.kind {
            Kind::Container { .. } => {
                tree.put(Step::to(node), Data::Tree(adopt(node, json, start)))
            }
            Kind::Leaf(_) => tree.put(Step::to(node), Data::Leaf(scalar(node, json, start))),
            Kind::LeafList(_) => {
                tree.put(
                    Step::to(node),
                    Data::LeafList(items.map(|item| scalar(node, item, start)).collect()),
                );
            }
            // Entries without keys are told apart, and kept in order, by a hidden one.
            Kind::List { keys: 0 } => items.enumerate().for_each(|(index, entry)| {
                let step =
                    Step { node, keys: [format!("{index:010}").into()].into_iter().collect() };
                tree.put(step, Data::Tree(adopt(node, entry, start)));
            }),
            Kind::List { .. } => items.for_each(|entry| {
                let keys =
                    node.keys().iter().map(|key| scalar(key, &entry[&key.name], start)).collect();
                tree.put(Step { node, keys }, Data::Tree(adopt(node, entry, start)));
            }),
        }
    }
    tree
}

fn scalar(node: &Node, json: &Json, start: Timestamp) -> Value {
    match (json, json.as_u64()) {
        (_, Some(elapsed)) if node.value_type() == Some(Type::DateAndTime) => {
            date(start.checked_add(Duration::from_millis(elapsed)).unwrap_or(start)).into()
        }
        (Json::String(text), _) => text.as_str().into(),
        _ => json.to_string().into(),
    }
}
