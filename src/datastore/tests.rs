use std::time::Duration;

use rusqlite::config::DbConfig;
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use super::*;
use crate::model::Instruction;
use crate::model::tests::{example, path};

/// A datastore whose engine has stopped, which does not keep it from committing.
pub struct Fixture {
    datastore: Datastore,
    directory: TempDir,
}

impl Fixture {
    pub fn new() -> Self {
        Self::in_directory(tempfile::tempdir().unwrap())
    }

    fn in_directory(directory: TempDir) -> Self {
        let store = Arc::new(Store::open(directory.path()).unwrap());
        let config = store.config().unwrap().unwrap_or_else(example);
        let (datastore, _) =
            Datastore::open(store, config, mpsc::channel(1).0, Clock::start()).unwrap();
        Self { datastore, directory }
    }

    pub fn restarted(self) -> Self {
        drop(self.datastore);
        Self::in_directory(self.directory)
    }

    pub fn owner(&self) -> Access {
        self.datastore.access(&Actor::agent(), "edit-config").unwrap()
    }

    /// As `admin`. Session 0 is gNMI.
    fn session(&self, id: u32) -> Access {
        let session = (id != 0).then_some(SessionId(id));
        let (settings, source) = (self.datastore.settings.borrow().clone(), [127, 0, 0, 1].into());
        let admin = Actor::remote(&settings, "admin", Protocol::Netconf, source).unwrap();
        let actor = Actor { session, ..admin };
        self.datastore.access(&actor, "edit-config").unwrap()
    }

    async fn edit(&self, session: u32, target: Target, json: Json) -> Result<(), Error> {
        let edits = model::json::decode_children(&path(""), &json)?;
        self.session(session).edit(target, vec![Instruction::Apply(edits)], Purpose::Set).await
    }

    async fn request(&self, session: u32, target: Target, name: &str) -> Result<(), Error> {
        let request = json!({"name": name, "node": true});
        self.edit(session, target, json!({"graceful-shutdown": {"request": request}})).await
    }

    async fn try_request(&self, session: u32, name: &str, id: Option<&str>) {
        self.request(session, Target::Candidate, name).await.unwrap();
        let trial = Trial { timeout: Duration::from_secs(60), id: id.map(String::from) };
        self.session(session).commit(Some(trial), None).await.unwrap();
    }

    async fn names(&self, target: Target) -> String {
        let tree = self.session(0).config(target).await.unwrap();
        let requests = Pattern::from(&path("graceful-shutdown/request")).select(&tree);
        requests.iter().map(|(path, _)| &*path.0[1].keys[0]).collect::<Vec<_>>().join(" ")
    }

    fn history(&self) -> Vec<Json> {
        let state = model::json::encode_root(&self.datastore.shared.outcome.borrow().0);
        let mut commits =
            state["ebb-management:management"]["history"]["commit"].as_array().unwrap().clone();
        commits.sort_by_key(|commit| commit["id"].as_u64());
        commits
    }
}

#[tokio::test]
async fn a_commit_is_on_disk_and_a_refused_one_is_nowhere() {
    let fixture = Fixture::new();
    fixture.request(0, Target::Running, "good").await.unwrap();
    let both = json!([{"name": "fine", "node": true}, {"name": "bad", "interface": "eth7"}]);
    let refused = fixture.edit(0, Target::Running, json!({"graceful-shutdown": {"request": both}}));
    assert!(matches!(refused.await, Err(Error::Invalid(_))));
    assert_eq!(fixture.names(Target::Running).await, "good");
    let fixture = fixture.restarted();
    assert_eq!(
        (fixture.names(Target::Running).await.as_str(), fixture.history().len()),
        ("good", 2)
    );
}

