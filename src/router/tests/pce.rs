//! Paths that a head end does not compute alone: by a PCE, and by border routers (RFC 5817 §4.2).

use serde_json::{Value as Json, json};

use super::net::{Net, apply, over_each_igp, seconds};
use crate::drain::state::Phase::*;
use crate::drain::state::Reason;
use crate::protocols::pcep::message::{self, Builder, Kind, Timers};
use crate::protocols::rsvp::codec::Message;
use crate::topology::LinkEnd;

const PCE: &str = "198.51.100.1";

fn object(message: &[u8], kind: Kind) -> Option<&[u8]> {
    message::objects(&message[4..])
        .unwrap()
        .into_iter()
        .find(|it| it.kind == kind)
        .map(|it| it.body)
}

/// `answer` gets the request's exclusions, and gives the objects after the RP, or nothing for silence.
fn pce(mut answer: impl FnMut(&[u8]) -> Option<(Kind, Vec<u8>)>) -> impl FnMut(&[u8]) -> Vec<u8> {
    move |heard| match heard[1] {
        1 => message::open(Timers { keepalive: 30, dead: 120 }, 1),
        2 => message::keepalive(),
        3 => answer(object(heard, Kind::XRO).unwrap_or_default()).map_or(
            Vec::new(),
            |(kind, body)| {
                Builder::new(4)
                    .with(Kind::RP, object(heard, Kind::RP).unwrap())
                    .with(kind, &body)
                    .finish()
            },
        ),
        _ => Vec::new(),
    }
}

fn route(net: &Net, routers: &[usize]) -> Option<(Kind, Vec<u8>)> {
    let hops = routers.windows(2).map(|it| LinkEnd::Address(net.address(it[1], it[0])));
    Some((Kind::ERO, hops.flat_map(|end| message::subobject(end, 0)).collect()))
}

/// From 2 to 3 there is a link, a way through 5, and a longer one through 6 and 7, which the PCE
/// prefers as a detour. The tunnel "t" leads from 1 to 4.
fn delegating() -> Net {
    let mut net = Net::te(7, &[(1, 2), (2, 3), (3, 4), (2, 5), (5, 3), (2, 6), (6, 7), (7, 3)]);
    net.configure_protocol(
        1,
        json!({"type": "pcep", "name": "main", "pcep": {"pce": {"address": PCE}}}),
    );
    let [direct, detour] = [&[1, 2, 3, 4][..], &[1, 2, 6, 7, 3, 4]].map(|it| route(&net, it));
    net.serve(
        PCE,
        pce(move |excluded| if excluded.is_empty() { direct.clone() } else { detour.clone() }),
    );
    let mut net = net.converged();
    net.watched_tunnel((1, 4), "t", json!({"bandwidth": 8000}));
    assert_eq!(outcome(&net), (vec![2, 3, 4], json!("pce")));
    net
}

fn outcome(net: &Net) -> (Vec<usize>, Json) {
    (net.route_of(1, "t"), json!(net.tunnel_report(1, "t").computed_by))
}

fn session(net: &Net) -> (Json, Option<String>) {
    let pce = net.state(1).pcep.unwrap().pces.remove(0);
    (json!(pce.session_state), pce.last_error)
}

#[apply(over_each_igp)]
fn after_a_reroute_request_the_pce_is_asked_for_a_path_without_the_link() {
    let mut net = delegating();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    assert_eq!(outcome(&net), (vec![2, 6, 7, 3, 4], json!("pce")));
    let excluded =
        [vec![0; 4], message::subobject(LinkEnd::Address(net.address(2, 3)), 0)].concat();
    let mut requests = net.server(PCE).heard.iter().filter(|it| it[1] == 3);
    let request = requests.find(|it| object(it, Kind::XRO).is_some()).unwrap();
    assert_eq!(object(request, Kind::XRO), Some(&excluded[..]));
    // §7.4.1: a reoptimization names the LSP's route and bandwidth.
    assert_eq!(object(request, Kind::RP).unwrap()[3] & 8, 8);
    assert_eq!(
        [Kind::RRO, Kind::EXISTING_BANDWIDTH].map(|it| object(request, it).unwrap().len()),
        [24, 4]
    );
    net.restore(2);
    net.come_to_rest();
    assert_eq!(outcome(&net), (vec![2, 3, 4], json!("pce")));
    net.assert_tunnels_held();
    net.assert_nothing_left_over();
}

