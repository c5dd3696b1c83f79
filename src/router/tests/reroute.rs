//! Reroute requests: who acts on them, and what happens when nobody does (RFC 5710).

use serde_json::json;

use super::net::mpls::{GIGABIT, RSVP};
use super::net::{Net, apply, over_each_igp, seconds};
use crate::drain::LspStatus::{Moved, Remaining, Removed};
use crate::drain::state::{Phase, PortStatus, Reason};
use crate::protocols::rsvp::codec::{
    ErrorCode, ErrorSpec, ExplicitHop, Frame, InterfaceTlv, Message, Path, PathErr,
};
use crate::protocols::rsvp::state::TunnelStatus;
use crate::topology::{LinkEnd, TeMetric};

/// RFC 8379 figure 8: the tunnel needs 10 Gbit/s, and the way round has 1.
fn figure_8() -> Net {
    let mut net = Net::te_five();
    [(2, 5), (5, 3)]
        .into_iter()
        .for_each(|(a, b)| net.configure_te_link(a, b, json!({"bandwidth": GIGABIT})));
    let mut net = net.converged();
    net.watched_tunnel((1, 4), "big", json!({"bandwidth": 10 * GIGABIT}));
    net
}

fn shut_link(net: &mut Net, last_resort: &str) {
    net.request(2, json!({"name": "work", "interface": "eth2", "last-resort": last_resort}));
}

fn last_path(net: &Net, router: usize) -> Path {
    let path = net.mpls.sent.iter().rev().find_map(|sent| match &sent.frame.message {
        Message::Path(path) if sent.from == router => Some(Path::clone(path)),
        _ => None,
    });
    path.unwrap()
}

