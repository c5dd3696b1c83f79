//! Routes from LSAs that ebb itself does not originate.

use std::net::Ipv4Addr;

use serde_json::{Value as Json, json};

use super::net::{Net, seconds};
use crate::protocols::ospf::Version::V2;
use crate::protocols::ospf::codec::{
    Cost, Destination, ExternalLsa, Kind, LS_INFINITY, LinkType, Lsa, LsaBody, NetworkLsa, Options,
    Roles, RouterLink, RouterLsa, Sequence, SummaryLsa,
};
use crate::topology::RouterId;

const A: &str = "192.0.2.2";
const B: &str = "192.0.2.3";
const BORDER: &str = "192.0.2.9";

fn ip(text: &str) -> Ipv4Addr {
    text.parse().unwrap()
}

fn lsa(kind: Kind, id: &str, router: &str, body: LsaBody) -> Lsa {
    let id = V2.lsa_id(kind, RouterId(ip(router)), ip(id).into());
    Lsa::new(V2, id, Options::EXTERNAL, Sequence(1), body)
}

fn router(id: &str, links: &[(LinkType, &str, &str, u16)]) -> Lsa {
    let links = links
        .iter()
        .map(|&(kind, id, data, cost)| RouterLink::new(kind, ip(id), ip(data), Cost(cost)));
    let roles = Roles { area_border: id == BORDER, as_boundary: id != B, ..Roles::default() };
    let body = RouterLsa { roles, links: links.collect(), ..RouterLsa::default() };
    lsa(Kind::Router, id, id, LsaBody::Router(body))
}

/// Only its length is sent: the rest is the Link State ID.
fn slash_24() -> ipnet::IpNet {
    "0.0.0.0/24".parse().unwrap()
}

fn summary(kind: Kind, id: &str, router: &str, metric: u32) -> Lsa {
    let destination = Destination::Prefix(slash_24());
    lsa(kind, id, router, LsaBody::Summary(SummaryLsa { destination, metric }))
}

fn external(id: &str, router: &str, type_2: bool, metric: u32, forwarding: &str) -> Lsa {
    let (prefix, forwarding_address) = (slash_24(), Some(ip(forwarding).into()));
    let body = ExternalLsa { prefix, type_2, metric, forwarding_address, tag: 0, propagate: false };
    lsa(Kind::External, id, router, LsaBody::External(body))
}

/// Router 1's routes, as `prefix type metric interfaces`, in this network with `lsas` added:
///
/// ```text
///      eth1 -10- A -1-+
///   1                 |  172.16.0.0/24 -- BORDER
///      eth2 -10- B -1-+
/// ```
fn routes(lsas: &[Lsa]) -> Vec<String> {
    use LinkType as Link;
    let mut net = Net::new(3, &[(1, 2), (1, 3)]).converged();
    net.kill(2);
    net.kill(3);
    let lan = NetworkLsa {
        mask_or_options: 0xffff_ff00,
        routers: [A, B, BORDER].map(|id| RouterId(ip(id))).into(),
    };
    let area = [
        router(
            A,
            &[
                (Link::POINT_TO_POINT, "192.0.2.1", "10.0.0.2", 10),
                (Link::TRANSIT, "172.16.0.9", "172.16.0.2", 1),
            ],
        ),
        router(
            B,
            &[
                (Link::POINT_TO_POINT, "192.0.2.1", "10.0.0.6", 10),
                (Link::TRANSIT, "172.16.0.9", "172.16.0.3", 1),
            ],
        ),
        router(BORDER, &[(Link::TRANSIT, "172.16.0.9", "172.16.0.9", 1)]),
        lsa(Kind::Network, "172.16.0.9", BORDER, LsaBody::Network(lan)),
    ];
    net.inject_lsas(2, 1, &[&area, lsas].concat());
    net.run(seconds(1));
    let describe = |route: Json| {
        let hops = route["next-hops"]["next-hop"]
            .as_array()
            .unwrap()
            .iter()
            .map(|hop| hop["outgoing-interface"].to_string());
        format!(
            "{} {} {} {}",
            route["prefix"],
            route["route-type"],
            route["metric"],
            hops.collect::<Vec<_>>().join(",")
        )
        .replace('"', "")
    };
    let mut routes: Vec<_> =
        net.ospf(1).routes.iter().map(|route| describe(json!(route))).collect();
    assert_eq!(routes.remove(0), "172.16.0.0/24 intra-area 11 eth1,eth2");
    routes
}

#[test]
fn summaries_count_only_from_a_border_router_and_lose_to_intra_area_routes() {
    let summary = |id, router, metric| summary(Kind::PrefixSummary, id, router, metric);
    let lsas = [
        summary("172.16.0.0", BORDER, 0),
        summary("172.17.1.255", BORDER, 5),
        summary("172.17.2.0", BORDER, LS_INFINITY),
        summary("172.17.3.0", A, 5),
    ];
    assert_eq!(routes(&lsas), ["172.17.1.0/24 inter-area 16 eth1,eth2"]);
}

#[test]
fn externals_rank_by_type_then_metric_then_distance() {
    let lsas = [
        external("172.18.1.0", A, true, 1, "0.0.0.0"),
        external("172.18.1.0", BORDER, false, 500, "0.0.0.0"),
        external("172.18.2.0", A, true, 8, "0.0.0.0"),
        external("172.18.2.0", BORDER, true, 7, "0.0.0.0"),
        external("172.18.3.0", A, true, 7, "0.0.0.0"),
        external("172.18.3.0", BORDER, true, 7, "0.0.0.0"),
        external("172.18.4.0", B, true, 7, "0.0.0.0"),
    ];
    assert_eq!(
        routes(&lsas),
        [
            "172.18.1.0/24 external-1 511 eth1,eth2",
            "172.18.2.0/24 external-2 7 eth1,eth2",
            "172.18.3.0/24 external-2 7 eth1"
        ]
    );
}

#[test]
fn an_external_follows_its_forwarding_address_or_an_asbr_summary() {
    let lsas = [
        external("172.18.1.0", A, false, 1, "172.16.0.77"),
        external("172.18.2.0", A, false, 1, "10.0.0.6"),
        external("172.18.3.0", A, false, 1, "172.18.1.1"),
        external("172.18.4.0", A, false, 1, "10.0.0.1"),
        summary(Kind::RouterSummary, "192.0.2.50", BORDER, 100),
        external("172.18.5.0", "192.0.2.50", false, 1, "0.0.0.0"),
    ];
    assert_eq!(
        routes(&lsas),
        [
            "172.18.1.0/24 external-1 12 eth1,eth2",
            "172.18.2.0/24 external-1 11 eth2",
            "172.18.5.0/24 external-1 112 eth1,eth2"
        ]
    );
}

#[test]
fn a_router_that_nobody_links_back_to_is_unreachable() {
    let links = [
        (LinkType::TRANSIT, "172.16.0.9", "172.16.0.7", 1),
        (LinkType::STUB, "172.19.0.0", "255.255.0.0", 1),
    ];
    assert_eq!(routes(&[router("192.0.2.7", &links)]), [""; 0]);
}
