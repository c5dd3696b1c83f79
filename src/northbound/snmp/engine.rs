//! The SNMP engine's identity (RFC 3411 §5), which receivers hold every SNMPv3 trap against.

use std::error::Error;
use std::sync::{Arc, Mutex, PoisonError};

use async_snmp::{AuthoritativeEngine, PersistedAuthoritativeEngine};
use serde::{Deserialize, Serialize};

use super::objects::ENTERPRISE;
use crate::datastore::{Document, Store};
use crate::model::settings::{AuthProtocol, PrivProtocol, SnmpUser};

#[derive(Serialize, Deserialize)]
struct Stored {
    id: Vec<u8>,
    boots: u32,
}

impl Document for Stored {
    const NAME: &str = "snmp";
}

#[derive(Clone)]
pub struct Engine {
    store: Arc<Store>,
    started: Arc<Mutex<Option<AuthoritativeEngine>>>,
}

impl Engine {
    /// A full disk is no reason not to start. It only puts SNMPv3 off.
    pub fn start(store: Arc<Store>) -> Self {
        let engine = Self { store, started: Arc::default() };
        if let Err(error) = engine.get() {
            tracing::error!("SNMPv3 waits until its count of boots can be stored: {error}");
        }
        engine
    }

    /// It is not to be used before its new count of boots is on disk (RFC 3414 §2.2.2).
    pub fn get(&self) -> Result<AuthoritativeEngine, Box<dyn Error + Send + Sync>> {
        let mut started = self.started.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(engine) = &*started {
            return Ok(engine.clone());
        }
        let store = self.store.clone();
        let keep = move |engine: &PersistedAuthoritativeEngine| {
            store.keep(&Stored { id: engine.engine_id().into(), boots: engine.engine_boots() })
        };
        let engine = match self.store.load()? {
            Some(Stored { id, boots }) => {
                AuthoritativeEngine::restart(PersistedAuthoritativeEngine::new(id, boots)?, keep)?
            }
            None => AuthoritativeEngine::install(new_id(), keep)?,
        };
        Ok(started.insert(engine).clone())
    }

    /// The ID in hexadecimal, and the boots.
    pub fn identity(&self) -> Option<(String, u32)> {
        let started = self.started.lock().unwrap_or_else(PoisonError::into_inner);
        let id = started.as_ref()?.engine_id().iter().map(|byte| format!("{byte:02x}"));
        Some((id.collect(), started.as_ref()?.engine_boots()))
    }
}

/// The enterprise with its top bit set, the format "octets", and some.
fn new_id() -> Vec<u8> {
    [&(ENTERPRISE | 1 << 31).to_be_bytes()[..], &[5], &rand::random::<[u8; 8]>()].concat()
}

pub fn protocols_of(user: &SnmpUser) -> (async_snmp::AuthProtocol, async_snmp::PrivProtocol) {
    let authentication = match user.auth_protocol {
        AuthProtocol::Sha224 => async_snmp::AuthProtocol::Sha224,
        AuthProtocol::Sha256 => async_snmp::AuthProtocol::Sha256,
        AuthProtocol::Sha384 => async_snmp::AuthProtocol::Sha384,
        AuthProtocol::Sha512 => async_snmp::AuthProtocol::Sha512,
    };
    let privacy = match user.priv_protocol {
        PrivProtocol::Aes128 => async_snmp::PrivProtocol::Aes128,
        PrivProtocol::Aes256 => async_snmp::PrivProtocol::Aes256Blumenthal,
    };
    (authentication, privacy)
}
