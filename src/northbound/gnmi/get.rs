//! Get (§3.3).

use std::collections::BTreeMap;

use prost::Message;
use tokio::task::block_in_place;
use tonic::Status;

use super::path::{self, Query};
use super::proto::get_request::DataType;
use super::proto::{Encoding, GetRequest, GetResponse, Notification, Update};
use super::scope::Scope;
use super::{nanoseconds, value};
use crate::datastore::{Actor, Datastore};
use crate::model::{Data, Path, Tree};

const MAX_RESPONSE_BYTES: usize = 256 << 20;

pub async fn get(
    datastore: &Datastore,
    actor: &Actor,
    mut request: GetRequest,
) -> Result<GetResponse, Status> {
    let scope = Scope::new(&request.use_models, &request.extension)?;
    path::check_count(request.path.len(), path::MAX_READ_PATHS)?;
    let encoding = value::encoding(request.encoding)?;
    let data_type = DataType::try_from(request.r#type)
        .map_err(|_| Status::invalid_argument("the data type is unknown"))?;
    if request.path.is_empty() {
        request.path.push(Default::default());
    }
    let prefix = request.prefix.as_ref();
    let questions = request.path.iter().map(|asked| path::resolve_for_reading(prefix, Some(asked)));
    let questions = block_in_place(|| questions.collect::<Result<Vec<_>, _>>())?;

    let patterns: Vec<_> = questions.iter().flatten().map(|query| query.pattern.clone()).collect();
    let snapshot = match data_type {
        DataType::Config => datastore.access(actor, "get-config")?.read(&[]).await?,
        _ => datastore.access(actor, "get")?.read(&patterns).await?,
    };
    let (tree, written) = match data_type {
        DataType::All => (snapshot.operational(), None),
        DataType::State | DataType::Operational => (snapshot.state.only_state(), None),
        DataType::Config => (snapshot.in_use.clone(), Some(&snapshot.written)),
    };

    let (mut notification, mut bytes) = (Vec::new(), 0);
    for queries in questions {
        let update = block_in_place(|| updates(&queries, &tree, written, &scope, encoding));
        if update.is_empty() {
            return Err(not_found(&queries));
        }
        let answer = Notification {
            timestamp: nanoseconds(snapshot.timestamp),
            prefix: path::response_prefix(prefix),
            update,
            delete: Vec::new(),
        };
        bytes += answer.encoded_len();
        if bytes > MAX_RESPONSE_BYTES {
            return Err(Status::resource_exhausted(
                "the answer is over 256 MiB; ask for less, or subscribe",
            ));
        }
        notification.push(answer);
    }
    Ok(GetResponse { notification })
}

/// Where `written` has a match too, that answers for it. So configuration reads back as it was
/// written, and a path with nothing written gives the defaults in use (§3.3.4).
fn updates(
    queries: &[Query],
    tree: &Tree,
    written: Option<&Tree>,
    scope: &Scope,
    encoding: Encoding,
) -> Vec<Update> {
    let mut updates = Vec::new();
    for query in queries {
        let mut found = BTreeMap::from_iter(query.pattern.select(tree));
        found.extend(written.into_iter().flat_map(|written| query.pattern.select(written)));
        let narrowed = found
            .into_iter()
            .filter_map(|(path, data)| scope.narrow(query, &path, data).map(|data| (path, data)));
        let mut found = Vec::from_iter(narrowed);
        if encoding == Encoding::Proto {
            found = Data::leaves(found);
        }
        updates.extend(found.iter().map(|(path, data)| value::update(query, path, data, encoding)));
    }
    updates
}

fn not_found(queries: &[Query]) -> Status {
    let place = queries.first().map_or_else(Path::default, |query| query.pattern.to_path());
    Status::not_found(format!("there is no data at {place}"))
}
