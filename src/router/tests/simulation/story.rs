//! The network that a seed gives, and what befalls it.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::fmt::Display;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value as Json, json};

use crate::lab::{Families, Igp, LanKind, Network};
use crate::platform::fabric::End;
use crate::router::tests::net::{Net, Weather};
use crate::time::Time;

thread_local! {
    static IS_ALOUD: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work` with every event printed.
pub fn aloud<T>(work: impl FnOnce() -> T) -> T {
    IS_ALOUD.set(true);
    work()
}

pub fn tell(net: &Net, event: impl Display) {
    if IS_ALOUD.get() {
        println!("{:8.3}  {event}", (net.now - Time::START).as_secs_f64());
    }
}

pub struct Story {
    random: StdRng,
    /// It follows no drain, and makes none.
    foreign: usize,
    /// Each by its router and its name.
    requests: BTreeSet<(usize, &'static str)>,
    unplugged: Option<End>,
    killed: Option<usize>,
}

/// A ring with chords, which may be parallel to other links. Some have a LAN, or a router with only
/// one link.
fn network(random: &mut StdRng) -> Network {
    let (ring, has_stub) = (random.random_range(3..=6), random.random_bool(0.3));
    let mut network = Network {
        igp: *[Igp::Ospf, Igp::Isis].choose(random).unwrap(),
        families: if random.random_bool(0.2) { Families::Both } else { Families::Ipv4 },
        has_rsvp: random.random_bool(0.3),
        has_ldp: random.random_bool(0.3),
        ..Network::numbered(ring + usize::from(has_stub), &[])
    };
    let mut links = Vec::from_iter((0..ring).map(|a| (a, (a + 1) % ring)));
    for _ in 0..random.random_range(0..=3) {
        let a = random.random_range(0..ring);
        links.push((a, (a + random.random_range(1..ring)) % ring));
    }
    links.extend(has_stub.then_some((0, ring)));
    for (a, b) in links {
        network.connect(a, b, *[10, 10, 10, 1, 25].choose(random).unwrap());
    }
    if !network.has_rsvp && random.random_bool(0.25) {
        let members = Vec::from_iter(rand::seq::index::sample(random, ring, 3));
        network.add_lan(&members, LanKind::Broadcast, 10);
    }
    network
}

impl Story {
    /// The network has converged.
    pub fn begin(seed: u64) -> (Self, Net) {
        let mut random = StdRng::seed_from_u64(seed);
        let network = network(&mut random);
        // Half of the time it is none of the routers.
        let foreign = random.random_range(1..=2 * network.routers.len());
        let mut net = Net::of(network).never_following(foreign).converged();
        net.stop_probes();
        tell(&net, format_args!("{:?}; router {foreign} is foreign", net.network));
        (Self { random, foreign, requests: BTreeSet::new(), unplugged: None, killed: None }, net)
    }

    pub fn spoil_the_weather(&mut self, net: &mut Net) {
        let [lost, repeated, delayed] =
            [0.1, 0.1, 0.3].map(|most| most * self.random.random::<f64>());
        tell(net, format_args!("{lost:.3} lost, {repeated:.3} repeated, {delayed:.3} delayed"));
        let random = StdRng::from_rng(&mut self.random);
        net.weather = Some(Weather { random, lost, repeated, delayed, garbled: 0.0 });
    }

    /// Events often come at the same moment, and sometimes after all has settled.
    pub fn pause(&mut self) -> Duration {
        let most = *[0, 300, 3000, 6000, 15_000].choose(&mut self.random).unwrap();
        Duration::from_millis(self.random.random_range(0..=most))
    }

    /// Lets one thing happen.
    pub fn go_on(&mut self, net: &mut Net) {
        if self.random.random() {
            self.boot(net);
        }
        let router = self.random.random_range(1..=net.network.routers.len());
        match self.random.random_range(0..20) {
            0..9 if router != self.foreign => self.request(net, router),
            0..15 => {
                let requests = Vec::from_iter(self.requests.iter().copied());
                requests.choose(&mut self.random).into_iter().for_each(|&it| self.delete(net, it));
            }
            15..18 if self.unplugged.is_some() => self.plug_in(net),
            15..18 => {
                let end =
                    End { node: router - 1, interface: self.interface(net, router)[..].into() };
                tell(net, format_args!("{} of {router} is unplugged", end.interface));
                net.set_plugged(self.unplugged.insert(end), false);
            }
            _ => {
                self.boot(net);
                tell(net, format_args!("{router} is killed"));
                net.kill(*self.killed.insert(router));
            }
        }
    }

    /// Undoes everything.
    pub fn end(&mut self, net: &mut Net) {
        net.weather = None;
        self.boot(net);
        self.plug_in(net);
        self.requests.clone().into_iter().for_each(|request| self.delete(net, request));
    }

    fn interface(&mut self, net: &Net, router: usize) -> String {
        format!("eth{}", self.random.random_range(1..=net.network.degree(router - 1)))
    }

    fn target(&mut self, net: &Net, router: usize) -> Json {
        let [one, other] = [(); 2].map(|()| self.interface(net, router));
        match self.random.random_range(0..10) {
            0 | 1 => json!({"node": true}),
            2 => json!({"interface": BTreeSet::from([one, other])}),
            3 | 4 if net.network.has_ldp => json!({"interface": one, "protocol": "mpls-ldp"}),
            _ => json!({"interface": one}),
        }
    }

    /// It may replace one of the same name.
    fn request(&mut self, net: &mut Net, router: usize) {
        let mut request = self.target(net, router);
        let mut pick = |choices: &[&'static str]| *choices.choose(&mut self.random).unwrap();
        let name = pick(&["x", "y"]);
        request["name"] = name.into();
        request["mode"] = pick(&["shutdown", "shutdown", "drain-only"]).into();
        request["last-resort"] =
            pick(&["wait", "wait", "wait", "cancel", "cancel", "force"]).into();
        tell(net, format_args!("{router} is asked for {request}"));
        self.requests.insert((router, name));
        net.replace_request(router, request);
    }

    fn delete(&mut self, net: &mut Net, (router, name): (usize, &'static str)) {
        tell(net, format_args!("{name} of {router} is deleted"));
        self.requests.remove(&(router, name));
        net.delete(router, &format!("graceful-shutdown/request={name}"));
    }

    fn plug_in(&mut self, net: &mut Net) {
        if let Some(end) = self.unplugged.take() {
            tell(net, format_args!("{} of {} is plugged in", end.interface, end.node + 1));
            net.set_plugged(&end, true);
        }
    }

    fn boot(&mut self, net: &mut Net) {
        if let Some(router) = self.killed.take() {
            tell(net, format_args!("{router} starts"));
            net.boot(router);
        }
    }
}
