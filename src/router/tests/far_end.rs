//! The other end of a drained link: one that follows, and one that does not.

use std::net::Ipv4Addr;

use serde_json::json;

use super::net::{Net, apply, over_each_igp, seconds};
use crate::drain::FarEnd;
use crate::drain::state::Phase::*;
use crate::drain::state::{PortStatus, Reason};
use crate::protocols::ospf::Version::V2;
use crate::protocols::ospf::codec::{
    Age, Cost, ExtendedLink, InterfaceIds, Kind, LinkType, Lsa, LsaBody, Options, Sequence,
};

const NORMAL: Cost = Cost(10);

#[apply(over_each_igp)]
fn only_the_drained_one_of_two_parallel_links_changes_cost() {
    let mut net = Net::new(2, &[(1, 2), (1, 2)]).converged();
    net.request(1, json!({"name": "work", "interface": "eth2", "mode": "drain-only"}));
    net.await_phase(1, Drained);
    assert_eq!(net.costs_seen_by(1, 2, 1), [NORMAL, Cost::MAX]);
    let asked = net.state(2).neighbor_requests;
    assert_eq!(
        (asked.len(), asked[0].interface.as_str(), asked[0].neighbor),
        (1, "eth2", net.router_id(1))
    );
    net.restore(1);
    assert_eq!(net.costs_seen_by(1, 2, 1), [NORMAL, NORMAL]);
    net.assert_no_loss();
}

#[test]
fn the_sub_tlv_is_withdrawn_first_and_the_lsa_flushed_afterwards() {
    let mut net = Net::new(2, &[(1, 2), (1, 2)]).converged();
    net.drain(1, 2);
    net.await_phase(1, Drained);
    net.restore(1);
    net.run(seconds(5));
    let mut sent: Vec<_> = (net.take_lsas(1).into_iter())
        .filter_map(|lsa| match lsa.body {
            LsaBody::ExtendedLink(link) => {
                Some((link.graceful_shutdown, lsa.header.age == Age::MAX))
            }
            _ => None,
        })
        .collect();
    sent.dedup();
    assert_eq!(sent, [(true, false), (false, false), (false, true)]);
    assert_eq!(net.ospf(2).database.len(), 2);
}

/// Router 2 of two with parallel links, once router 1 has stopped and a test speaks in its name.
struct Scripted {
    net: Net,
    sequence: Sequence,
}

impl Scripted {
    fn new() -> Self {
        // A step would wait for an acknowledgment that no one sends.
        let at_once = json!({"loop-free": {"enabled": false}});
        let mut net = Net::new(2, &[(1, 2), (1, 2)]).with_policy(&at_once);
        for router in [1, 2] {
            net.configure_ospf(router, json!([{"name": "eth1", "dead-interval": 99}, {"name": "eth2", "dead-interval": 99}]));
        }
        let mut net = net.converged();
        net.kill(1);
        Self { net, sequence: Sequence::INITIAL }
    }

    /// A request that does not say which link it means.
    fn link(&self) -> ExtendedLink {
        ExtendedLink {
            link_type: LinkType::POINT_TO_POINT,
            link_id: self.net.router_id(2).0,
            link_data: Ipv4Addr::new(0, 0, 0, 7),
            graceful_shutdown: true,
            remote_address: None,
            interface_ids: None,
            input_costs: Vec::new(),
        }
    }

    /// The costs of router 2's links once it has heard this.
    fn hears(&mut self, opaque_id: u32, link: &ExtendedLink, age: Age) -> Vec<Cost> {
        self.sequence = self.sequence.next();
        let id = V2.lsa_id(Kind::Extended, self.net.router_id(1), opaque_id);
        let mut lsa =
            Lsa::new(V2, id, Options::EXTERNAL, self.sequence, LsaBody::ExtendedLink(link.clone()));
        lsa.header.age = age;
        self.net.inject_lsas(1, 2, &[lsa]);
        self.net.run(seconds(2));
        self.net.costs_seen_by(2, 2, 1)
    }
}

#[test]
fn the_far_end_finds_the_link_by_any_of_three_means() {
    let mut far_end = Scripted::new();
    let link = far_end.link();
    let by_remote_address =
        ExtendedLink { remote_address: Some(far_end.net.address(2, 1)), ..link.clone() };
    assert_eq!(far_end.hears(1, &by_remote_address, Age(1)), [Cost::MAX, NORMAL]);
    let by_interface_id =
        ExtendedLink { interface_ids: Some(InterfaceIds { local: 7, remote: 2 }), ..link.clone() };
    assert_eq!(far_end.hears(1, &by_interface_id, Age(1)), [NORMAL, Cost::MAX]);
    let by_link_data = ExtendedLink { link_data: far_end.net.address(1, 2), ..link.clone() };
    assert_eq!(far_end.hears(1, &by_link_data, Age(1)), [Cost::MAX, NORMAL]);
    assert_eq!(far_end.hears(1, &link, Age(1)), [NORMAL, NORMAL]);
    let for_another_router = ExtendedLink { link_id: Ipv4Addr::new(192, 0, 2, 99), ..by_link_data };
    assert_eq!(far_end.hears(1, &for_another_router, Age(1)), [NORMAL, NORMAL]);
}

