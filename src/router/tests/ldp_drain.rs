//! Graceful shutdown of LDP's adjacencies (draft-boutros-mpls-ldp-gs-adj-01).

use serde_json::json;

use super::net::ldp::{EVERYTHING, LDP, unsynchronized, without_the_draft};
use super::net::{Net, apply, over_each_igp, seconds};
use crate::drain::EndedBy::{self, Timer};
use crate::drain::state::Phase::*;
use crate::drain::state::{Load, Reason};
use crate::platform::fabric::Fate;
use crate::protocols::ldp::codec::GracefulShutdown::{Acknowledgement, Request};
use crate::protocols::ldp::codec::{Capability, Message, Notification, Status, TlvType};
use crate::protocols::ldp::state::AdjacencyStatus::{Shut, ShutByNeighbor, Up};
use crate::protocols::ldp::state::Stage;
use crate::protocols::ospf::codec::Cost;

const ACKNOWLEDGED: Option<EndedBy> = Some(EndedBy::Acknowledgement);
const CAPABILITY: TlvType = TlvType(0x05f4);
const ONLY_IP: [bool; 3] = [false, false, true];

/// Two routers, with eth1 and eth2 between them.
fn pair() -> Net {
    Net::labelled(2, &[(1, 2), (1, 2)])
}

#[apply(over_each_igp)]
fn one_of_two_links_loses_its_labels_and_keeps_its_ip_with_no_lsa_and_the_same_session() {
    for (net, a, b, links) in
        [(pair(), 1, 2, ["eth1", "eth2"]), (Net::parallel(), 2, 3, ["eth2", "eth3"])]
    {
        let mut net = net.converged();
        assert_eq!(links.map(|link| net.loads(a, link)), [EVERYTHING; 2]);
        [a, b].into_iter().for_each(|router| _ = net.take_originated(router));

        net.drain_ldp(a, links[0]);
        net.await_phase(a, Drained);
        // Longer than any hold time.
        net.run(seconds(200));
        assert_eq!(
            (net.phases(a), net.endings(a)),
            (&[Draining, Drained][..], vec![(1, ACKNOWLEDGED)])
        );
        assert_eq!(net.report(a, "work").unwrap().interface[0].traffic, Some(Load::Quiet));
        assert_eq!(links.map(|link| net.loads(a, link)), [ONLY_IP, EVERYTHING]);
        assert_eq!(net.state(b).neighbor_requests.len(), 1);

        net.restore(a);
        assert_eq!(links.map(|link| net.loads(a, link)), [EVERYTHING; 2]);
        assert_eq!([a, b].map(|router| net.take_originated(router)), [0, 0]);
        assert_eq!((net.state(b).neighbor_requests.len(), net.traps(a).len()), (0, 0));
        net.assert_session_held(a, b);
        net.assert_labels_held();
    }
}

#[apply(over_each_igp)]
fn the_control_loses_labelled_probes_when_ldp_is_just_taken_off_the_link() {
    let mut net = pair().converged();
    net.delete(1, &format!("{LDP}/discovery/interfaces/interface=eth1"));
    net.run(seconds(5));
    assert!(net.probes().lost > 0);
}

#[apply(over_each_igp)]
fn the_initiator_asks_only_once_it_has_stopped_sending_and_stops_accepting_last() {
    let mut net = pair().converged();
    net.stall_platform(1);
    net.drain_ldp(1, "eth1");
    net.run(seconds(30));
    assert_eq!(
        (net.source(1, "eth1").stage, net.hello_times(1, "eth1", Some(Request))),
        (Some(Stage::Diverting), vec![])
    );
    assert!(net.blockers(1).contains(&Reason::RoutesRemain));

    net.resume_platform();
    net.run(seconds(2));
    assert_eq!(
        (net.endings(1), net.source(1, "eth1").accepts_labels),
        (vec![(1, ACKNOWLEDGED)], Some(true))
    );
    net.await_phase(1, Drained);
    assert_eq!(net.source(1, "eth1").accepts_labels, Some(false));
    let asked = net.hello_times(1, "eth1", Some(Request))[0];
    assert!(net.hello_times(1, "eth1", None).iter().all(|&time| time <= asked));
    net.assert_labels_held();
}