#[tokio::test]
async fn committing_the_candidate_keeps_what_others_did_meanwhile() {
    let fixture = Fixture::new();
    fixture.request(0, Target::Running, "old").await.unwrap();
    fixture.request(1, Target::Candidate, "ours").await.unwrap();
    fixture.request(0, Target::Running, "theirs").await.unwrap();
    let old = Instruction::Clear(Pattern::from(&path("graceful-shutdown/request=old")));
    fixture.session(0).edit(Target::Running, vec![old], Purpose::Set).await.unwrap();
    assert_eq!(fixture.names(Target::Running).await, "theirs");
    fixture.session(1).commit(None, None).await.unwrap();
    assert_eq!(fixture.names(Target::Running).await, "ours theirs");
}

#[tokio::test]
async fn running_cannot_be_changed_where_a_locked_candidate_has_been() {
    let fixture = Fixture::new();
    let describe = async |session, target, name: &str, text: &str| {
        let request = json!({"name": name, "node": true, "description": text});
        fixture.edit(session, target, json!({"graceful-shutdown": {"request": request}})).await
    };
    fixture.request(0, Target::Running, "a").await.unwrap();
    fixture.session(1).lock(Target::Candidate).await.unwrap();
    describe(1, Target::Candidate, "a", "ours").await.unwrap();
    describe(1, Target::Candidate, "b", "ours").await.unwrap();

    let a = Instruction::Clear(Pattern::from(&path("graceful-shutdown/request=a")));
    let deleted = fixture.session(0).edit(Target::Running, vec![a], Purpose::Set).await;
    assert!(matches!(deleted, Err(Error::Locked(SessionId(1)))));
    for name in ["a", "b"] {
        assert!(describe(0, Target::Running, name, "theirs").await.is_err());
    }
    describe(0, Target::Running, "c", "theirs").await.unwrap();
    assert_eq!(fixture.names(Target::Candidate).await, "a b c");
}

#[tokio::test]
async fn the_candidate_cannot_grow_for_ever() {
    let fixture = Fixture::new();
    let add = async |batch: u32| {
        let request = |n| json!({"name": format!("{batch}-{n}"), "description": "x".repeat(4096)});
        let requests: Vec<_> = (0..3000).map(request).collect();
        fixture
            .edit(1, Target::Candidate, json!({"graceful-shutdown": {"request": requests}}))
            .await
    };
    assert_eq!(
        [add(1).await.is_ok(), add(2).await.is_ok(), add(3).await.is_ok()],
        [true, true, false]
    );
}

#[tokio::test]
async fn a_commit_that_was_undone_on_a_full_disk_stays_undone() {
    let fixture = Fixture::new();
    let database = rusqlite::Connection::open(fixture.directory.path().join("ebb.db")).unwrap();
    fixture.try_request(1, "undone", None).await;
    let fail = "CREATE TRIGGER fail BEFORE INSERT ON history BEGIN SELECT raise(FAIL, 'full'); END";
    database.execute_batch(fail).unwrap();
    fixture.session(1).cancel_commit(None).await.unwrap();
    database.execute_batch("DROP TRIGGER fail").unwrap();

    let trial = Trial { timeout: Duration::from_secs(60), id: None };
    fixture.session(1).commit(Some(trial), None).await.unwrap();
    fixture.session(1).commit(None, None).await.unwrap();
    assert_eq!(fixture.restarted().names(Target::Running).await, "");
}

#[tokio::test]
async fn a_role_cannot_be_edited_in_place() {
    let rules = json!({"name": "role-drain", "rule": {"name": "requests", "action": "deny"}});
    let refused =
        Fixture::new().edit(0, Target::Running, json!({"nacm": {"rule-list": rules}})).await;
    assert!(refused.unwrap_err().to_string().contains("this rule list is built in"));
}

#[tokio::test]
async fn a_session_that_ends_leaves_neither_locks_nor_changes() {
    let fixture = Fixture::new();
    for target in [Target::Running, Target::Candidate] {
        fixture.session(7).lock(target).await.unwrap();
    }
    fixture.try_request(7, "tried", None).await;
    fixture.request(7, Target::Candidate, "x").await.unwrap();
    assert!(matches!(
        fixture.request(0, Target::Running, "y").await,
        Err(Error::Locked(SessionId(7)))
    ));
    assert!(matches!(fixture.session(8).commit(None, None).await, Err(Error::Locked(_))));

    fixture.datastore.end_session(SessionId(7)).await;
    fixture.request(0, Target::Running, "y").await.unwrap();
    assert_eq!(fixture.names(Target::Candidate).await, "y");
}

