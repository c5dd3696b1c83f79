use jiff::Timestamp;
use serde_json::{Value as Json, json};

use super::*;
use crate::document;
use crate::drain::state::Phase;
use crate::router::tests::Net;

/// A path from text such as `a/b=key,key/c`.
pub fn path(text: &str) -> Path {
    text.split('/').filter(|part| !part.is_empty()).fold(Path::default(), |path, part| {
        let (name, keys) = part.split_once('=').unwrap_or((part, ""));
        let keys = keys.split(',').filter(|key| !key.is_empty()).map(Value::from).collect();
        path.join(Step { node: path.node().child(None, name).unwrap(), keys })
    })
}

/// The example configuration.
pub fn example() -> Tree {
    json::decode_root(&serde_json::from_str(include_str!("../../examples/router.json")).unwrap())
        .unwrap()
}

pub fn validate(tree: &Tree) -> Result<Tree, Error> {
    Validator::default().validate(tree)
}

fn merged(mut tree: Tree, json: Json) -> Result<Tree, Error> {
    tree.apply(&json::decode_children(&Path::default(), &json)?)?;
    Ok(tree)
}

fn edited(mut tree: Tree, content: &str) -> Result<Tree, Error> {
    let config = document::xml::parse(&format!("<config>{content}</config>")).unwrap();
    tree.apply(&xml::decode(&config.children, Operation::Merge)?)?;
    Ok(tree)
}

fn request(json: Json) -> Json {
    json!({"graceful-shutdown": {"request": json}})
}

#[test]
fn both_encodings_give_back_the_same_tree() {
    let name = "a'b\"c<&>]]>]]> \r\n/[é😀]";
    let tree =
        merged(example(), json!({"interfaces": {"interface": {"name": name, "type": "other"}}}))
            .unwrap();
    let tree = merged(
        tree,
        request(json!({"name": name, "interface": [name, "eth1"], "protocol": "ospfv2"})),
    )
    .unwrap();
    assert_eq!(json::decode_root(&json::encode_root(&tree)).as_ref(), Ok(&tree));
    assert_eq!(edited(Tree::default(), &xml::encode(&tree)).as_ref(), Ok(&tree));
    let effective = validate(&tree).unwrap();
    assert!(tree.diff(&effective).iter().all(
        |delta| matches!(delta, Delta::Set(path, _) if path.0.last().unwrap().node.name != "name")
    ));
}

#[test]
fn values_are_converted_by_the_schema_and_made_canonical() {
    let loose = json!({"management": {"gnmi": {"port": "+0057", "enabled": "true", "address": "2001:DB8:0::1"}}});
    let strict = json!({"ebb-management:management": {"gnmi": {"enabled": true, "address": "2001:db8::1", "port": 57}}});
    assert_eq!(json::encode_root(&json::decode_root(&loose).unwrap()), strict);
}

#[test]
fn a_refusal_has_the_path_the_cause_and_the_right_tag() {
    let refusal = |json| merged(example(), json).and_then(|tree| validate(&tree)).unwrap_err();
    let at = "/ebb-graceful-shutdown:graceful-shutdown/request[name='x']";
    let cases = [
        (json!({"name": "x", "interface": "eth7"}), ErrorKind::DataMissing, "eth7"),
        (json!({"name": "x"}), ErrorKind::MissingChoice("target".into()), "interface or node"),
        (json!({"name": "x", "node": false}), ErrorKind::Constraint, "only be true"),
        (
            json!({"name": "x", "node": true, "interface": "eth1"}),
            ErrorKind::BadElement("node".into()),
            "cannot both",
        ),
        (
            json!({"name": "x", "node": true, "mode": "off"}),
            ErrorKind::InvalidValue,
            "\"off\" is not allowed, only shutdown, drain-only",
        ),
        (
            json!({"name": "x", "node": true, "description": "\0"}),
            ErrorKind::InvalidValue,
            "U+0000",
        ),
        (
            json!({"name": "x", "node": true, "protocol": "static"}),
            ErrorKind::Constraint,
            "No protocol",
        ),
        (
            json!({"name": "x", "node": true, "description": 1.10}),
            ErrorKind::InvalidValue,
            "in quotes",
        ),
        (
            json!({"name": "x", "nod": true}),
            ErrorKind::UnknownElement("nod".into()),
            "interface, node",
        ),
        (json!({"name": "x", "state": {}}), ErrorKind::InvalidValue, "not configuration"),
        (json!([{"name": "x"}, {"name": "x"}]), ErrorKind::BadElement("request".into()), "twice"),
    ];
    for (json, kind, cause) in cases {
        let error = refusal(request(json));
        assert!(
            error.kind == kind
                && error.to_string().starts_with(at)
                && error.message.contains(cause),
            "{error:?}"
        );
    }
}

#[test]
fn a_refused_value_says_what_would_do() {
    let refusal = |json| merged(example(), json).unwrap_err().message;
    assert_eq!(
        refusal(json!({"graceful-shutdown": {"policy": {"hold-time": 3}}})),
        "\"3\" is not allowed, only 200 to 600000 (milliseconds)"
    );
    assert_eq!(refusal(json!({"routing": {"router-id": "1"}})), "\"1\" is not a valid dotted-quad");
}

#[test]
fn a_date_that_does_not_exist_is_refused_and_not_moved() {
    let start = |at| merged(example(), request(json!([{"name": "a", "window": {"start": at}}])));
    for at in ["2027-02-30T02:00:00Z", "9999-12-31T23:59:59Z"] {
        assert!(start(at).unwrap_err().message.contains("is not in the calendar"), "{at}");
    }
    for at in ["2028-02-29T02:00:00.25+01:00", "2027-01-09T02:00:00-00:00", "2016-12-31T23:59:60Z"]
    {
        start(at).unwrap();
    }
}

