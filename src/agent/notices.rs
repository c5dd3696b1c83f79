//! Passes the engine's notices on: to the log of notifications, and to SNMP.

use serde_json::json;
use tokio::sync::mpsc;

use crate::datastore::{About, Events};
use crate::model::Path;
use crate::protocols::isis;
use crate::router::Notice;

pub async fn relay(
    mut notices: mpsc::Receiver<Notice>,
    events: Events,
    snmp: mpsc::Sender<Notice>,
) {
    while let Some(notice) = notices.recv().await {
        match &notice {
            Notice::Phase(change) => {
                let state = [
                    ("graceful-shutdown", &[][..]),
                    ("request", &[&*change.request.0]),
                    ("state", &[]),
                ];
                events.publish("phase-change", json!(change), About::Node(Path::of(&state)));
            }
            Notice::Neighbor(change) => {
                let neighbors = Path::of(&[
                    ("routing", &[]),
                    ("control-plane-protocols", &[]),
                    (
                        "control-plane-protocol",
                        &[change.version.identity(), &change.routing_protocol_name],
                    ),
                    ("ospf", &[]),
                    ("areas", &[]),
                    ("area", &[&change.area_id.0.to_string()]),
                    ("interfaces", &[]),
                    ("interface", &[change.interface.interface.as_str()]),
                    ("neighbors", &[]),
                ]);
                events.publish("nbr-state-change", json!(change), About::Node(neighbors));
            }
            Notice::Adjacency(change) => {
                let adjacencies = Path::of(&[
                    ("routing", &[]),
                    ("control-plane-protocols", &[]),
                    ("control-plane-protocol", &[isis::IDENTITY, &change.routing_protocol_name]),
                    ("isis", &[]),
                    ("interfaces", &[]),
                    ("interface", &[change.interface_name.as_str()]),
                    ("adjacencies", &[]),
                ]);
                events.publish("adjacency-state-change", json!(change), About::Node(adjacencies));
            }
            Notice::Link(_) => {}
        }
        snmp.send(notice).await.ok();
    }
}