#[tokio::test]
async fn a_restart_undoes_all_since_an_unconfirmed_commit_and_nothing_after_a_confirmed_one() {
    let fixture = Fixture::new();
    fixture.try_request(1, "a", None).await;
    fixture.session(1).commit(None, None).await.unwrap();
    let fixture = fixture.restarted();
    fixture.try_request(1, "b", None).await;
    fixture.try_request(1, "c", Some("id")).await;
    fixture.request(1, Target::Running, "d").await.unwrap();
    fixture.datastore.end_session(SessionId(1)).await;
    assert_eq!(fixture.names(Target::Running).await, "a b c d");

    let fixture = fixture.restarted();
    assert_eq!(fixture.names(Target::Running).await, "a");
    assert_eq!(
        fixture.history()[5]["remark"],
        "a commit was not confirmed before the agent stopped"
    );
    fixture.request(0, Target::Running, "e").await.unwrap();
    assert_eq!(fixture.restarted().names(Target::Running).await, "a e");
}

#[tokio::test]
async fn the_history_keeps_the_last_commits_and_no_secret() {
    let fixture = Fixture::new();
    for number in 0..110 {
        let receiver = json!({"name": format!("r{}", number / 2), "address": "::1", "community": format!("hush{number}")});
        fixture
            .edit(0, Target::Running, json!({"management": {"snmp": {"receiver": receiver}}}))
            .await
            .unwrap();
    }
    let history = fixture.history();
    assert_eq!((history.len(), &history[0]["id"]), (100, &json!(12)));
    assert_eq!(history[0]["change"][0]["after"], r#"{"name":"r5","address":"::1"}"#);
    assert!(!json!(history).to_string().contains("hush"));
    let fixture = fixture.restarted();
    assert_eq!(fixture.history(), history);
    assert!(matches!(fixture.session(0).rollback(Some(11), None).await, Err(Error::NoSuchCommit)));
}

#[tokio::test]
async fn a_rollback_must_say_what_becomes_of_requests_that_differ() {
    let fixture = Fixture::new();
    fixture.request(0, Target::Running, "a").await.unwrap();
    fixture.edit(0, Target::Running, json!({"system": {"contact": "x"}})).await.unwrap();
    let access = fixture.session(0);
    assert!(matches!(access.rollback(Some(1), None).await, Err(Error::RequestsDiffer)));
    access.rollback(Some(1), Some(Requests::Keep)).await.unwrap();
    assert_eq!(access.config(Target::Running).await.ok(), access.config_of(2).await.ok());
    access.rollback(Some(1), Some(Requests::RollBack)).await.unwrap();
    assert_eq!(access.config(Target::Running).await.unwrap(), example());
}

#[tokio::test]
async fn an_interface_gets_its_index_again() {
    let mut fixture = Fixture::new();
    for name in ["b", "a", "b"] {
        let interface = json!({"interfaces": {"interface": {"name": name, "type": "other"}}});
        fixture.edit(0, Target::Running, interface).await.unwrap();
        fixture.session(0).rollback(None, None).await.unwrap();
        fixture = fixture.restarted();
    }
    drop(fixture.datastore);
    let indexes = Store::open(fixture.directory.path()).unwrap().indexes().unwrap();
    assert_eq!(
        ["b", "a"].map(|name| indexes[&name.into()].0 as usize),
        [indexes.len() - 1, indexes.len()]
    );
}

#[test]
fn a_store_that_is_in_use_or_too_new_is_refused_untouched() {
    let Fixture { datastore, directory } = Fixture::new();
    let refusal = || Store::open(directory.path()).err().unwrap().to_string();
    assert!(refusal().contains("another agent is using it"));
    drop(datastore);
    // The third file, `ebb.db-shm`, is only an index to the log.
    let files = || ["ebb.db", "ebb.db-wal"].map(|it| std::fs::read(directory.path().join(it)).ok());
    for (format, was_killed) in [(98, false), (99, true)] {
        let database = rusqlite::Connection::open(directory.path().join("ebb.db")).unwrap();
        database.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, was_killed).unwrap();
        database.pragma_update(None, "user_version", format).unwrap();
        drop(database);
        let before = files();
        assert_eq!(before[1].is_some(), was_killed);
        assert!(refusal().contains(&format!("format {format}")));
        assert!(files() == before);
    }
}