#[test]
fn every_leaf_that_is_hidden_or_named_like_a_secret_is_one() {
    fn check(node: &Node, secrets: &mut usize) {
        let is_named = ["password", "community"].iter().any(|word| node.name.contains(word));
        let is_hidden = node.protection == Protection::All && node.module != "ietf-netconf-acm";
        if node.value_type().is_some() && node.is_config && (is_named || is_hidden) {
            assert_eq!(node.value_type(), Some(Type::Secret), "{node:?}");
            *secrets += 1;
        }
        node.children.iter().for_each(|child| check(child, secrets));
    }
    let mut secrets = 0;
    check(&schema().root, &mut secrets);
    assert!(secrets >= 5);
}

#[test]
fn a_new_case_replaces_the_old_one() {
    let tree = merged(example(), request(json!({"name": "x", "interface": "eth1"}))).unwrap();
    let node = request(json!({"name": "x", "node": true}));
    assert_eq!(merged(tree, node.clone()), merged(example(), node));
}

#[test]
fn each_operation_does_what_rfc_6241_says() {
    let start = merged(
        example(),
        request(json!({"name": "x", "interface": ["eth1", "eth2"], "mode": "drain-only"})),
    )
    .unwrap();
    let edit = |operation: &str, content: &str| {
        let xml = format!(
            "<graceful-shutdown><request operation='{operation}'>{content}</request></graceful-shutdown>"
        );
        let tree = edited(start.clone(), &xml).map_err(|error| error.kind)?;
        Ok(json::encode_root(&tree)["ebb-graceful-shutdown:graceful-shutdown"]["request"].clone())
    };
    assert_eq!(edit("create", "<name>x</name>"), Err(ErrorKind::DataExists));
    assert_eq!(edit("delete", "<name>y</name>"), Err(ErrorKind::DataMissing));
    assert_eq!(edit("delete", "<name>x</name>"), Ok(Json::Null));
    assert_eq!(edit("remove", "<name>y</name>"), edit("merge", "<name>x</name>"));
    assert_eq!(
        edit("replace", "<name>x</name><node>true</node>"),
        Ok(json!([{"name": "x", "node": true}]))
    );
    assert_eq!(
        edit(
            "merge",
            "<name>x</name><mode operation='delete'/><interface operation='delete'>eth1</interface>"
        ),
        Ok(json!([{"name": "x", "interface": ["eth2"]}]))
    );
    assert_eq!(edit("merge", "<name operation='delete'>x</name>"), Err(ErrorKind::InvalidValue));
    assert_eq!(
        edit("merge", "<mode>shutdown</mode>"),
        Err(ErrorKind::MissingElement("name".into()))
    );
    let node = Ok(json!([{"name": "x", "node": true, "mode": "drain-only"}]));
    assert_eq!(
        edit(
            "merge",
            "<name>x</name><interface operation='delete'>eth1</interface><node>true</node>"
        ),
        node
    );
    assert_eq!(
        edit("delete", "<name>x</name><name>y</name>"),
        Err(ErrorKind::BadElement("name".into()))
    );
    assert!(matches!(
        edit("merge", "<name>x</name><mode operaton='delete'/>"),
        Err(ErrorKind::UnknownAttribute { .. })
    ));
    assert_eq!(
        edit("erase", "<name>x</name>"),
        Err(ErrorKind::BadAttribute { attribute: "operation", element: "request".into() })
    );
}

#[test]
fn a_diff_deletes_entries_and_never_structure() {
    let after = merged(Tree::default(), request(json!({"name": "x", "node": true}))).unwrap();
    let deleted: Vec<_> = after
        .diff(&Tree::default())
        .into_iter()
        .map(|(Delta::Set(path, _) | Delta::Delete(path, _))| path)
        .collect();
    assert_eq!(deleted, [path("graceful-shutdown/request=x")]);
}

#[test]
fn a_tree_follows_deleted_entries_and_the_items_of_leaf_lists() {
    let tree = |requests| merged(Tree::default(), request(requests)).unwrap();
    let before = tree(json!([{"name": "x", "interface": ["a", "b"]}, {"name": "y", "node": true}]));
    let after = tree(json!({"name": "x", "interface": ["b", "theirs"]}));
    let mut ours = tree(
        json!([{"name": "x", "interface": ["a", "b", "ours"]}, {"name": "y", "node": true, "description": "new"}]),
    );
    ours.follow(&before, &after);
    assert_eq!(ours, tree(json!({"name": "x", "interface": ["b", "ours", "theirs"]})));
}

#[test]
fn all_state_has_a_node_and_a_valid_value() {
    let mut net = Net::five().converged();
    net.request(
        2,
        json!([{"name": "work", "interface": "eth2"}, {"name": "edge", "interface": "eth1"}]),
    );
    net.request(5, json!({"name": "work", "node": true}));
    net.await_phase(5, Phase::Blocked);
    net.run(std::time::Duration::from_secs(20));
    for router in [2, 3, 5] {
        let tree = state::to_tree(&net.state(router), Timestamp::UNIX_EPOCH);
        let leaves = Data::leaves(Pattern::default().select(&tree));
        assert!(leaves.len() > 200);
        for (path, data) in leaves {
            match data {
                Data::Leaf(value) => drop(path.node().parse(&path, &value).unwrap()),
                Data::LeafList(values) => {
                    values.iter().for_each(|value| drop(path.node().parse(&path, value).unwrap()))
                }
                Data::Tree(_) => unreachable!(),
            }
        }
    }
}
