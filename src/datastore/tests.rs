use serde_json::{Value as Json, json};
use tempfile::TempDir;

use super::*;
use crate::model::tests::{example, path};

struct Fixture {
    datastore: Datastore,
    store: Arc<Store>,
    directory: TempDir,
}

/// A datastore whose engine has stopped, which does not keep it from committing.
fn open() -> Fixture {
    let directory = tempfile::tempdir().unwrap();
    let store = Arc::new(Store::open(directory.path()).unwrap());
    let (datastore, _) =
        Datastore::open(store.clone(), example(), mpsc::channel(1).0, Clock::start()).unwrap();
    Fixture { datastore, store, directory }
}

async fn request(
    datastore: &Datastore,
    session: Option<SessionId>,
    target: Target,
    request: Json,
) -> Result<(), Error> {
    let edits = model::json::decode_children(
        &path(""),
        &json!({"graceful-shutdown": {"request": request}}),
    )?;
    datastore.edit(session, target, move |tree| tree.apply(&edits)).await
}

async fn names(datastore: &Datastore, target: Target) -> Vec<String> {
    let json = model::json::encode_root(&datastore.config(target).await.unwrap());
    let requests = json["ebb-graceful-shutdown:graceful-shutdown"]["request"]
        .as_array()
        .cloned()
        .unwrap_or_default();
    requests.iter().map(|request| request["name"].as_str().unwrap().to_owned()).collect()
}

#[tokio::test]
async fn a_commit_is_on_disk_and_a_refused_one_is_nowhere() {
    let Fixture { datastore, store, directory: _directory } = open();
    request(&datastore, None, Target::Running, json!({"name": "good", "node": true}))
        .await
        .unwrap();
    let both = json!([{"name": "fine", "node": true}, {"name": "bad", "interface": "eth7"}]);
    assert!(matches!(
        request(&datastore, None, Target::Running, both).await,
        Err(Error::Invalid(_))
    ));
    assert_eq!(names(&datastore, Target::Running).await, ["good"]);
    assert_eq!(store.config().unwrap(), datastore.config(Target::Running).await.ok());
}

#[tokio::test]
async fn committing_the_candidate_keeps_what_others_did_meanwhile() {
    let Fixture { datastore, directory: _directory, .. } = open();
    let node = |name| json!({"name": name, "node": true});
    request(&datastore, None, Target::Running, node("old")).await.unwrap();
    request(&datastore, Some(SessionId(1)), Target::Candidate, node("ours")).await.unwrap();
    request(&datastore, None, Target::Running, node("theirs")).await.unwrap();
    datastore
        .edit(None, Target::Running, |tree| tree.remove(&path("graceful-shutdown/request=old")))
        .await
        .unwrap();
    assert_eq!(names(&datastore, Target::Running).await, ["theirs"]);
    datastore.commit(SessionId(1)).await.unwrap();
    assert_eq!(names(&datastore, Target::Running).await, ["ours", "theirs"]);
}

#[tokio::test]
async fn a_session_that_ends_leaves_neither_locks_nor_changes() {
    let Fixture { datastore, directory: _directory, .. } = open();
    let session = Session::new(SessionId(7));
    for target in [Target::Running, Target::Candidate] {
        datastore.lock(&session, target).await.unwrap();
    }
    let node = json!({"name": "x", "node": true});
    request(&datastore, Some(session.id()), Target::Candidate, node.clone()).await.unwrap();
    assert!(matches!(
        request(&datastore, None, Target::Running, node.clone()).await,
        Err(Error::Locked(SessionId(7)))
    ));
    assert!(matches!(datastore.commit(SessionId(8)).await, Err(Error::Locked(_))));

    drop(session);
    assert_eq!(names(&datastore, Target::Candidate).await, [""; 0]);
    request(&datastore, None, Target::Running, node).await.unwrap();
}

#[test]
fn an_interface_keeps_its_index() {
    let directory = tempfile::tempdir().unwrap();
    let indexes = |names: &[&str]| {
        let names: Vec<_> = names.iter().map(|&name| IfName::from(name)).collect();
        let indexes = Store::open(directory.path())
            .unwrap()
            .save_config(&Tree::default(), names.iter())
            .unwrap();
        indexes.into_iter().map(|(_, index)| index.0).collect::<Vec<_>>()
    };
    assert_eq!(indexes(&["a", "b"]), [1, 2]);
    assert_eq!(indexes(&["c", "b"]), [3, 2]);
}

#[tokio::test]
async fn a_store_that_is_in_use_or_too_new_is_refused() {
    let Fixture { datastore, store, directory } = open();
    let refusal = || Store::open(directory.path()).err().unwrap().to_string();
    assert!(refusal().contains("another agent is using it"));
    drop((datastore, store));
    rusqlite::Connection::open(directory.path().join("ebb.db"))
        .unwrap()
        .pragma_update(None, "user_version", 99)
        .unwrap();
    assert!(refusal().contains("format 99"));
}

#[test]
fn a_file_may_be_xml_and_its_faults_are_placed() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let read = |text: &str| {
        std::fs::write(&file, text).unwrap();
        read_config(file.path())
            .map_err(|error| error.to_string().replace(file.path().to_str().unwrap(), "FILE"))
    };
    let xml = model::xml::encode(&example());
    assert_eq!(read(&format!("<config>{xml}</config>")), Ok(example()));
    assert_eq!(read(&format!("<rpc-reply><data>{xml}</data></rpc-reply>")), Ok(example()));
    assert_eq!(read("{\n \"a\": }"), Err("FILE: line 2, column 7: expected value".into()));
    let error = read(r#"{"interfaces": {"interface": [{"name": "eth1"}]}}"#).unwrap_err();
    assert!(
        error.starts_with("FILE: /ietf-interfaces:interfaces/interface[name='eth1']: ")
            && error.contains("type"),
        "{error}"
    );
}
