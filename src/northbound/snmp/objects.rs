//! The system group (RFC 3418), ifTable and ifXTable (RFC 2863), and EBB-GRACEFUL-SHUTDOWN-MIB.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use async_snmp::{
    BoxFuture, GetNextResult, GetResult, HandlerError, HandlerResult, MibHandler, Oid,
    RequestContext, Value, VarBind,
};
use sha2::{Digest, Sha256};

use crate::dataplane::IfName;
use crate::datastore::Datastore;
use crate::drain::RequestName;
use crate::drain::state::{Blocker, Phase, PortStatus, RequestState};
use crate::model::{Data, Path, Tree};
use crate::router::{InterfaceState, LinkChange, Notice, PhaseChange, Sections};
use crate::time::Time;

/// The number for documentation (RFC 5612), until the project has its own.
pub const ENTERPRISE: u32 = 32473;

const SYSTEM: &[u32] = &[1, 3, 6, 1, 2, 1, 1];
const IF_NUMBER: &[u32] = &[1, 3, 6, 1, 2, 1, 2, 1];
const IF_ENTRY: &[u32] = &[1, 3, 6, 1, 2, 1, 2, 2, 1];
const IF_X_ENTRY: &[u32] = &[1, 3, 6, 1, 2, 1, 31, 1, 1, 1];
const SNMP_TRAPS: &[u32] = &[1, 3, 6, 1, 6, 3, 1, 1, 5];
const EBB_MIB: &[u32] = &[1, 3, 6, 1, 4, 1, ENTERPRISE, 8379];
const REQUEST_ENTRY: &[u32] = &[1, 3, 6, 1, 4, 1, ENTERPRISE, 8379, 1, 1, 1];

/// A walk asks for one object at a time, and reading the counters is a trip to the kernel.
const CACHE_TIME: Duration = Duration::from_secs(1);

type Objects = BTreeMap<Oid, Value>;

pub struct Notification {
    pub name: Oid,
    pub uptime: u32,
    pub objects: Vec<VarBind>,
}

pub struct Mib {
    datastore: Datastore,
    host_name: String,
    cache: Mutex<Option<(Instant, Arc<Objects>)>>,
    reading: tokio::sync::Mutex<()>,
}

fn under(base: &[u32], arcs: &[u32]) -> Oid {
    Oid::from_slice(&[base, arcs].concat())
}

/// At most `bytes` of it. That is 255 for most objects.
fn text_of(text: &str, bytes: usize) -> Value {
    Value::OctetString(text.as_bytes()[..text.floor_char_boundary(bytes)].to_vec().into())
}

fn text(text: &str) -> Value {
    text_of(text, 255)
}

/// Hundredths of a second, which wrap.
fn ticks(time: Time) -> u32 {
    ((time - Time::START).as_millis() / 10) as u32
}

fn truth(is_true: bool) -> Value {
    Value::Integer(if is_true { 1 } else { 2 })
}

impl Mib {
    pub fn new(datastore: Datastore, host_name: String) -> Self {
        Self { datastore, host_name, cache: Mutex::default(), reading: Default::default() }
    }

    fn cache(&self) -> MutexGuard<'_, Option<(Instant, Arc<Objects>)>> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A manager that polls on a notification must not see what was before it.
    pub fn forget(&self) {
        *self.cache() = None;
    }

    async fn objects(&self) -> HandlerResult<Arc<Objects>> {
        let _alone = self.reading.lock().await;
        if let Some((_, objects)) =
            self.cache().as_ref().filter(|(time, _)| time.elapsed() < CACHE_TIME)
        {
            return Ok(objects.clone());
        }
        let sections =
            Sections { interfaces: true, counters: true, drains: true, ..Sections::default() };
        let (state, config) =
            self.datastore.engine_state(sections).await.map_err(HandlerError::from)?;
        let mut objects = Objects::from_iter(self.system());
        objects.insert(under(IF_NUMBER, &[0]), Value::Integer(state.interfaces.len() as i32));
        for interface in &state.interfaces {
            objects.extend(interface_row(interface, &config));
        }
        for RequestState { name, state } in &state.requests {
            let links = state.interface.iter().map(|link| &link.name).chain(&state.restoring);
            objects.extend(request_row(name, Some(state.phase), links, &state.blocker));
            objects.insert(
                under(REQUEST_ENTRY, &[6, index_of(name)]),
                Value::TimeTicks(ticks(state.last_change)),
            );
        }
        Ok(self.cache().insert((Instant::now(), Arc::new(objects))).1.clone())
    }

