//! Static routes, and what a drain does to them.

use serde_json::json;

use super::net::{Net, apply, over_each_igp, seconds};
use crate::drain::state::Phase::*;

fn pair() -> Net {
    Net::new(2, &[(1, 2), (1, 2)])
}

fn is_sending(net: &mut Net, interface: &str) -> bool {
    let before = net.counters(1, interface).out_packets;
    net.run(seconds(1));
    net.counters(1, interface).out_packets > before + 20
}

#[apply(over_each_igp)]
fn a_static_route_comes_before_the_igps_for_as_long_as_its_link_is_up() {
    let mut net = pair().converged();
    let route =
        json!({"destination-prefix": "192.0.2.2/32", "next-hop": {"next-hop-address": "10.0.0.2"}});
    net.configure_protocol(
        1,
        json!({"type": "static", "name": "main", "static-routes": {"ipv4": {"route": route}}}),
    );
    assert_eq!(["eth1", "eth2"].map(|it| is_sending(&mut net, it)), [true, false]);
    net.set_port(1, 2, false);
    assert_eq!(["eth1", "eth2"].map(|it| is_sending(&mut net, it)), [false, true]);
}

#[apply(over_each_igp)]
fn a_static_route_leaves_a_drained_link_if_it_can_and_is_a_last_resort_if_not() {
    let mut net = pair().converged();
    net.add_static(1, "192.0.2.2/32", &["10.0.0.2"]);
    net.shutdown(1, 2);
    net.run(seconds(5));
    let blocker = net.report(1, "work").unwrap().blocker.remove(0);
    assert!(
        blocker.message.starts_with("the static route to 192.0.2.2/32 has only eth1"),
        "{blocker:?}"
    );
    net.add_static(1, "192.0.2.2/32", &["10.0.0.6"]);
    net.await_phase(1, ShutDown);
    net.restore(1);
    assert!(is_sending(&mut net, "eth1"));
    net.assert_no_loss();
}
