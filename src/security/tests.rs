use serde_json::{Value as Json, json};

use super::*;
use crate::datastore::evaluate;
use crate::model::tests::{example, path};
use crate::model::{Data, schema};

fn with(json: Json) -> Tree {
    example().merged(&json::decode_root(&json).unwrap())
}

/// The rights of `ann`, who is in the one group that `rules` are for.
fn under(rules: Json) -> Rights {
    let config = with(json!({"nacm": {
        "groups": {"group": {"name": "team", "user-name": "ann"}},
        "rule-list": {"name": "own", "group": "team", "rule": rules},
    }}));
    Rights::of("ann", &evaluate(&config).unwrap().1.settings.nacm)
}

fn rule(name: &str, path: &str, operations: &str, action: &str) -> Json {
    json!({"name": name, "path": path, "access-operations": operations, "action": action})
}

fn interface(entry: Json) -> Tree {
    with(json!({"interfaces": {"interface": entry}}))
}

fn user(entry: Json) -> Tree {
    with(json!({"system": {"authentication": {"user": entry}}}))
}

fn password_of(tree: &Tree) -> String {
    match tree.find(&path("system/authentication/user=ann/password")) {
        Some(Data::Leaf(hash)) => hash.to_string(),
        _ => panic!("there is no password"),
    }
}

#[test]
fn the_first_rule_decides_and_a_hidden_node_hides_all_below_it() {
    let rights = under(json!([
        rule("z", "/if:interfaces/interface[name='eth1']", "read", "permit"),
        rule("y", "/if:interfaces/interface/type", "read", "permit"),
        rule("x", "/if:interfaces/interface", "read", "deny"),
    ]));
    let readable = rights.readable(&example());
    let is_shown = |text| {
        assert_eq!(readable.find(&path(text)).is_some(), rights.may_read(&path(text)), "{text}");
        rights.may_read(&path(text))
    };
    assert!(is_shown("interfaces/interface=eth1/type") && is_shown("routing/router-id"));
    assert!(!is_shown("interfaces/interface=eth2") && !is_shown("interfaces/interface=eth2/type"));
}

#[test]
fn an_entry_whose_key_is_hidden_is_hidden() {
    let rights = under(json!([rule("a", "/if:interfaces/interface/name", "read", "deny")]));
    assert_eq!(rights.readable(&example()).find(&path("interfaces")), None);
}

#[test]
fn a_rule_for_a_module_does_not_reach_what_augments_it() {
    let rights =
        under(json!([{"name": "a", "module-name": "ietf-interfaces", "action": "permit"}]));
    let plain = interface(json!({"name": "eth9", "type": "other"}));
    assert_eq!(rights.forbidden_change(&example(), &plain), None);
    let with_ip = interface(json!({"name": "eth9", "type": "other", "ipv4": {}}));
    let forbidden = Some(path("interfaces/interface=eth9/ipv4"));
    assert_eq!(rights.forbidden_change(&example(), &with_ip), forbidden);
    assert_eq!(rights.forbidden_change(&with_ip, &example()), forbidden);
}

#[test]
fn creating_updating_and_deleting_are_separate_rights() {
    let [none, old, new] = [
        json!({"name": "eth9"}),
        json!({"name": "eth9", "description": "a"}),
        json!({"name": "eth9", "description": "b"}),
    ]
    .map(interface);
    let changes = [("create", &none, &old), ("update", &old, &new), ("delete", &old, &none)];
    for (given, ..) in changes {
        let rights = under(json!([rule("a", "/if:interfaces", given, "permit")]));
        for (needed, before, after) in changes {
            assert_eq!(rights.forbidden_change(before, after).is_none(), given == needed);
        }
    }
}

#[test]
fn moving_a_rule_is_an_update() {
    let lists = |names: [&str; 2]| {
        with(json!({"nacm": {"rule-list": names.map(|name| json!({"name": name}))}}))
    };
    let rights = under(json!([rule("a", "/nacm:nacm", "create delete", "permit")]));
    assert!(rights.forbidden_change(&lists(["a", "b"]), &lists(["b", "a"])).is_some());
}

#[test]
fn secrets_need_a_rule_and_user_stands_for_the_user() {
    let own = "/sys:system/authentication/user[name=$USER]/password";
    let rights = under(json!([rule("a", own, "update", "permit")]));
    let [ann, bob] =
        ["ann", "bob"].map(|name| path(&format!("system/authentication/user={name}/password")));
    assert!(rights.may_name(&ann) && !rights.may_name(&bob));
    assert!(!rights.may_read(&ann) && rights.may_read(&ann.parent()));
}

#[test]
fn operations_and_notifications_have_rules_of_their_own() {
    let rights = under(json!([
        {"name": "a", "rpc-name": "kill-session", "action": "permit"},
        {"name": "b", "module-name": "ietf-netconf", "rpc-name": "*", "action": "deny"},
        {"name": "c", "notification-name": "phase-change", "action": "deny"},
    ]));
    let operations = ["kill-session", "get", "close-session", "get-data", "rollback"];
    assert_eq!(operations.map(|name| rights.may_invoke(name)), [true, false, true, true, false]);
    let events =
        ["phase-change", "nbr-state-change"].map(|name| schema().events.child(None, name).unwrap());
    assert_eq!(events.map(|event| rights.may_receive(event)), [false, true]);
}

#[test]
fn a_password_is_hashed_once() {
    let clear = user(json!({"name": "ann", "password": "$0$open sesame"}));
    let [mut first, mut again, mut elsewhere] = [clear.clone(), clear.clone(), clear];
    users::seal(&mut first, &example()).unwrap();
    users::seal(&mut again, &first).unwrap();
    users::seal(&mut elsewhere, &example()).unwrap();
    assert!(first == again && first != elsewhere);
    evaluate(&first).unwrap();
    let hash = password_of(&first);
    assert!(users::verify(b"open sesame", &hash) && !users::verify(b"open sesamE", &hash));
}

#[test]
fn weak_or_costly_passwords_and_broken_keys_are_refused() {
    let refusal = |entry| users::seal(&mut user(entry), &example()).unwrap_err().message;
    let password = |text: String| refusal(json!({"name": "ann", "password": text}));
    assert!(password("$0$".into()).contains("1 to 1024"));
    assert!(password(format!("$1$salt${}", "a".repeat(22))).contains("MD5"));
    assert!(password(format!("$5$rounds=999999999$salt${}", "a".repeat(43))).contains("rounds"));
    let key = json!({"name": "k", "algorithm": "ssh-rsa", "key-data": "AAAA"});
    assert!(refusal(json!({"name": "ann", "authorized-key": key})).contains("no SSH public key"));
}