/// The kept store in `tests/interop` is a real one, and so has only some of what a store can hold.
#[test]
fn every_document_of_format_1_is_read_whole() {
    let Fixture { datastore, directory } = Fixture::new();
    drop(datastore);
    let drains = include_str!("drains-in-format-1.json");
    let database = rusqlite::Connection::open(directory.path().join("ebb.db")).unwrap();
    for row in [("drains", drains), ("fallback", include_str!("../../examples/router.json"))] {
        database.execute("INSERT OR REPLACE INTO document VALUES (?1, ?2)", row).unwrap();
    }
    let store = Store::open(directory.path()).unwrap();
    assert_eq!(store.fallback().unwrap(), Some(example()));
    let read: Option<crate::drain::Memory> = store.load().unwrap();
    assert_eq!(json!(read), serde_json::from_str::<Json>(drains).unwrap());

    let reasons = json!([
        "last-resort",
        "not-present",
        "not-advertised",
        "far-end-not-drained",
        "lsps-remain",
        "routes-remain",
        "traffic-remains",
        "not-measured",
        "not-shut",
        "protected",
        "too-many-drains",
        "overload",
        "management-path",
        "other-path-failed"
    ]);
    serde_json::from_value::<Vec<crate::drain::state::Reason>>(reasons).unwrap();
}

#[tokio::test]
async fn a_reader_that_falls_out_of_the_log_is_told() {
    let events = Events::new();
    let mut slow = events.subscribe(None);
    for _ in 0..10_000 {
        events.publish("phase-change", json!({"request": "a"}), About::Nothing);
    }
    assert!(slow.next().await.is_err());
    let mut replay = events.subscribe(Some(Timestamp::MIN));
    events.publish("phase-change", json!({"request": "b"}), About::Nothing);
    let mut count = 0;
    while replay.is_replaying() {
        replay.next().await.unwrap();
        count += 1;
    }
    assert_eq!(count, 8191);
}

#[test]
fn a_file_may_be_wrapped_and_its_faults_are_placed() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let read = |text: &str| {
        std::fs::write(&file, text).unwrap();
        read_config(file.path())
            .map_err(|error| error.to_string().replace(file.path().to_str().unwrap(), "FILE"))
    };
    let (xml, json) = (model::xml::encode(&example()), model::json::encode_root(&example()));
    for text in [
        model::xml::encode_file(&example()),
        format!("<rpc-reply><data>{xml}</data></rpc-reply>]]>]]>\n"),
        json!({"ietf-restconf:data": json}).to_string(),
        xml,
    ] {
        assert_eq!(read(&text), Ok(example()), "{text}");
    }
    assert!(read("<rpc-reply><rpc-error/></rpc-reply>").unwrap_err().contains("holds an error"));
    assert!(read("<data>&lt;interfaces/&gt;</data>").unwrap_err().contains("escaped"));
    assert_eq!(read("{\n \"a\": }"), Err("FILE: line 2, column 7: expected value".into()));
    let error = read(r#"{"interfaces": {"interface": [{"name": "eth1"}]}}"#).unwrap_err();
    assert!(
        error.starts_with("FILE: /ietf-interfaces:interfaces/interface[name='eth1']: ")
            && error.contains("type"),
        "{error}"
    );
}