#[apply(over_each_igp)]
fn the_receiver_acknowledges_only_once_it_has_stopped_sending_and_goes_on_with_its_hellos() {
    let timer = json!({"global": {"graceful-shutdown": {"timer": 60}}});
    let mut net = pair().with_ldp(1, timer).converged();
    net.stall_platform(2);
    net.drain_ldp(1, "eth1");
    net.run(seconds(10));
    assert_eq!((net.endings(1), net.phases(1)), (vec![(2, None)], &[Draining][..]));

    // Step 5: it comes while the timer runs.
    net.resume_platform();
    net.run(seconds(10));
    assert_eq!(
        (net.endings(1), net.statuses(2, "eth1")),
        (vec![(2, ACKNOWLEDGED)], vec![ShutByNeighbor])
    );
    assert!(net.now - *net.hello_times(2, "eth1", None).last().unwrap() <= seconds(1));
    net.assert_labels_held();
}

#[apply(over_each_igp)]
fn a_lost_request_or_acknowledgement_is_made_good_by_the_second_request() {
    for lost in [Request, Acknowledgement] {
        let mut net = pair().converged();
        net.lose(1, lost);
        net.drain_ldp(1, "eth1");
        net.await_phase(1, Drained);
        let times = net.hello_times(1, "eth1", Some(Request));
        assert_eq!((net.endings(1), times[1] - times[0]), (vec![(2, ACKNOWLEDGED)], seconds(1)));
        net.assert_labels_held();
    }
}

#[apply(over_each_igp)]
fn with_every_request_or_acknowledgement_lost_the_timer_ends_it_after_n_requests() {
    let cases = [(json!({}), 2, 4), (json!({"requests": 3, "timer": 20}), 3, 20)];
    for (lost, (policy, requests, timer)) in
        [Request, Acknowledgement].into_iter().flat_map(|it| cases.clone().map(|case| (it, case)))
    {
        let mut net =
            pair().with_ldp(1, json!({"global": {"graceful-shutdown": policy}})).converged();
        net.lose(usize::MAX, lost);
        net.drain_ldp(1, "eth1");
        net.run_until("the timer", |net| net.endings(1) == [(requests, Some(Timer))]);
        let times = net.hello_times(1, "eth1", Some(Request));
        assert_eq!(
            (times.len(), (net.now - times[times.len() - 1]).as_secs()),
            (requests.into(), timer)
        );
        net.await_phase(1, Drained);
        assert_eq!(net.phases(1), [Draining, Drained]);
        net.assert_session_held(1, 2);
        net.assert_labels_held();
    }
}

#[apply(over_each_igp)]
fn labelled_packets_are_accepted_for_as_long_as_they_come() {
    let mut net = pair().with_ldp(2, without_the_draft()).converged();
    net.stall_platform(2);
    net.drain_ldp(1, "eth1");
    net.run(seconds(40));
    assert_eq!(
        (net.endings(1), net.blockers(1)),
        (vec![(2, Some(Timer))], vec![Reason::TrafficRemains])
    );
    net.resume_platform();
    net.await_phase(1, Drained);
    assert_eq!(net.source(1, "eth1").accepts_labels, Some(false));
    net.assert_labels_held();
}

#[apply(over_each_igp)]
fn a_request_for_an_adjacency_that_does_not_exist_is_acknowledged() {
    let mut net = pair();
    net.delete(1, &format!("{LDP}/discovery/interfaces/interface=eth1"));
    let mut net = net.converged();
    assert_eq!(net.statuses(2, "eth1"), []);
    net.inject_hello((1, 2), &[Request]);
    assert_eq!(net.hello_times(2, "eth1", Some(Acknowledgement)).len(), 1);
    assert_eq!((net.statuses(2, "eth1"), net.loads(2, "eth1")[1]), (vec![ShutByNeighbor], false));
}

#[apply(over_each_igp)]
fn an_acknowledgement_that_was_not_asked_for_is_ignored() {
    let mut net = pair().converged();
    net.inject_hello((2, 1), &[Acknowledgement]);
    assert_eq!((net.statuses(1, "eth1"), net.loads(1, "eth1")), (vec![Up], EVERYTHING));

    // Nor does one count that comes just before the request.
    net.stall_platform(1);
    net.drain_ldp(1, "eth1");
    net.run(seconds(2));
    net.inject_hello((2, 1), &[Acknowledgement]);
    net.lose(usize::MAX, Request);
    net.resume_platform();
    net.await_phase(1, Drained);
    assert_eq!(net.endings(1), [(2, Some(Timer))]);
}

#[apply(over_each_igp)]
fn only_the_first_shutdown_tlv_of_a_hello_counts() {
    for (tlvs, status, answers) in
        [([Acknowledgement, Request], Up, 0), ([Request, Acknowledgement], ShutByNeighbor, 1)]
    {
        let mut net = pair().converged();
        net.set_hello_wire(|sent| sent.from != 1);
        net.inject_hello((1, 2), &tlvs);
        assert_eq!(net.statuses(2, "eth1"), [status]);
        assert_eq!(net.hello_times(2, "eth1", Some(Acknowledgement)).len(), answers);
    }
}