    fn system(&self) -> [(Oid, Value); 7] {
        let settings = self.datastore.settings().borrow().clone();
        let system = &settings.system;
        let scalars = [
            (1, text(concat!("ebb ", env!("CARGO_PKG_VERSION")))),
            (2, Value::ObjectIdentifier(under(EBB_MIB, &[]))),
            (3, Value::TimeTicks(ticks(self.datastore.clock().now()))),
            (4, text(&system.contact)),
            (5, text(system.hostname.as_ref().unwrap_or(&self.host_name))),
            (6, text(&system.location)),
            // Layers 2, 3, 4 and 7.
            (7, Value::Integer(78)),
        ];
        scalars.map(|(arc, value)| (under(SYSTEM, &[arc, 0]), value))
    }

    /// Each ends with sysName, since many routers may share one source address.
    pub fn notification(&self, notice: &Notice) -> Option<Notification> {
        let (name, time, mut objects) = match notice {
            Notice::Link(change) => {
                let trap = if change.status == PortStatus::Up { 4 } else { 3 };
                (under(SNMP_TRAPS, &[trap]), change.time, link_objects(change))
            }
            Notice::Phase(PhaseChange { request, phase, interface, blocker, .. }) => {
                let row = request_row(request, *phase, interface.iter(), blocker);
                (under(EBB_MIB, &[0, 1]), self.datastore.clock().now(), row.into())
            }
            Notice::Neighbor(_) | Notice::Adjacency(_) => return None,
        };
        let [_, _, _, _, system_name, ..] = self.system();
        objects.push(system_name);
        let objects = objects.into_iter().map(|(name, value)| VarBind::new(name, value));
        Some(Notification { name, uptime: ticks(time), objects: objects.collect() })
    }
}

/// RFC 2863 wants the state being left in a linkDown. Routers send the one being entered, and
/// receivers store it as current, so we do too.
fn link_objects(LinkChange { name, index, status, .. }: &LinkChange) -> Vec<(Oid, Value)> {
    let columns = [
        (1, Value::Integer(index.0.cast_signed())),
        (7, truth(*status != PortStatus::Shut)),
        (8, truth(*status == PortStatus::Up)),
        (2, text(name.as_str())),
    ];
    columns.map(|(column, value)| (under(IF_ENTRY, &[column, index.0]), value)).into()
}

/// Counters that the platform does not have are left out, and not made up.
fn interface_row(interface: &InterfaceState, config: &Tree) -> impl Iterator<Item = (Oid, Value)> {
    let InterfaceState { name, if_index, .. } = interface;
    let configured = |leaf| match config.find(&Path::of(&[
        ("interfaces", &[]),
        ("interface", &[name.as_str()]),
        (leaf, &[]),
    ])) {
        Some(Data::Leaf(value)) => &**value,
        _ => "",
    };
    let address = interface.phys_address.iter().flat_map(|address| address.split(':'));
    let address = address.filter_map(|byte| u8::from_str_radix(byte, 16).ok());
    let oper_status = match interface.oper_status {
        "up" => 1,
        "not-present" => 6,
        _ => 2,
    };
    let if_type = if_type(configured("type"));
    // The MIB has 0 for a speed that is not known, and the gauge's maximum for one beyond that.
    let speed = interface.speed.unwrap_or(0);
    let gauge = |value: u64| Value::Gauge32(value.try_into().unwrap_or(u32::MAX));
    let mut columns = vec![
        (IF_ENTRY, 1, Value::Integer(if_index.0.cast_signed())),
        (IF_ENTRY, 2, text(name.as_str())),
        (IF_ENTRY, 3, Value::Integer(if_type)),
        (IF_ENTRY, 5, gauge(speed)),
        (IF_ENTRY, 6, Value::OctetString(address.collect())),
        (IF_ENTRY, 7, truth(interface.admin_status == "up")),
        (IF_ENTRY, 8, Value::Integer(oper_status)),
        (IF_ENTRY, 9, Value::TimeTicks(interface.last_change.map_or(0, ticks))),
        (IF_X_ENTRY, 1, text(name.as_str())),
        (IF_X_ENTRY, 14, truth(configured("link-up-down-trap-enable") != "disabled")),
        (IF_X_ENTRY, 15, gauge((speed + 500_000) / 1_000_000)),
        (IF_X_ENTRY, 18, text_of(configured("description"), 64)),
    ];
    columns.extend(interface.mtu.map(|mtu| (IF_ENTRY, 4, Value::Integer(mtu.into()))));
    if let Some(counted) = &interface.statistics {
        let low = |count: u64| Value::Counter32(count as u32);
        columns.extend([
            (IF_ENTRY, 10, low(counted.in_octets)),
            (IF_ENTRY, 11, low(counted.in_unicast_pkts)),
            (IF_ENTRY, 13, Value::Counter32(counted.in_discards)),
            (IF_ENTRY, 14, Value::Counter32(counted.in_errors)),
            (IF_ENTRY, 16, low(counted.out_octets)),
            (IF_ENTRY, 17, low(counted.out_unicast_pkts)),
            (IF_ENTRY, 19, Value::Counter32(counted.out_discards)),
            (IF_ENTRY, 20, Value::Counter32(counted.out_errors)),
            (IF_X_ENTRY, 2, low(counted.in_multicast_pkts)),
            (IF_X_ENTRY, 6, Value::Counter64(counted.in_octets)),
            (IF_X_ENTRY, 7, Value::Counter64(counted.in_unicast_pkts)),
            (IF_X_ENTRY, 8, Value::Counter64(counted.in_multicast_pkts)),
            (IF_X_ENTRY, 10, Value::Counter64(counted.out_octets)),
            (IF_X_ENTRY, 11, Value::Counter64(counted.out_unicast_pkts)),
            (IF_X_ENTRY, 19, Value::TimeTicks(ticks(counted.discontinuity_time))),
        ]);
    }
    let index = if_index.0;
    columns.into_iter().map(move |(entry, column, value)| (under(entry, &[column, index]), value))
}