#[apply(over_each_igp)]
fn without_another_path_wait_blocks_names_the_lsp_and_goes_on_when_there_is_one() {
    let mut net = figure_8();
    let first = net.tunnel_report(1, "big").lsp.unwrap();
    shut_link(&mut net, "wait");
    net.await_phase(2, Phase::Blocked);
    net.run(seconds(60));
    let blockers = net.report(2, "work").unwrap().blocker;
    let blocker = blockers.iter().find(|it| it.reason == Reason::LspsRemain).unwrap();
    assert!(blocker.message.starts_with(&format!("the LSP \"big\" ({first}) has not moved")));
    assert_eq!(
        (net.listed_lsps(2), net.port(2, 3)),
        (vec![("big".into(), Remaining)], PortStatus::Up)
    );
    let report = net.tunnel_report(1, "big");
    assert!(report.lsp == Some(first) && report.last_error.unwrap().contains("was discarded"));

    // As the figure's controller does, relax the constraint.
    net.tunnel((1, 4), "big", json!({"bandwidth": GIGABIT}));
    net.await_phase(2, Phase::ShutDown);
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn without_another_path_cancel_restores() {
    let mut net = figure_8();
    shut_link(&mut net, "cancel");
    net.await_phase(2, Phase::Cancelled);
    net.run(seconds(5));
    assert_eq!(
        (net.blockers(2), net.edge(2, 3).te_metric),
        (vec![Reason::LspsRemain], Some(TeMetric(10)))
    );
    assert_eq!((net.cost(2, 3).unwrap().0, net.tunnel_report(1, "big").moves), (10, 0));
    net.assert_tunnels_held();
    net.kill(2);
    net.boot(2);
    assert_eq!(net.blockers(2), [Reason::LspsRemain]);
}

#[apply(over_each_igp)]
fn without_another_path_force_removes_the_lsp_after_the_timeout() {
    for has_flag in [true, false] {
        let mut net = figure_8();
        net.configure_te_link(1, 2, json!({"path-state-removed": has_flag}));
        shut_link(&mut net, "force");
        net.await_phase(2, Phase::ShutDown);

        let errors = net.path_errors(2);
        let (asked, (removed, error)) = (errors[0].0, errors[errors.len() - 1]);
        assert_eq!((removed - asked, error.code), (seconds(10), ErrorCode::SERVICE_PREEMPTED));
        assert_eq!(error.is_state_removed, has_flag);
        assert_eq!(
            net.count_sent(2, |it| matches!(it, Message::ResvTear(_))),
            usize::from(!has_flag)
        );
        assert_eq!(net.count_sent(2, |it| matches!(it, Message::PathTear(_))), 1);
        assert_eq!(net.listed_lsps(2), [("big".into(), Removed)]);
        assert_eq!(net.tunnel_report(1, "big").status, TunnelStatus::Down);
        assert!(!net.phases(2).contains(&Phase::Blocked));
        net.assert_nothing_left_over();
    }
}

#[apply(over_each_igp)]
fn the_timeout_ends_with_a_path_tear_a_new_route_or_the_state() {
    let by_tear = |net: &mut Net| net.delete(1, &format!("{RSVP}/tunnels"));
    let by_route = |net: &mut Net| {
        let mut path = last_path(net, 1);
        let detour =
            [(2, 1), (5, 2), (3, 5), (4, 3)].map(|(a, b)| LinkEnd::Address(net.address(a, b)));
        path.route = detour.map(ExplicitHop::strict).into();
        let rerouted = Frame::from(Message::Path(path.into())).to_packet(true);
        net.inject_rsvp(1, 2, rerouted.encode());
        net.set_rsvp_wire(move |from, packet| {
            if (from, packet.message_type) == (1, rerouted.message_type) {
                *packet = rerouted.clone();
            }
            true
        });
    };
    let by_expiry = |net: &mut Net| net.set_rsvp_wire(|from, _| from != 1);
    let answers: [&dyn Fn(&mut Net); 3] = [&by_tear, &by_route, &by_expiry];
    for (answer, status) in answers.into_iter().zip([Moved, Moved, Removed]) {
        let quick = json!({"refresh-interval": 1000, "hello": {"enabled": false}});
        let mut net = Net::te_five().with_rsvp_everywhere(quick).converged();
        let pinned = [net.address(2, 1), net.address(3, 2)].map(|it| json!({"address": it}));
        net.tunnel((1, 4), "t", json!({"hop": pinned}));
        shut_link(&mut net, "force");
        net.run_until("the request", |net| !net.path_errors(2).is_empty());
        answer(&mut net);
        net.await_phase(2, Phase::ShutDown);
        let listed = net.listed_lsps(2);
        net.run(seconds(15));
        assert!(net.path_errors(2).iter().all(|(_, it)| it.code != ErrorCode::SERVICE_PREEMPTED));
        assert_eq!(listed, [("t".into(), status)]);
    }
}

#[apply(over_each_igp)]
fn a_new_tunnel_is_refused_and_a_known_one_is_let_through_if_policy_allows() {
    for admits in [true, false] {
        let policy = json!({"reroute": {"admit-known-tunnels": admits, "avoid-time": 1000}});
        let mut net = Net::te(3, &[(1, 2), (2, 3)]).with_rsvp_everywhere(policy).converged();
        net.watched_tunnel((1, 3), "known", json!({}));
        net.watched_tunnel((3, 1), "known", json!({}));
        net.drain(2, 3);
        net.run(seconds(20));
        for ends @ (head, _) in [(1, 3), (3, 1)] {
            net.tunnel(ends, "new", json!({}));
            net.tunnel(ends, "known", json!({"setup-priority": 6}));
            net.run(seconds(3));
            assert_eq!(net.tunnel_report(head, "known").moves, u32::from(admits));
            assert_eq!(net.tunnel_report(head, "new").status, TunnelStatus::Down);
        }
        let mut refusals =
            net.path_errors(2).into_iter().filter(|(_, it)| it.is_state_removed).peekable();
        assert!(
            refusals.peek().is_some()
                && refusals.all(|(_, it)| it.code == ErrorCode::LINK_MAINTENANCE)
        );
        net.assert_tunnels_held();
    }
}

/// The IGP knows nothing here, as with a request from another area.
#[apply(over_each_igp)]
fn the_head_end_avoids_what_the_address_names_whatever_the_code_for_a_set_time() {
    let codes = [ErrorCode::LINK_MAINTENANCE, ErrorCode::NODE_MAINTENANCE, ErrorCode(34, 40_000)];
    // 1-2-3-6 is the shortest. Round link 2-3 there is 4, and round router 3 only 5 and 7.
    let mut net = Net::te(7, &[(1, 2), (2, 3), (3, 6), (2, 4), (4, 3), (2, 5), (5, 7), (7, 6)]);
    net.configure_te_link(2, 5, json!({"te-metric": 30}));
    let mut net = net.converged();
    net.stop_probes();
    net.watched_tunnel((1, 6), "t", json!({}));
    let (router, link) = (net.router_id(3).0, net.address(3, 2));
    let by_tlv = vec![InterfaceTlv::Link(LinkEnd::Address(link))];
    let forms = codes
        .into_iter()
        .flat_map(|code| [(code, router, vec![], 5), (code, router, by_tlv.clone(), 4)]);
    let plain = [(codes[0], link, vec![], 4), (codes[1], link, vec![], 5)];
    for (code, node, tlvs, way) in forms.chain(plain) {
        let (lsp, error) =
            (last_path(&net, 1).lsp, ErrorSpec { node, code, is_state_removed: false, tlvs });
        let request = Message::PathErr(PathErr { lsp, error, traffic: None, others: Vec::new() });
        net.inject_rsvp(3, 2, Frame::from(request).to_packet(true).encode());
        net.run(seconds(9));
        assert_eq!(net.route_of(1, "t")[1], way, "{code} at {node}");
        net.run(seconds(6));
        assert_eq!(net.route_of(1, "t"), [2, 3, 6]);
    }
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn a_request_may_have_the_reroute_code_or_the_plain_form() {
    let mut net = Net::te_five();
    net.configure_rsvp(2, json!({"reroute": {"error-code": "reroute", "link-format": "plain"}}));
    let mut net = net.converged();
    net.watched_tunnel((1, 4), "t", json!({}));
    net.shutdown(2, 3);
    net.await_phase(2, Phase::ShutDown);
    let (node, code) = (net.address(2, 3), ErrorCode::REROUTE);
    assert_eq!(
        *net.path_errors(2)[0].1,
        ErrorSpec { node, code, is_state_removed: false, tlvs: vec![] }
    );
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn a_lost_request_is_sent_again_before_it_is_repeated() {
    let mut net = Net::te_five().converged();
    net.watched_tunnel((1, 4), "t", json!({}));
    let mut is_first = true;
    net.set_rsvp_wire(move |_, packet| packet.message_type != 3 || !std::mem::take(&mut is_first));
    net.shutdown(2, 3);
    net.await_phase(2, Phase::ShutDown);
    let errors = net.path_errors(2);
    assert_eq!((errors.len(), errors[1].0 - errors[0].0), (2, seconds(1) / 2));
}

#[apply(over_each_igp)]
fn a_new_label_reaches_a_neighbor_that_acknowledges_nothing_before_the_old_one_goes() {
    let mut net = Net::te_five();
    net.configure_te_link(1, 2, json!({"refresh-reduction": false}));
    net.configure_rsvp(2, json!({"reroute": {"local-repair": true}}));
    let mut net = net.converged();
    net.watched_tunnel((1, 4), "t", json!({}));
    let label = net.rsvp(2).lsps[0].inputs[0].label;
    let mut is_first = true;
    net.set_rsvp_wire(move |_, packet| packet.message_type != 2 || !std::mem::take(&mut is_first));
    net.request(2, json!({"name": "work", "labels": {"interface": "eth1", "label": label}}));
    net.await_phase(2, Phase::Drained);
    net.assert_tunnels_held();
}

/// Router 2 finds the way from itself on. Says whether the head end had to move the tunnel.
fn is_left_to_the_head(
    policy: serde_json::Value,
    tunnel: serde_json::Value,
    drainer: usize,
) -> bool {
    let mut net = Net::te_five().with_rsvp_everywhere(json!({"reroute": {"reoptimize": false}}));
    net.configure_rsvp(2, json!({"reroute": policy}));
    let mut net = net.converged();
    net.tunnel(
        (1, 4),
        "t",
        json!({"hop": {"address": net.router_id(2), "loose": true}, "expand-loose-hops": false}),
    );
    net.watched_tunnel((1, 4), "t", tunnel);
    let before = net.tunnel_report(1, "t").lsp;
    net.shutdown(drainer, 5 - drainer);
    net.await_phase(drainer, Phase::ShutDown);
    assert_eq!(net.route_of(1, "t"), [2, 5, 3, 4]);
    net.assert_tunnels_held();
    net.assert_nothing_left_over();
    net.tunnel_report(1, "t").lsp != before
}

#[apply(over_each_igp)]
fn a_loose_hop_is_repaired_locally_only_where_policy_and_the_route_allow() {
    for drainer in [2, 3] {
        let repairing = json!({"local-repair": true});
        assert!(!is_left_to_the_head(repairing.clone(), json!({}), drainer));
        assert!(is_left_to_the_head(json!({}), json!({}), drainer));
        assert!(is_left_to_the_head(repairing, json!({"expand-loose-hops": true}), drainer));
    }
}

#[apply(over_each_igp)]
fn a_boundary_router_reroutes_an_lsp_that_asks_for_that() {
    let (boundary, asking) = (json!({"boundary": true}), json!({"boundary-rerouting": true}));
    assert!(!is_left_to_the_head(boundary.clone(), asking.clone(), 3));
    assert!(is_left_to_the_head(boundary, json!({}), 3));
    assert!(is_left_to_the_head(json!({}), asking, 3));
}

#[apply(over_each_igp)]
fn a_router_whose_repairs_fail_leaves_it_to_the_head_end() {
    let mut net = Net::te_five();
    net.configure_rsvp(2, json!({"reroute": {"local-repair": true, "admit-known-tunnels": false}}));
    net.configure_rsvp(1, json!({"reroute": {"reoptimize": false}}));
    let mut net = net.converged();
    let loose = json!({"address": net.router_id(2), "loose": true});
    net.watched_tunnel((1, 4), "t", json!({"hop": loose, "expand-loose-hops": false}));
    let lsp = last_path(&net, 1).lsp;
    net.take_mpls_away(5);
    net.shutdown(2, 3);
    net.run(seconds(100));
    let is_repair = |it: &Message| matches!(it, Message::Path(path) if path.lsp == lsp && path.route.len() == 4);
    assert_eq!(net.count_sent(2, is_repair), 3);
    assert_eq!(net.path_errors(2)[0].1.code, ErrorCode::LINK_MAINTENANCE);
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn what_was_just_restored_is_the_way_round_the_next_drain() {
    let policy = json!({"reroute": {"avoid-time": 600_000}});
    let mut net = Net::te_five().with_rsvp_everywhere(policy).converged();
    net.watched_tunnel((1, 4), "t", json!({}));
    for far in [3, 5, 3] {
        let interface = net.interface(2, far);
        net.request(2, json!({"name": "work", "interface": interface, "last-resort": "force"}));
        net.await_phase(2, Phase::ShutDown);
        assert!(net.listed_lsps(2).iter().all(|(_, status)| *status == Moved));
        net.restore(2);
        net.forget_phases(2);
    }
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn a_tunnel_whose_change_cannot_be_met_still_moves_as_it_is() {
    let mut net = Net::te_five().converged();
    net.watched_tunnel((1, 4), "t", json!({"bandwidth": GIGABIT}));
    net.tunnel((1, 4), "t", json!({"bandwidth": 20 * GIGABIT}));
    shut_link(&mut net, "cancel");
    net.await_phase(2, Phase::ShutDown);
    assert_eq!(u64::from(net.te_link(5, "eth2").reserved_bandwidth), GIGABIT);
    assert!(net.tunnel_report(1, "t").last_error.unwrap().contains("no path"));
    net.assert_tunnels_held();
}

#[apply(over_each_igp)]
fn an_lsp_that_keeps_coming_back_is_asked_ever_more_slowly_and_never_called_moved() {
    let mut net = Net::te_five().converged();
    let loose = json!({"address": net.router_id(3), "loose": true});
    net.watched_tunnel((1, 4), "t", json!({"hop": loose, "expand-loose-hops": false}));
    net.drain(3, 4);
    net.run(seconds(80));
    assert_eq!(net.listed_lsps(3), [("t".into(), Remaining)]);
    assert!((2..=6).contains(&net.tunnel_report(1, "t").moves));
    net.assert_tunnels_held();
}
