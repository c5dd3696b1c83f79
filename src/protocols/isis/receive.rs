//! The checks on every PDU (§7.3.15, RFC 5304 §2, RFC 5310 §3.5).

use jiff::Timestamp;

use super::Instance;
use super::codec::{Item, Level, Pdu, Seal};
use super::discard::{Discard, Mismatch};
use crate::dataplane::frames::Frame;
use crate::protocols::keys::{Algorithm, Key, Keys};
use crate::time::Time;

const HMAC_MD5: &str = "HMAC-MD5";

fn describe(seal: &Seal) -> String {
    match seal {
        Seal::None => "nothing".into(),
        Seal::Other(1) => "a cleartext password".into(),
        Seal::Other(kind) => format!("authentication type {kind}"),
        Seal::Digest { key_id: None, .. } => HMAC_MD5.into(),
        Seal::Digest { key_id: Some(id), .. } => format!("key {id}"),
    }
}

/// With no keys anything passes, so that they can be brought in router by router.
fn authenticate(
    what: &'static str,
    keys: &Keys,
    date: Timestamp,
    seal: &Seal,
) -> Result<(), Mismatch> {
    let keys = keys.accepted(date, true);
    let mut named = keys.iter().filter(|key| seal.names(key)).peekable();
    if named.peek().is_some() {
        let key = if describe(seal) == HMAC_MD5 { "HMAC-MD5 key".into() } else { describe(seal) };
        return named
            .any(|it| seal.is_made_with(it))
            .then_some(())
            .ok_or(Mismatch::Key { what, key });
    }
    let name = |key: &&Key| match key.crypto_algorithm {
        Algorithm::Md5 => HMAC_MD5.into(),
        _ => format!("key {}", key.key_id),
    };
    let mut ours = Vec::from_iter(keys.iter().map(name));
    ours.dedup();
    match ours.is_empty() {
        true => Ok(()),
        false => {
            Err(Mismatch::Authentication { what, theirs: describe(seal), ours: ours.join(" or ") })
        }
    }
}

impl Instance {
    pub fn receive(&mut self, now: Time, frame: &Frame) {
        if let Err(reason) = self.accept(now, frame)
            && let Some(circuit) = self.circuits.get_mut(&frame.interface)
        {
            circuit.discard(now, reason);
        }
    }

    fn accept(&mut self, now: Time, frame: &Frame) -> Result<(), Discard> {
        /// ES-IS shares our SAP and one of our groups.
        const ES_IS: u8 = 0x82;
        let date = self.date(now);
        let circuit = self.circuits.get_mut(&frame.interface).filter(|it| it.link().is_some());
        let Some(circuit) = circuit.filter(|_| frame.payload.first() != Some(&ES_IS)) else {
            return Ok(());
        };
        let (pdu, seal) = Pdu::decode(&frame.payload)?;
        let level = match &pdu {
            Pdu::Hello(hello) => {
                let keys = &circuit.config.hello_authentication;
                authenticate("Hellos", keys, date, &seal)?;
                if keys.key.is_empty() && !matches!(seal, Seal::None) {
                    let (theirs, ours) = (describe(&seal), describe(&Seal::None));
                    circuit.note_mismatch(
                        now,
                        Mismatch::Authentication { what: "Hellos", theirs, ours },
                    );
                }
                return circuit.receive_hello(now, &self.local, &self.lsdb, frame.source, hello);
            }
            Pdu::Lsp(lsp) => lsp.level,
            Pdu::Snp(snp) => snp.level,
        };
        // A LAN carries the PDUs of other levels and areas, and any link those that come too early.
        let is_sender = |mac| !circuit.is_lan() || mac == frame.source;
        if !circuit.sides[level].up().any(|(_, adjacency)| is_sender(adjacency.mac)) {
            return Ok(());
        }
        let keys = self.local.config.keys(level);
        let what = if level == Level::One { "level 1" } else { "level 2" };
        authenticate(what, keys, date, &seal)?;
        match pdu {
            // The digest does not cover the lifetime, so anyone could have set that to zero.
            Pdu::Lsp(lsp)
                if lsp.summary.is_purged()
                    && !keys.key.is_empty()
                    && !lsp.items.iter().all(Item::suits_a_purge) =>
            {
                return Err(Discard::ForgedPurge(lsp.summary.id));
            }
            Pdu::Lsp(lsp) => self.receive_lsp(now, &frame.interface, lsp)?,
            Pdu::Snp(snp) => {
                circuit.receive_snp(now, self.local.system, &self.lsdb, &snp);
                // RFC 5304 §2.1: an old LSP of ours may have a key that we no longer accept.
                snp.summaries.into_iter().for_each(|summary| self.supersede(level, summary));
            }
            Pdu::Hello(_) => {}
        }
        Ok(())
    }
}
