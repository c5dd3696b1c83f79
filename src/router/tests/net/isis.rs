//! IS-IS: configuring it, watching and changing its PDUs, and reading its state.

use bytes::Bytes;
use serde_json::{Value as Json, json};

use super::{LATENCY, Net};
use crate::dataplane::Action;
use crate::dataplane::frames::{Frame, Mac};
use crate::lab::{Igp, Network};
use crate::model::Path;
use crate::model::json::decode_children;
use crate::model::tests::path;
use crate::protocols::isis::codec::{Lsp, Pdu, SystemId};
use crate::protocols::isis::{InterfaceState, LspState, State};

/// Sees each PDU that a router sends, and says whether it arrives. It may change it.
pub type Wire = Box<dyn FnMut(usize, &mut Pdu) -> bool>;

impl Net {
    pub fn with_isis(network: Network) -> Self {
        Self::of(Network { igp: Igp::Isis, ..network })
    }

    pub fn configure_isis(&mut self, router: usize, isis: Json) {
        self.configure_protocol(router, json!({"type": "isis", "name": "main", "isis": isis}));
    }

    pub fn configure_circuit(&mut self, router: usize, interface: Json) {
        self.configure_isis(router, json!({"interfaces": {"interface": interface}}));
    }

    /// Gives a router other levels and another area.
    pub fn place(&mut self, router: usize, levels: &str, area: &str) {
        let isis = "routing/control-plane-protocols/control-plane-protocol=ebb-isis:isis,main/isis";
        self.configure_isis(router, json!({"level-type": levels}));
        self.edit(router, |tree| {
            tree.remove(&path(&format!("{isis}/area-address"))).unwrap();
            let entry = json!({"type": "isis", "name": "main", "isis": {"area-address": [area]}});
            let json =
                json!({"routing": {"control-plane-protocols": {"control-plane-protocol": entry}}});
            tree.apply(&decode_children(&Path::default(), &json).unwrap()).unwrap();
        });
    }

    pub fn set_isis_wire(&mut self, wire: impl FnMut(usize, &mut Pdu) -> bool + 'static) {
        self.isis_wire = Some(Box::new(wire));
    }

    /// Says whether it arrives.
    pub(super) fn carry_isis(&mut self, from: usize, frame: &mut Frame) -> bool {
        assert!(frame.payload.len() + Frame::OVERHEAD <= 1500);
        let (sent, _) = Pdu::decode(&frame.payload).unwrap();
        if let Pdu::Lsp(lsp) = &sent
            && lsp.summary.id.node.system == self.system_id(from)
        {
            self.hosts[from - 1].lsps.push(lsp.clone());
        }
        let Some(wire) = &mut self.isis_wire else { return true };
        let mut pdu = sent.clone();
        let arrives = wire(from, &mut pdu);
        match pdu {
            _ if pdu == sent => {}
            Pdu::Hello(hello) => frame.payload = hello.encode(None, 0),
            Pdu::Snp(snp) => frame.payload = snp.encode(None),
            Pdu::Lsp(Lsp { level, summary, flags, items, .. }) => {
                frame.payload =
                    Lsp::new(level, summary, flags, items, None).encode(summary.lifetime);
            }
        }
        arrives
    }

    /// Hands `b` bytes as if `a` had sent them on their point-to-point link.
    pub fn inject_pdu(&mut self, a: usize, b: usize, payload: Bytes) {
        let (interface, source) = (self.interface(a, b), Mac([2; 6]));
        self.perform(
            a - 1,
            Action::SendFrame(Frame { interface, source, destination: source, payload }),
        );
        self.run(20 * LATENCY);
    }

    pub fn system_id(&self, router: usize) -> SystemId {
        self.router_id(router).into()
    }

    pub fn isis(&self, router: usize) -> State {
        self.state(router).isis.unwrap()
    }

    pub fn circuit(&self, router: usize, name: &str) -> InterfaceState {
        self.isis(router).interfaces.into_iter().find(|it| it.name.as_str() == name).unwrap()
    }

    /// The fragments of a router's own LSP that `observer` holds.
    pub fn lsps_of(&self, observer: usize, router: usize) -> Vec<LspState> {
        let node = self.system_id(router).node(0).to_string();
        self.isis(observer).database.into_iter().filter(|it| it.lsp_id.starts_with(&node)).collect()
    }

    /// The LSPs of its own that `router` has sent since the last call.
    pub fn take_lsps(&mut self, router: usize) -> Vec<Lsp> {
        std::mem::take(&mut self.hosts[router - 1].lsps)
    }
}