#[apply(over_each_igp)]
fn both_ends_may_start_at_once_and_the_link_returns_only_when_both_have_restored_it() {
    for (lost, ending) in [(0, (1, ACKNOWLEDGED)), (usize::MAX, (2, Some(Timer)))] {
        let mut net = pair().converged();
        net.lose(lost, Acknowledgement);
        (1..=2).for_each(|router| net.drain_ldp(router, "eth1"));
        (1..=2).for_each(|router| net.await_phase(router, Drained));
        assert_eq!([net.endings(1), net.endings(2)], [[ending], [ending]]);
        net.restore(1);
        net.run(seconds(20));
        assert_eq!(
            (net.statuses(1, "eth1"), net.loads(1, "eth1")),
            (vec![ShutByNeighbor], ONLY_IP)
        );
        net.restore(2);
        assert_eq!(net.loads(1, "eth1"), EVERYTHING);
        net.assert_session_held(1, 2);
        net.assert_labels_held();
    }
}

#[apply(over_each_igp)]
fn each_neighbor_on_a_shared_link_ends_in_its_own_way_and_the_others_keep_theirs() {
    let net = Net::labelled(3, &[(1, 2), (2, 3), (3, 1)]).with_shared_link(&[1, 2, 3]);
    let mut net = net.with_ldp(3, without_the_draft());
    for (a, b) in [(1, 2), (2, 1), (1, 3), (3, 1), (2, 3), (3, 2)] {
        net.add_static(
            a,
            &format!("192.0.2.{b}/32"),
            &[&format!("10.9.0.{b}"), &net.address(b, a).to_string()],
        );
    }
    let mut net = net.converged();
    assert_eq!(net.loads(1, "eth9"), EVERYTHING);
    net.drain_ldp(1, "eth9");
    net.await_phase(1, Drained);
    assert_eq!(net.endings(1), [(1, ACKNOWLEDGED), (2, Some(Timer))]);
    assert_eq!([net.loads(1, "eth9"), net.loads(2, "eth9")], [ONLY_IP, EVERYTHING]);
    assert_eq!(
        [net.statuses(2, "eth9"), net.statuses(3, "eth9")],
        [vec![ShutByNeighbor, Up], vec![Up]]
    );
    net.restore(1);
    assert_eq!(net.loads(1, "eth9"), EVERYTHING);
    net.assert_labels_held();
}

#[apply(over_each_igp)]
fn a_targeted_adjacency_is_shut_in_the_same_way_and_may_be_the_last() {
    let targets = json!([{"adjacent-address": "192.0.2.2"}, {"adjacent-address": "192.0.2.3"}]);
    let mut net = Net::labelled(3, &[(1, 2), (2, 3)])
        .with_ldp(1, json!({"discovery": {"targeted": {"target": targets}}}));
    (2..=3).for_each(|it| {
        net.configure_ldp(
            it,
            json!({"discovery": {"targeted": {"hello-accept": {"enabled": true}}}}),
        )
    });
    let mut net = net.converged();
    net.lose(1, Request);
    net.request(1, json!({"name": "work", "targeted-adjacency": "192.0.2.2"}));
    net.await_phase(1, Drained);
    net.run(seconds(100));
    assert_eq!(
        (net.endings(1), net.statuses(2, "192.0.2.1")),
        (vec![(2, ACKNOWLEDGED)], vec![ShutByNeighbor])
    );
    net.restore(1);
    net.run(seconds(1));
    assert_eq!([net.statuses(1, "192.0.2.2"), net.statuses(2, "192.0.2.1")], [[Up], [Up]]);
    net.assert_session_held(1, 2);

    net.request(1, json!({"name": "work", "targeted-adjacency": ["192.0.2.3", "192.0.2.99"]}));
    net.run(seconds(5));
    assert_eq!(net.blockers(1), [Reason::LastResort, Reason::NotPresent]);
    net.assert_session_held(1, 3);
}

