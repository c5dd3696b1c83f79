//! GraphML, as the Internet Topology Zoo and the usual graph tools write it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use super::network::{DEFAULT_COST, Lan, LanKind, Network};
use crate::document::xml::{self, Element};
use crate::document::{FileError, SyntaxError, read_text};
use crate::northbound::web::Position;

const MAX_ROUTERS: usize = 4096;
const MAX_LINKS: usize = 32_768;
const MAX_LANS: usize = 2048;
/// OSPF takes 1024 interfaces, and one is the loopback.
const MAX_DEGREE: usize = 1023;

/// The element at fault, and what is wrong with it.
type Fault<'a> = (&'a Element, String);

pub fn read_graphml(file: &Path) -> Result<Network, FileError> {
    parse(&read_text(file)?).map_err(|error| FileError::new(file, error))
}

pub fn parse(text: &str) -> Result<Network, SyntaxError> {
    let root = xml::parse(text).map_err(|malformed| malformed.error)?;
    build(&root).map_err(|(element, message)| SyntaxError::at(text, element.offset, message))
}

fn build(root: &Element) -> Result<Network, Fault<'_>> {
    let graph = match root.children_named("graph").collect::<Vec<_>>()[..] {
        [graph] if root.name == "graphml" => graph,
        [_, second, ..] => return Err((second, "there is more than one <graph>".into())),
        _ => return Err((root, "this is not GraphML: it needs a <graph> inside <graphml>".into())),
    };
    let nested = graph.children.iter().find_map(|child| child.child("graph"));
    if let Some(element) = nested {
        return Err((element, "nested graphs have no meaning as a network".into()));
    }
    for (name, limit) in [("node", MAX_ROUTERS), ("edge", MAX_LINKS), ("hyperedge", MAX_LANS)] {
        if let Some(element) = graph.children_named(name).nth(limit) {
            return Err((element, format!("a lab may have at most {limit} {name}s")));
        }
    }

    let declared = HashSet::<_>::from_iter(root.children_named("key").map(|it| it.attribute("id")));
    let mut data = graph.children.iter().flat_map(|child| child.children_named("data"));
    let is_lost = |key| matches!(key, Some("cost" | "network")) && !declared.contains(&key);
    if let Some(stray) = data.find(|it| is_lost(it.attribute("key"))) {
        let key = stray.attribute("key").unwrap_or_default();
        return Err((stray, format!("this needs a <key id={key:?}/> before the <graph>")));
    }

    let (mut labels, mut nodes) = (Vec::new(), HashMap::new());
    let label =
        Attribute::find(root, "node", "label").or_else(|| Attribute::find(root, "node", "name"));
    for node in graph.children_named("node") {
        let id = required(node, "id")?;
        if nodes.insert(id, labels.len()).is_some() {
            return Err((node, format!("the node ID {id:?} is used twice")));
        }
        labels.push(label.as_ref().and_then(|label| label.of(node)).unwrap_or(id));
    }
    if labels.is_empty() {
        return Err((graph, "the graph has no nodes".into()));
    }

    let mut network = Network { routers: unique_names(&labels), ..Network::default() };
    network.positions = positions(root, graph);
    for (name, default) in [("edge", "point-to-point"), ("hyperedge", "broadcast")] {
        let [cost, kind] = ["cost", "network"].map(|it| Attribute::find(root, name, it));
        for edge in graph.children_named(name) {
            let [cost, kind] = [&cost, &kind].map(|it| it.as_ref().and_then(|it| it.of(edge)));
            let ends = ends(edge, &nodes, &network)?;
            join(&mut network, &ends, kind.unwrap_or(default), cost)
                .map_err(|message| (edge, message))?;
        }
    }
    Ok(network)
}

/// The routers on an edge or a hyperedge.
fn ends<'a>(
    edge: &'a Element,
    nodes: &HashMap<&str, usize>,
    network: &Network,
) -> Result<Vec<usize>, Fault<'a>> {
    let named = match edge.name == "edge" {
        true => vec![(edge, "source"), (edge, "target")],
        false => edge.children_named("endpoint").map(|endpoint| (endpoint, "node")).collect(),
    };
    let ends = named.into_iter().take(Lan::MAX_ROUTERS + 1).map(|(element, name)| {
        let id = required(element, name)?;
        match nodes.get(id) {
            Some(&node) if network.degree(node) < MAX_DEGREE => Ok(node),
            Some(_) => Err((edge, format!("the node {id:?} has more than {MAX_DEGREE} edges"))),
            None => Err((element, format!("the {}'s {name}, {id:?}, is no node", element.name))),
        }
    });
    ends.collect()
}