#[test]
fn the_far_end_restores_its_cost_when_the_sub_tlv_goes_or_the_lsa_is_flushed() {
    let mut far_end = Scripted::new();
    let link = ExtendedLink { link_data: far_end.net.address(1, 2), ..far_end.link() };
    assert_eq!(far_end.hears(5, &link, Age(1)), [Cost::MAX, NORMAL]);
    assert_eq!(
        far_end.hears(5, &ExtendedLink { graceful_shutdown: false, ..link.clone() }, Age(1)),
        [NORMAL, NORMAL]
    );
    assert_eq!(far_end.hears(5, &link, Age(1)), [Cost::MAX, NORMAL]);
    assert_eq!(far_end.hears(5, &link, Age::MAX), [NORMAL, NORMAL]);
}

#[test]
fn of_two_lsas_for_one_link_the_lower_opaque_id_counts() {
    let mut far_end = Scripted::new();
    let link = ExtendedLink { link_data: far_end.net.address(1, 2), ..far_end.link() };
    assert_eq!(far_end.hears(5, &link, Age(1)), [Cost::MAX, NORMAL]);
    assert_eq!(
        far_end.hears(4, &ExtendedLink { graceful_shutdown: false, ..link.clone() }, Age(1)),
        [NORMAL, NORMAL]
    );
}

#[apply(over_each_igp)]
fn both_ends_may_drain_one_link() {
    let mut net = Net::five().converged();
    net.drain(2, 3);
    net.drain(3, 2);
    net.await_phase(2, Drained);
    net.restore(2);
    assert_eq!(net.cost(2, 3), Some(Cost::MAX));
    net.restore(3);
    assert_eq!((net.cost(2, 3), net.cost(3, 2)), (Some(NORMAL), Some(NORMAL)));
}

fn far_end_of(net: &Net, router: usize) -> FarEnd {
    net.report(router, "work").unwrap().interface[0].protocol[0].usage.far_end
}

#[apply(over_each_igp)]
fn a_far_end_that_does_not_answer_is_released_before_the_shutdown() {
    let mut net = Net::five().never_following(3).converged();
    net.shutdown(2, 3);
    net.await_phase(2, Drained);
    assert_eq!(
        (far_end_of(&net, 2), net.port(2, 3), net.cost(3, 2)),
        (FarEnd::Released, PortStatus::Up, None)
    );
    net.await_phase(2, ShutDown);
    assert_eq!(net.phases(2), [Draining, Drained, ShutDown]);
    net.restore(2);
    net.run(seconds(2));
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn releasing_one_of_two_parallel_links_leaves_the_other() {
    let mut net = Net::new(2, &[(1, 2), (1, 2)]).never_following(2).converged();
    net.shutdown(1, 2);
    net.await_phase(1, ShutDown);
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn drain_only_reports_a_far_end_that_does_not_answer() {
    let mut net = Net::five().never_following(3).converged();
    net.drain(2, 3);
    net.await_phase(2, Blocked);
    assert_eq!((net.blockers(2), net.cost(3, 2)), (vec![Reason::FarEndNotDrained], Some(NORMAL)));

    net.configure(2, json!({"graceful-shutdown": {"policy": {"release-far-end": "always"}}}));
    net.await_phase(2, Drained);
    net.restore(2);
    assert_eq!(net.cost(2, 3), Some(NORMAL));
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn a_last_resort_is_not_released() {
    let mut net = Net::five().never_following(1).converged();
    net.shutdown(2, 1);
    net.run(seconds(30));
    assert_eq!(far_end_of(&net, 2), FarEnd::Using);
    net.assert_no_loss();
}

#[apply(over_each_igp)]
fn a_released_link_is_taken_back_when_the_other_path_fails() {
    let mut net = Net::five().never_following(3).converged();
    net.shutdown(2, 3);
    net.run_until("the release", |net| far_end_of(net, 2) == FarEnd::Released);
    net.set_port(5, 3, false);
    net.run(seconds(5));
    let before = net.probes();
    net.run(seconds(30));
    assert_eq!(((net.probes() - before).lost, net.blockers(2)[0]), (0, Reason::LastResort));
}

#[apply(over_each_igp)]
fn force_keeps_a_last_resort_in_use_until_it_shuts_it() {
    let mut net = Net::five().never_following(1).converged();
    net.request(2, json!({"name": "work", "interface": "eth1", "last-resort": "force"}));
    net.run(seconds(5));
    net.assert_no_loss();
    net.await_phase(2, ShutDown);
    assert_eq!(net.phases(2), [Draining, ShutDown]);
}
