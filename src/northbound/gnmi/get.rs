//! Get (§3.3).

use jiff::Timestamp;
use prost::Message;
use tonic::Status;

use super::path::{self, Query};
use super::proto::get_request::DataType;
use super::proto::{Encoding, GetRequest, GetResponse, Notification, Update};
use super::{nanoseconds, refuse_extensions, refuse_use_models, value};
use crate::datastore::{Datastore, Target};
use crate::model::{Data, Path, Tree};

const MAX_RESPONSE_BYTES: usize = 256 << 20;

pub async fn get(datastore: &Datastore, mut request: GetRequest) -> Result<GetResponse, Status> {
    refuse_extensions(&request.extension)?;
    refuse_use_models(&request.use_models)?;
    path::check_count(request.path.len())?;
    let encoding = value::encoding(request.encoding)?;
    let data_type = DataType::try_from(request.r#type)
        .map_err(|_| Status::invalid_argument("the data type is unknown"))?;
    if request.path.is_empty() {
        request.path.push(Default::default());
    }
    let prefix = request.prefix.as_ref();
    let questions = request.path.iter().map(|asked| path::resolve(prefix, Some(asked)));
    let questions = questions.collect::<Result<Vec<_>, _>>()?;

    let patterns: Vec<_> = questions.iter().flatten().map(|query| query.pattern.clone()).collect();
    // The first view that has anything at a path answers for it. So configuration reads back as it
    // was written, and a path with nothing written gives the defaults in use (§3.3.4).
    let views = match data_type {
        DataType::All => vec![datastore.read(&patterns).await?.tree],
        DataType::State | DataType::Operational => {
            vec![datastore.read(&patterns).await?.tree.only_state()]
        }
        DataType::Config => {
            vec![datastore.config(Target::Running).await?, datastore.read(&[]).await?.tree]
        }
    };

    let (mut notification, mut bytes) = (Vec::new(), 0);
    for queries in questions {
        let mut answers = views.iter().map(|view| updates(&queries, view, encoding));
        let answer = Notification {
            timestamp: nanoseconds(Timestamp::now()),
            prefix: path::response_prefix(prefix),
            update: answers
                .find(|updates| !updates.is_empty())
                .ok_or_else(|| not_found(&queries))?,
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

fn updates(queries: &[Query], tree: &Tree, encoding: Encoding) -> Vec<Update> {
    let mut updates = Vec::new();
    for query in queries {
        let mut found = query.pattern.select(tree);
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