fn join(
    network: &mut Network,
    ends: &[usize],
    kind: &str,
    cost: Option<&str>,
) -> Result<(), String> {
    let cost = cost.map_or(Ok(DEFAULT_COST), parse_cost)?;
    let is_unnumbered = kind == "unnumbered";
    let is_link = is_unnumbered || kind == "point-to-point";
    match *ends {
        [a, b] if a == b => {
            tracing::warn!("the edge from {} to itself is left out", network.routers[a])
        }
        [a, b] if is_link => {
            network.connect(a, b, cost);
            network
                .links
                .last_mut()
                .into_iter()
                .for_each(|link| link.is_unnumbered = is_unnumbered);
        }
        _ if !(2..=Lan::MAX_ROUTERS).contains(&ends.len())
            || HashSet::<&usize>::from_iter(ends).len() < ends.len() =>
        {
            return Err(format!("a LAN has 2 to {} nodes, each only once", Lan::MAX_ROUTERS));
        }
        _ => {
            let kind = serde_json::from_value::<LanKind>(kind.into()).map_err(|_| {
                let for_two = if ends.len() == 2 { "point-to-point, unnumbered, " } else { "" };
                format!("the network {kind:?} is none of {for_two}broadcast, non-broadcast, point-to-multipoint and hybrid")
            })?;
            network.add_lan(ends, kind, cost);
        }
    }
    Ok(())
}

/// They are only for show, so one that makes no sense is left out.
fn positions(root: &Element, graph: &Element) -> BTreeMap<usize, Position> {
    let [latitude, longitude] =
        ["latitude", "longitude"].map(|it| Attribute::find(root, "node", it));
    let positions = graph.children_named("node").enumerate().filter_map(|(place, node)| {
        let degrees = |attribute: &Option<Attribute>, most: f64| {
            attribute.as_ref()?.of(node)?.parse().ok().filter(|it: &f64| it.abs() <= most)
        };
        Some((
            place,
            Position {
                latitude: degrees(&latitude, 90.0)?,
                longitude: degrees(&longitude, 360.0)?,
            },
        ))
    });
    positions.collect()
}

fn required<'a>(element: &'a Element, name: &str) -> Result<&'a str, Fault<'a>> {
    element
        .attribute(name)
        .ok_or_else(|| (element, format!("<{}> needs the attribute {name}", element.name)))
}

/// Tools write whole numbers as `10.0` too. 65535 would mean a link that is being drained.
fn parse_cost(text: &str) -> Result<u16, String> {
    let cost = text
        .parse::<f64>()
        .ok()
        .filter(|cost| cost.fract() == 0.0 && (1.0..65535.0).contains(cost));
    cost.map(|cost| cost as u16)
        .ok_or_else(|| format!("the cost {text:?} is not a whole number from 1 to 65534"))
}

/// The first router with a label gets it as its name, and the others get `-2`, `-3` and so on.
fn unique_names(labels: &[&str]) -> Vec<String> {
    let tidy = |label: &&str| {
        let words = label
            .split(|c: char| c.is_whitespace() || c.is_control())
            .filter(|word| !word.is_empty());
        words.collect::<Vec<_>>().join(" ")
    };
    let labels: Vec<_> = labels.iter().map(tidy).collect();
    let reserved: HashSet<_> = labels.iter().collect();
    let mut taken = HashSet::from([String::new()]);
    let names = labels.iter().map(|label| {
        let numbered =
            (2..).map(|number| format!("{label}-{number}")).filter(|name| !reserved.contains(name));
        std::iter::once(label.clone())
            .chain(numbered)
            .find(|name| taken.insert(name.clone()))
            .unwrap_or_default()
    });
    names.collect()
}

/// The `<key>`s that declare one attribute. Some tools write one for each type of value.
struct Attribute<'a>(Vec<&'a Element>);

