//! `tests/clients/test_netconf_reads.py` holds the core language against libxml2. These are the rest.

use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::model::tests::example;
use crate::model::{json, schema};

fn parse(text: &str) -> Result<XPath, Error> {
    XPath::parse(text, &|prefix| schema().module_called(prefix))
}

fn holds(text: &str) -> Result<bool, Error> {
    let more = json!({
        "graceful-shutdown": {"request": {"name": "x", "interface": "eth2", "mode": "drain-only"}},
        "nacm": {"rule-list": {"name": "l", "rule": {
            "name": "r", "action": "deny", "access-operations": "read exec",
            "path": "/interfaces/interface[name='lo']",
        }}},
    });
    parse(text)?.holds(&example().merged(&json::decode_root(&more).unwrap()), 100_000)
}

#[test]
fn the_functions_of_yang() {
    let cases = [
        ("derived-from(//control-plane-protocol/type, 'rt:routing-protocol')", true),
        ("derived-from(//control-plane-protocol/type, 'ospf:ospfv2')", false),
        ("derived-from-or-self(//control-plane-protocol/type, 'ospf:ospfv2')", true),
        ("//if:interface[type = 'ianaift:softwareLoopback']/name = 'lo'", true),
        ("deref(//request/interface)/../type = 'ianaift:ethernetCsmacd'", true),
        ("count(deref(//request/interface)) = 1", true),
        ("deref(//rule/path)/name = 'lo'", true),
        ("enum-value(//request/mode) = 1", true),
        ("enum-value(//request/name) = enum-value(//request/name)", false),
        ("bit-is-set(//access-operations, 'exec')", true),
        ("bit-is-set(//access-operations, 'update')", false),
        (r"re-match('eth12', 'eth\d+')", true),
        (r"re-match('eth12.3', 'eth\d+')", false),
        ("count(//request[current()/routing]) = 1", true),
    ];
    for (text, expected) in cases {
        assert_eq!(holds(text), Ok(expected), "{text}");
    }
}

#[test]
fn what_is_too_long_too_deep_or_too_costly_is_refused() {
    assert_eq!(holds(&"1+".repeat(10_000)), Err(Error::TooLong));
    assert_eq!(holds(&format!("{}1", "1+-".repeat(5_000))), Ok(true));
    assert!(holds(&"(".repeat(10_000)).unwrap_err().to_string().contains("nested"));
    let exponential = format!("{}1{}", "//*[".repeat(15), "]".repeat(15));
    assert_eq!(holds(&exponential), Err(Error::TooCostly(100_000)));
}

#[test]
fn only_what_a_path_can_reach_is_read() {
    let reach =
        |text| Vec::from_iter(parse(text).unwrap().patterns().iter().map(Pattern::to_string));
    assert_eq!(reach("/routing/router-id"), ["/ietf-routing:routing/router-id"]);
    assert_eq!(
        reach("interfaces/interface[statistics/in-errors > 0]/name | /nacm//name"),
        ["/ietf-netconf-acm:nacm", "/ietf-interfaces:interfaces/interface"]
    );
    for wide in ["/routing/../nacm", "/routing[/nacm]", "/routing[current()]", "//name"] {
        assert_eq!(reach(wide), ["/"]);
    }
}

proptest! {
    #[test]
    fn no_expression_panics(
        text in r"(//?|\.\.?|\*|name|[\[\](),|=@:'é$-]|1\.?| or |::|ancestor|substring\(|text\(\)){0,12}"
    ) {
        if let Ok(xpath) = parse(&text) {
            xpath.patterns();
            prop_assert!(xpath.select(&example(), 2, 10_000).is_err() || xpath.holds(&example(), 10_000).is_ok());
        }
    }
}