#[apply(over_each_igp)]
fn a_node_is_excluded_as_a_node() {
    let mut net = delegating();
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    let through_5 = route(&net, &[1, 2, 5, 3, 4]);
    let node = message::subobject(LinkEnd::Address(net.router_id(6).0), 1);
    net.serve(
        PCE,
        pce(move |excluded| through_5.clone().filter(|_| excluded.windows(8).any(|it| it == node))),
    );
    net.configure_rsvp(1, json!({"reroute": {"reoptimize": false}}));
    net.request(6, json!({"name": "work", "node": true}));
    net.await_phase(6, ShutDown);
    assert_eq!(outcome(&net), (vec![2, 5, 3, 4], json!("pce")));
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn the_head_end_computes_when_the_pce_is_away_or_silent_or_ignores_the_exclusion() {
    for case in 0..3 {
        let mut net = delegating();
        let stubborn = route(&net, &[1, 2, 3, 4]).filter(|_| case == 2);
        match case {
            0 => net.stop_server(PCE),
            _ => net.serve(PCE, pce(move |_| stubborn.clone())),
        }
        net.shutdown(2, 3);
        net.await_phase(2, ShutDown);
        assert_eq!(
            (outcome(&net), net.phases(2)),
            ((vec![2, 5, 3, 4], json!("local")), &[Draining, Drained, ShutDown][..])
        );
        net.assert_tunnels_held();
    }
}

#[apply(over_each_igp)]
fn without_a_path_from_the_pce_the_lsp_stays_and_blocks_the_drain() {
    let mut net = delegating();
    net.serve(PCE, pce(|_| Some((Kind::NO_PATH, vec![0; 4]))));
    net.shutdown(2, 3);
    net.await_phase(2, Blocked);
    assert!(net.blockers(2).contains(&Reason::LspsRemain));
    let error = net.tunnel_report(1, "t").last_error.unwrap();
    assert_eq!(error, "a reroute request was discarded: the PCE has no path for it");
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn faults_get_their_errors_and_too_many_end_the_session_but_no_tunnel() {
    let mut net = delegating();
    let reply = |objects: &[(Kind, &[u8])]| {
        objects.iter().fold(Builder::new(4), |it, (kind, body)| it.with(*kind, body)).finish()
    };
    let rp = (Kind::RP, &[0, 0, 0, 0, 0, 0, 9, 9][..]);
    let cases = [
        (vec![0x20, 99, 0, 4], [2, 0]),
        (reply(&[]), [6, 1]),
        (reply(&[rp, (Kind(200, 1), &[0; 4])]), [3, 1]),
        (reply(&[rp, (Kind::NO_PATH, &[0; 4])]), [8, 0]),
    ];
    for (bytes, error) in cases {
        net.server_sends(PCE, &bytes);
        assert_eq!(object(net.server(PCE).heard.last().unwrap(), Kind::ERROR).unwrap()[2..], error);
    }
    for (bytes, reason) in [([0x20, 99, 0, 4], 5), ([0x20, 2, 0, 1], 3)] {
        assert_eq!(session(&net).0, "up");
        net.server_sends(PCE, &bytes);
        assert_eq!(net.server(PCE).heard.last(), Some(&message::close(reason)));
        net.run(seconds(2));
    }
    net.serve(PCE, |_| Vec::new());
    net.run(seconds(125));
    assert!(net.server(PCE).heard.contains(&message::close(2)));
    net.run(seconds(60));
    assert_eq!(session(&net).1.unwrap(), "we told it that the session could not be opened (1/2)");
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn a_pce_may_ask_for_other_timers() {
    let mut net = delegating();
    net.stop_server(PCE);
    net.serve(PCE, |heard| match object(heard, Kind::OPEN) {
        Some([_, 10, 40, _]) => message::keepalive(),
        Some(_) => {
            let refusal = Builder::new(6)
                .with(Kind::ERROR, &[0, 0, 1, 4])
                .with(Kind::OPEN, &[0x20, 10, 40, 0]);
            [message::open(Timers { keepalive: 0, dead: 0 }, 2), refusal.finish()].concat()
        }
        None => Vec::new(),
    });
    net.run(seconds(35));
    let keepalives = net.server(PCE).heard.iter().filter(|it| **it == message::keepalive()).count();
    assert_eq!((session(&net), keepalives), ((json!("up"), None), 4));
}

/// The head end sees only area 1, as far as the border router 2.
fn across_areas() -> Net {
    let mut net = Net::te_five();
    if !net.runs_isis() {
        return net.with_area(json!({"area-id": "0.0.0.1"}), &[(1, 2)], &[1]);
    }
    net.place(1, "level-1", "49.0002");
    net.place(2, "level-all", "49.0002");
    net
}

#[apply(over_each_igp)]
fn an_lsp_across_areas_is_moved_by_the_border_router() {
    let mut net = across_areas();
    net.configure_rsvp(2, json!({"reroute": {"boundary": true}}));
    let mut net = net.converged();
    assert_eq!(net.rsvp(1).database.len(), 2);
    let hop = json!({"address": net.router_id(2), "loose": true});
    net.watched_tunnel(
        (1, 4),
        "t",
        json!({"hop": hop, "expand-loose-hops": false, "boundary-rerouting": true}),
    );
    let lsp = net.tunnel_report(1, "t").lsp;
    net.shutdown(3, 2);
    net.await_phase(3, ShutDown);
    assert_eq!((net.route_of(1, "t"), net.tunnel_report(1, "t").lsp), (vec![2, 5, 3, 4], lsp));
    assert_eq!(net.count_sent(2, |message| matches!(message, Message::PathErr(_))), 0);
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn a_pce_knows_paths_across_areas_that_the_head_end_cannot() {
    let mut net = across_areas();
    net.configure_protocol(
        1,
        json!({"type": "pcep", "name": "main", "pcep": {"pce": {"address": PCE}}}),
    );
    let mut net = net.converged();
    net.tunnel((1, 4), "t", json!({}));
    assert_eq!(
        net.tunnel_report(1, "t").last_error.unwrap(),
        "192.0.2.4 is not in the TE database"
    );
    let [direct, detour] = [&[1, 2, 3, 4][..], &[1, 2, 5, 3, 4]].map(|it| route(&net, it));
    net.serve(
        PCE,
        pce(move |excluded| if excluded.is_empty() { direct.clone() } else { detour.clone() }),
    );
    net.run(seconds(20));
    net.watched_tunnel((1, 4), "t", json!({}));
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    assert_eq!(outcome(&net), (vec![2, 5, 3, 4], json!("pce")));
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn a_pce_that_cannot_look_has_not_said_that_there_is_no_path() {
    let (chain_broken, unavailable) = (vec![1, 0, 0, 0], vec![0, 0, 0, 0, 0, 1, 0, 4, 0, 0, 0, 1]);
    for refusal in [chain_broken, unavailable] {
        let mut net = delegating();
        net.serve(PCE, pce(move |_| Some((Kind::NO_PATH, refusal.clone()))));
        net.shutdown(2, 3);
        net.await_phase(2, ShutDown);
        assert_eq!(outcome(&net), (vec![2, 5, 3, 4], json!("local")));
    }
}

#[apply(over_each_igp)]
fn an_overloaded_pce_is_left_alone_for_as_long_as_it_says() {
    let mut net = delegating();
    let for_a_minute = [0, 0, 2, 1, 0, 2, 0, 4, 0, 0, 0, 60];
    net.server_sends(PCE, &Builder::new(5).with(Kind::NOTIFICATION, &for_a_minute).finish());
    net.shutdown(2, 3);
    net.await_phase(2, ShutDown);
    assert_eq!(outcome(&net).1, "local");
    net.run(seconds(60));
    net.restore(2);
    net.come_to_rest();
    assert_eq!(outcome(&net), (vec![2, 3, 4], json!("pce")));
}

#[apply(over_each_igp)]
fn a_path_that_names_an_excluded_router_after_a_loose_hop_is_not_taken() {
    let mut net = delegating();
    let mut hops = [2, 6, 4].map(|it| message::subobject(LinkEnd::Address(net.router_id(it).0), 0));
    hops.iter_mut().for_each(|hop| hop[0] |= 0x80);
    net.serve(PCE, pce(move |_| Some((Kind::ERO, hops.concat()))));
    net.tunnel((1, 4), "u", json!({"exclude": net.router_id(6)}));
    assert_eq!(json!(net.tunnel_report(1, "u").computed_by), "local");
}