/// The IANAifType of the types that Linux has. YANG gives them no numbers. 1 is "other".
fn if_type(identity: &str) -> i32 {
    match identity.trim_start_matches("iana-if-type:") {
        "ethernetCsmacd" => 6,
        "propPointToPointSerial" => 22,
        "ppp" => 23,
        "softwareLoopback" => 24,
        "propVirtual" => 53,
        "ieee80211" => 71,
        "tunnel" => 131,
        "l2vlan" => 135,
        "l3ipvlan" => 136,
        "ieee8023adLag" => 161,
        "infiniband" => 199,
        "teLink" => 200,
        "bridge" => 209,
        _ => 1,
    }
}

/// A name is too long for an OID. Its hash gives the same index at every time, with nothing stored.
fn index_of(request: &RequestName) -> u32 {
    let digest = Sha256::digest(request.0.as_bytes());
    (u32::from_be_bytes([digest[0], digest[1], digest[2], digest[3]]) >> 1).max(1)
}

fn request_row<'a>(
    name: &RequestName,
    phase: Option<Phase>,
    links: impl Iterator<Item = &'a IfName>,
    blockers: &[Blocker],
) -> [(Oid, Value); 4] {
    let phase = match phase {
        Some(Phase::Draining) => 1,
        Some(Phase::Blocked) => 2,
        Some(Phase::Drained) => 3,
        Some(Phase::ShutDown) => 4,
        Some(Phase::Cancelled) => 5,
        Some(Phase::Restoring) => 6,
        Some(Phase::Scheduled) => 8,
        Some(Phase::Expired) => 9,
        None => 7,
    };
    let links: std::collections::BTreeSet<_> = links.map(IfName::as_str).collect();
    let reasons: Vec<_> = blockers.iter().map(|blocker| blocker.message.as_str()).collect();
    let columns = [
        (2, text(&name.0)),
        (3, Value::Integer(phase)),
        (4, text(&Vec::from_iter(links).join(" "))),
        (5, text(&reasons.join("; "))),
    ];
    columns.map(|(column, value)| (under(REQUEST_ENTRY, &[column, index_of(name)]), value))
}

/// Whether `name` would be an instance of an object that we have (RFC 3416 §4.2.1).
fn is_in_known_object(name: &Oid) -> bool {
    let known: [(_, &[u32]); 5] = [
        (SYSTEM, &[1, 2, 3, 4, 5, 6, 7]),
        (&IF_NUMBER[..7], &[1]),
        (IF_ENTRY, &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 13, 14, 16, 17, 19, 20]),
        (IF_X_ENTRY, &[1, 2, 6, 7, 8, 10, 11, 14, 15, 18, 19]),
        (REQUEST_ENTRY, &[2, 3, 4, 5, 6]),
    ];
    known.iter().any(|(parent, objects)| {
        objects.iter().any(|&object| name.starts_with(&under(parent, &[object])))
    })
}

impl MibHandler for Mib {
    fn get<'a>(
        &'a self,
        _: &'a RequestContext,
        name: &'a Oid,
    ) -> BoxFuture<'a, HandlerResult<GetResult>> {
        Box::pin(async move {
            let objects = self.objects().await?;
            Ok(match objects.get(name) {
                Some(value) => GetResult::Value(value.clone()),
                None if is_in_known_object(name) => GetResult::NoSuchInstance,
                None => GetResult::NoSuchObject,
            })
        })
    }

    fn get_next<'a>(
        &'a self,
        _: &'a RequestContext,
        name: &'a Oid,
    ) -> BoxFuture<'a, HandlerResult<GetNextResult>> {
        Box::pin(async move {
            let objects = self.objects().await?;
            let next = objects.range((Bound::Excluded(name), Bound::Unbounded)).next();
            Ok(next.map_or(GetNextResult::EndOfMibView, |(name, value)| {
                GetNextResult::Value(VarBind::new(name.clone(), value.clone()))
            }))
        })
    }
}