#[apply(over_each_igp)]
fn the_capability_is_advertised_and_withdrawn_and_then_the_timer_ends_a_shutdown() {
    let mut net = pair().with_ldp(2, unsynchronized("eth1")).converged();
    let Message::Initialization(first) = net.take_said(2).remove(0) else { panic!() };
    assert!(first.capabilities.contains(&Capability::new(CAPABILITY, true)));
    assert_eq!(net.peer(1, 2).unwrap().graceful_shutdown, "advertised");

    net.configure_ldp(2, without_the_draft());
    assert_eq!(net.take_said(2), [Message::Capability(vec![Capability::new(CAPABILITY, false)])]);
    net.drain_ldp(1, "eth1");
    net.await_phase(1, Drained);
    assert_eq!(
        (net.endings(1), net.peer(1, 2).unwrap().graceful_shutdown),
        (vec![(0, Some(Timer))], "refused")
    );
    net.restore(1);

    net.configure_ldp(2, json!({"global": {"graceful-shutdown": {"enabled": true}}}));
    net.run(seconds(1));
    net.drain_ldp(1, "eth1");
    net.await_phase(1, Drained);
    assert_eq!(net.endings(1), [(1, ACKNOWLEDGED)]);
    net.assert_session_held(1, 2);
    net.assert_labels_held();
}

#[apply(over_each_igp)]
fn unsupported_capability_stops_the_tlv_if_it_is_about_this_one() {
    for (kind, ending) in
        [(CAPABILITY, (0, Some(Timer))), (TlvType::DYNAMIC_CAPABILITY, (1, ACKNOWLEDGED))]
    {
        let mut net = pair().converged();
        let refusal =
            Notification::returning(Status::UNSUPPORTED_CAPABILITY, &Capability::new(kind, true).0);
        net.say((2, 1), Message::Notification(refusal));
        net.drain_ldp(1, "eth1");
        net.await_phase(1, Drained);
        assert_eq!(
            (net.endings(1), net.hello_times(1, "eth1", Some(Request)).len()),
            (vec![ending], ending.0.into())
        );
        net.assert_session_held(1, 2);
        net.assert_labels_held();
    }
}

#[apply(over_each_igp)]
fn the_code_points_can_be_changed_and_must_then_agree() {
    let other =
        json!({"global": {"graceful-shutdown": {"tlv-type": 0x3f01, "capability-type": 0x3f02}}});
    let mut net = pair().with_ldp(1, other.clone()).converged();
    net.drain_ldp(1, "eth1");
    net.await_phase(1, Drained);
    assert_eq!(net.endings(1), [(2, Some(Timer))]);
    net.restore(1);
    net.configure_ldp(2, other);
    net.drain_ldp(1, "eth1");
    net.await_phase(1, Drained);
    assert_eq!(net.endings(1), [(1, ACKNOWLEDGED)]);
}

#[apply(over_each_igp)]
fn the_adjacency_returns_on_a_restore_at_any_step_and_even_if_the_first_hello_is_lost() {
    for wait in [500, 1100, 2500, 6500, 20_000] {
        let mut net = pair().converged();
        net.lose(usize::MAX, Acknowledgement);
        net.drain_ldp(1, "eth1");
        net.run(std::time::Duration::from_millis(wait));
        let mut is_first = true;
        net.set_hello_wire(move |_| !std::mem::take(&mut is_first));
        net.take_originated(2);
        net.restore(1);
        net.run(seconds(2));
        assert_eq!((net.statuses(2, "eth1"), net.loads(1, "eth1")), (vec![Up], EVERYTHING));
        assert_eq!(net.take_originated(2), 0);
        net.assert_session_held(1, 2);
        net.assert_labels_held();
    }
}

#[apply(over_each_igp)]
fn the_last_adjacency_is_a_last_resort_that_waits_cancels_or_is_forced() {
    let mut net = Net::labelled(3, &[(1, 2), (2, 3), (3, 1)]).converged();
    net.drain_ldp(1, "eth1");
    net.run(seconds(10));
    let blocker = net.report(1, "work").unwrap().blocker.remove(0);
    assert!(
        blocker.message.starts_with("eth1 has the last LDP adjacency with 192.0.2.2"),
        "{blocker:?}"
    );
    net.request(1, json!({"name": "work", "last-resort": "cancel"}));
    net.await_phase(1, Cancelled);
    net.assert_session_held(1, 2);
    net.assert_labels_held();

    net.request(1, json!({"name": "work", "last-resort": "force"}));
    net.await_phase(1, Drained);
    assert_eq!(
        (net.has_session(1, 2), net.traps(1).len(), net.fate(1, 2)),
        (false, 0, Fate::Labelled)
    );
    net.restore(1);
    net.assert_no_loss();
    assert!(net.has_session(1, 2));
}