impl<'a> Attribute<'a> {
    fn find(root: &'a Element, domain: &str, name: &str) -> Option<Self> {
        let keys = root.children_named("key").filter(|key| {
            let called = key.attribute("attr.name").or(key.attribute("id"));
            called.is_some_and(|called| called.trim().eq_ignore_ascii_case(name))
                && key.attribute("for").is_none_or(|scope| scope == domain || scope == "all")
        });
        Some(Self(keys.collect())).filter(|attribute| !attribute.0.is_empty())
    }

    /// Its value on a node or an edge, or else its default.
    fn of(&self, element: &'a Element) -> Option<&'a str> {
        let is_ours =
            |data: &&Element| self.0.iter().any(|key| key.attribute("id") == data.attribute("key"));
        let defaults = self.0.iter().filter_map(|key| key.child("default"));
        let values = element.children_named("data").filter(is_ours).chain(defaults);
        values.map(|value| value.text.trim()).find(|text| !text.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn graphml(content: &str) -> Result<Network, SyntaxError> {
        parse(&format!(
            "<graphml><key id='l' for='node' attr.name='label'/><key id='c' for='edge' attr.name='cost'/>\n\
             <graph>{content}</graph></graphml>"
        ))
    }

    #[test]
    fn repeated_and_missing_labels_give_distinct_names() {
        let labelled = |id, label| format!("<node id='{id}'><data key='l'>{label}</data></node>");
        let nodes =
            [labelled(0, "None"), labelled(1, "None"), labelled(2, "None-2"), labelled(3, " ")]
                .concat();
        assert_eq!(
            graphml(&(nodes + "<node id='x'/>")).unwrap().routers,
            ["None", "None-3", "None-2", "3", "x"]
        );
    }

    #[test]
    fn parallel_edges_are_links_of_their_own() {
        let network = graphml(
            "<edge source='a' target='b'/><edge source='b' target='a'><data key='c'>7.0</data></edge>\
             <edge source='a' target='a'/><node id='a'/><node id='b'/>",
        );
        let links = network.unwrap().links;
        let summary: Vec<_> =
            links.iter().map(|link| (link.ends()[0].interface.to_string(), link.cost)).collect();
        assert_eq!(summary, [("eth1".into(), 10), ("eth2".into(), 7)]);
    }

    #[test]
    fn a_fault_is_given_with_its_place() {
        let error = |content| graphml(content).unwrap_err().to_string();
        assert_eq!(
            error("<node id='a'/><edge source='a' target='b'/>"),
            "line 2, column 22: the edge's target, \"b\", is no node"
        );
        assert!(error("<node id='a'/><node id='a'/>").contains("used twice"));
        let lan = |kind, ends: &str| {
            let ends = String::from_iter(ends.chars().map(|it| format!("<endpoint node='{it}'/>")));
            let lan = format!("<node id='a'/><node id='b'/><hyperedge>{kind}{ends}</hyperedge>");
            graphml(&lan).map(|it| it.lans.len()).map_err(|it| it.to_string())
        };
        assert_eq!(lan("", "ab"), Ok(1));
        assert!(lan("", "aba").unwrap_err().contains("each only once"));
        assert!(lan("<data key='network'>hybrid</data>", "ab").unwrap_err().contains("<key id="));
        assert!(
            error("<node id='a'/><edge source='a' target='a'><data key='c'>1,5</data></edge>")
                .contains("\"1,5\"")
        );
    }

    #[test]
    #[ignore = "needs EBB_TOPOLOGIES"]
    fn reads_the_topology_zoo() {
        let directory = std::env::var("EBB_TOPOLOGIES").unwrap();
        let sizes = [
            ("Abilene", 11, 14),
            ("AttMpls", 25, 57),
            ("Cogentco", 197, 245),
            ("Colt", 153, 191),
            ("Geant2012", 40, 61),
            ("Kdl", 754, 899),
            ("Renater2010", 43, 56),
        ];
        for (name, routers, links) in sizes {
            let network =
                read_graphml(&Path::new(&directory).join(format!("{name}.graphml"))).unwrap();
            let names: HashSet<_> = network.routers.iter().collect();
            assert_eq!((names.len(), network.links.len()), (routers, links), "{name}");
        }
    }
}
