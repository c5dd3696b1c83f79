use std::collections::BTreeSet;
use std::fs;
use std::panic::catch_unwind;
use std::path::Path;

use prost::Message;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use super::*;
use crate::dataplane::transport::Command;
use crate::dataplane::{Action, IpProtocol};
use crate::lab::{Families, Igp, LanKind, Network};
use crate::northbound::gnmi::proto::{self, typed_value::Value};
use crate::protocols::pcep::message::{Builder, Fault, Kind, Timers};
use crate::protocols::{self, bgp_ls};
use crate::router::tests::{Net, garble};

const MUTATIONS: usize = 3000;

type Target = fn(&[u8]);

const TARGETS: [(&str, Target); 11] = [
    ("bgp", bgp),
    ("config", config),
    ("gnmi", gnmi),
    ("graphml", graphml),
    ("isis", isis),
    ("ldp", ldp),
    ("netconf", netconf),
    ("ospf", ospf),
    ("pcep", pcep),
    ("rsvp", rsvp),
    ("xpath", xpath),
];

/// Each with its target.
type Seeds = BTreeSet<(&'static str, Vec<u8>)>;

/// What routers say during a shutdown.
fn packets(igp: Igp) -> Seeds {
    let mut network = Network::numbered(3, &[(1, 2), (2, 3), (3, 1)]);
    network.add_lan(&[0, 1, 2], LanKind::Broadcast, 50);
    let network =
        Network { igp, families: Families::Both, has_rsvp: true, has_ldp: true, ..network };
    let mut net = Net::of(network);
    net.actions = Some(Vec::new());
    let mut net = net.converged();
    net.stop_probes();
    net.shutdown(1, 2);
    net.await_phase(1, crate::drain::state::Phase::ShutDown);
    let packets = net.actions.into_iter().flatten().filter_map(|action| match action {
        Action::Send(datagram) => Some(match datagram.protocol {
            IpProtocol::UDP => ("ldp", datagram.payload),
            protocols::rsvp::IP_PROTOCOL => ("rsvp", datagram.payload),
            _ => ("ospf", datagram.payload),
        }),
        Action::SendFrame(frame) => Some(("isis", frame.payload)),
        Action::Transport(Command::Write(_, bytes)) => Some(("ldp", bytes)),
        _ => None,
    });
    packets.map(|(target, bytes)| (target, bytes.into())).collect()
}

/// What controllers and collectors say.
fn messages() -> Seeds {
    use protocols::pcep::message as pcep;
    let open = bgp_ls::message::Open {
        as_number: 65_536,
        hold_time: 90,
        identifier: [192, 0, 2, 9].into(),
        has_link_state: true,
        has_four_byte_as: true,
    };
    let bgp = [open.encode(), bgp_ls::message::keepalive(), bgp_ls::message::withdrawal(&[0; 8])];
    let route = pcep::subobject(crate::topology::LinkEnd::Address([10, 0, 0, 1].into()), 0);
    let pcep = [
        pcep::open(Timers { keepalive: 30, dead: 120 }, 1),
        Builder::new(4).with(Kind::RP, &[0; 8]).with(Kind::ERO, &route).finish(),
        pcep::error(Fault::NEGOTIABLE, None),
        pcep::close(1),
    ];
    let path = |names: &[&str]| proto::Path {
        elem: Vec::from_iter(names.iter().map(|&name| proto::PathElem {
            name: name.into(),
            key:
                (name == "interface").then(|| ("name".into(), "eth1".into())).into_iter().collect(),
        })),
        ..proto::Path::default()
    };
    let update = |names, value| proto::Update {
        path: Some(path(names)),
        val: Some(proto::TypedValue { value: Some(value) }),
    };
    let request = json!({"request": [{"name": "a", "interface": ["eth1"]}]}).to_string();
    let set = proto::SetRequest {
        delete: vec![
            path(&["...", "cost"]),
            path(&["ietf-interfaces:interfaces", "interface", "*"]),
        ],
        update: vec![update(&["interfaces", "interface", "enabled"], Value::BoolVal(false))],
        replace: vec![update(&["graceful-shutdown"], Value::JsonIetfVal(request.into()))],
        ..proto::SetRequest::default()
    };
    [("bgp", bgp.concat()), ("pcep", pcep.concat()), ("gnmi", set.encode_to_vec())].into()
}

/// `fuzz/seeds` has the texts, and every input that has ever found a fault.
fn seeds() -> Seeds {
    let mut seeds = &(&packets(Igp::Ospf) | &packets(Igp::Isis)) | &messages();
    seeds.insert(("config", model::json::encode_root(&EXAMPLE).to_string().into()));
    seeds.insert(("config", model::xml::encode_file(&EXAMPLE).into()));
    for (target, _) in TARGETS {
        let files = fs::read_dir(Path::new("fuzz/seeds").join(target)).into_iter().flatten();
        seeds.extend(files.map(|file| (target, fs::read(file.unwrap().path()).unwrap())));
    }
    seeds
}

#[test]
fn every_target_survives_its_seeds_and_mutations_of_them() {
    let (seeds, mut random) = (seeds(), StdRng::seed_from_u64(1));
    let mut failures = Vec::new();
    for (name, target) in TARGETS {
        let own = Vec::from_iter(seeds.iter().filter(|it| it.0 == name).map(|it| &it.1));
        let mutations = (0..MUTATIONS).map(|_| {
            let mut bytes = own.choose(&mut random).unwrap().to_vec();
            (0..random.random_range(1..3)).for_each(|_| garble(&mut bytes, &mut random));
            bytes
        });
        let mut inputs = own.iter().map(|it| it.to_vec()).chain(mutations);
        let failure = inputs.find(|input| catch_unwind(|| target(input)).is_err());
        failures.extend(failure.map(|input| format!("{name}: {}", input.escape_ascii())));
    }
    assert_eq!(failures, [""; 0]);
}

#[test]
#[ignore = "a step of make fuzz"]
fn write_the_seeds_to_the_corpus() {
    for (number, (target, bytes)) in seeds().into_iter().enumerate() {
        let directory = Path::new("fuzz/corpus").join(target);
        fs::create_dir_all(&directory).unwrap();
        fs::write(directory.join(format!("seed-{number}")), bytes).unwrap();
    }
}