#[apply(over_each_igp)]
fn the_only_labelled_next_hop_of_a_prefix_is_a_last_resort_until_there_is_another() {
    let mut net = pair();
    net.configure_igp(1, json!({"name": "eth2", "cost": 20}));
    let mut net = net.converged();
    net.drain_ldp(1, "eth1");
    net.run(seconds(10));
    let blocker = net.report(1, "work").unwrap().blocker.remove(0);
    assert!(
        blocker.message.starts_with("eth1 is the only labelled path to 192.0.2.2/32"),
        "{blocker:?}"
    );
    net.configure_igp(1, json!({"name": "eth2", "cost": 10}));
    net.await_phase(1, Drained);
    net.assert_labels_held();
}

#[apply(over_each_igp)]
fn a_receiver_whose_only_next_hop_is_shut_takes_another_link_to_the_same_peer() {
    let mut net = pair();
    net.configure_igp(2, json!({"name": "eth2", "cost": 20}));
    let mut net = net.converged();
    net.drain_ldp(1, "eth1");
    net.await_phase(1, Drained);
    net.assert_labels_held();
}

#[apply(over_each_igp)]
fn a_shut_adjacency_returns_when_the_other_link_fails() {
    let mut net = pair().converged();
    net.drain_ldp(1, "eth1");
    net.await_phase(1, Drained);
    net.execute(0, crate::dataplane::Action::SetAdminUp("eth2".into(), false));
    net.run(seconds(4));
    assert_eq!(
        (net.blockers(1), net.fate(1, 2), net.fate(2, 1)),
        (vec![Reason::LastResort], Fate::Labelled, Fate::Labelled)
    );
}

#[apply(over_each_igp)]
fn of_two_drains_that_need_each_others_link_one_goes_on() {
    // The second comes later, at the same end. Then they come at once, from both ends.
    let mut net = pair().converged();
    net.drain_ldp(1, "eth1");
    net.await_phase(1, Drained);
    net.request(1, json!({"name": "other", "interface": "eth2", "protocol": "mpls-ldp"}));
    net.run(seconds(30));
    assert_eq!(
        (net.phases(1), net.report(1, "other").unwrap().phase),
        (&[Draining, Drained][..], Blocked)
    );
    net.assert_labels_held();

    let mut net = pair().converged();
    net.drain_ldp(1, "eth1");
    net.drain_ldp(2, "eth2");
    net.run(seconds(30));
    assert_eq!([net.phases(1), net.phases(2)], [[Draining, Blocked], [Draining, Drained]]);
    net.assert_session_held(1, 2);
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn a_restart_at_either_end_leaves_the_adjacency_shut_and_the_cost_normal() {
    for restarted in [1, 2] {
        let mut net = pair().converged();
        net.drain_ldp(1, "eth1");
        net.await_phase(1, Drained);
        net.run(seconds(1));
        let (plain, before) = (net.hello_times(1, "eth1", None), net.counters(1, "eth1"));
        net.kill(restarted);
        net.run(seconds(5));
        net.boot(restarted);
        net.run(seconds(20));
        let after = net.counters(1, "eth1");
        assert_eq!(
            (after.in_labelled, after.out_labelled),
            (before.in_labelled, before.out_labelled)
        );
        assert_eq!(
            (net.hello_times(1, "eth1", None), net.phases(1).last()),
            (plain, Some(&Drained))
        );
        assert_eq!([net.statuses(1, "eth1"), net.statuses(2, "eth1")], [[Shut], [ShutByNeighbor]]);
        assert_eq!([net.costs_seen_by(1, 1, 2), net.costs_seen_by(1, 2, 1)], [[Cost(10); 2]; 2]);
    }
}

#[apply(over_each_igp)]
fn a_trickle_within_the_threshold_is_still_accepted() {
    let mut net = pair().with_ldp(2, without_the_draft());
    net.configure(1, json!({"graceful-shutdown": {"policy": {"traffic-threshold": 100_000}}}));
    let mut net = net.converged();
    net.stall_platform(2);
    net.drain_ldp(1, "eth1");
    net.await_phase(1, Drained);
    net.run(seconds(10));
    net.assert_labels_held();
}

#[apply(over_each_igp)]
fn an_adjacency_that_both_ends_have_shut_returns_when_the_other_link_fails() {
    let mut net = pair().converged();
    (1..=2).for_each(|router| net.drain_ldp(router, "eth1"));
    (1..=2).for_each(|router| net.await_phase(router, Drained));
    net.run(seconds(10));
    net.execute(0, crate::dataplane::Action::SetAdminUp("eth2".into(), false));
    net.run(seconds(20));
    assert_eq!([net.blockers(1)[0], net.blockers(2)[0]], [Reason::LastResort; 2]);
    assert_eq!([net.fate(1, 2), net.fate(2, 1)], [Fate::Labelled; 2]);
}
