//! gNMI 0.10. Section numbers are those of its specification.
//!
//! | File | Holds |
//! |---|---|
//! | `path` | a client's paths against the schema, and answers in the client's own spelling |
//! | `value` | values in each encoding |
//! | `get`, `set`, `subscribe` | one RPC each |
//! | `report`, `queue` | what is said to a subscriber, and where it waits |

mod get;
mod path;
mod queue;
mod report;
mod set;
mod subscribe;
mod value;

#[allow(missing_docs, clippy::all, clippy::pedantic)]
pub mod proto {
    tonic::include_proto!("gnmi");
}

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream;
use jiff::Timestamp;
use proto::g_nmi_server::{GNmi, GNmiServer};
use tokio::net::UnixListener;
use tokio::sync::Semaphore;
use tokio_stream::wrappers::UnixListenerStream;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Server, ServerTlsConfig};
use tonic::{Request, Response, Status, Streaming};

use super::{Credentials, Listener};
use crate::datastore::{self, Datastore};
use crate::model;

const VERSION: &str = "0.10.0";
const MAX_REQUEST_BYTES: usize = 16 << 20;
const MAX_SUBSCRIBERS: usize = 2048;
/// gRPC carries an error's message in a header, and clients drop a response whose headers are long.
const MAX_MESSAGE_BYTES: usize = 1500;

#[derive(Clone)]
pub struct Service {
    datastore: Datastore,
    subscribers: Arc<Semaphore>,
}

impl Service {
    pub fn new(datastore: Datastore) -> Self {
        Self { datastore, subscribers: Arc::new(Semaphore::new(MAX_SUBSCRIBERS)) }
    }

    fn into_server(self) -> GNmiServer<Self> {
        GNmiServer::new(self).max_decoding_message_size(MAX_REQUEST_BYTES)
    }

    /// Serves over TLS. Every RPC must carry a user's name and password.
    pub fn serve(
        self,
        listener: Listener,
        credentials: Arc<Credentials>,
    ) -> Result<impl Future<Output = Result<(), tonic::transport::Error>>, tonic::transport::Error>
    {
        let tls = ServerTlsConfig::new()
            .identity(credentials.tls.clone())
            .timeout(Duration::from_secs(30));
        let log_in = move |request: Request<()>| {
            let field = |name| {
                request.metadata().get(name).map_or(&[][..], |value| value.as_encoded_bytes())
            };
            match credentials.admits(field("username"), field("password")) {
                true => Ok(request),
                false => {
                    Err(Status::unauthenticated("the username or password is missing or wrong"))
                }
            }
        };
        let connections = stream::unfold(listener, |mut listener| async {
            Some((Ok::<_, std::io::Error>(listener.accept().await), listener))
        });
        let service = InterceptedService::new(self.into_server(), log_in);
        Ok(Server::builder().tls_config(tls)?.serve_with_incoming(service, connections))
    }

    /// Serves on a local socket. Whoever may open that is the administrator.
    pub async fn serve_locally(
        self,
        listener: UnixListener,
    ) -> Result<(), tonic::transport::Error> {
        Server::builder()
            .serve_with_incoming(self.into_server(), UnixListenerStream::new(listener))
            .await
    }
}

#[tonic::async_trait]
impl GNmi for Service {
    type SubscribeStream = queue::Responses;

    async fn capabilities(
        &self,
        _: Request<proto::CapabilityRequest>,
    ) -> Result<Response<proto::CapabilityResponse>, Status> {
        let models = model::schema().modules.iter().map(|module| proto::ModelData {
            name: module.name.into(),
            organization: module.organization.clone(),
            version: module.revision.clone(),
        });
        Ok(Response::new(proto::CapabilityResponse {
            supported_models: models.collect(),
            supported_encodings: value::ENCODINGS.map(i32::from).into(),
            g_nmi_version: VERSION.into(),
        }))
    }

    async fn get(
        &self,
        request: Request<proto::GetRequest>,
    ) -> Result<Response<proto::GetResponse>, Status> {
        respond(get::get(&self.datastore, request.into_inner()).await)
    }

    async fn set(
        &self,
        request: Request<proto::SetRequest>,
    ) -> Result<Response<proto::SetResponse>, Status> {
        respond(set::set(&self.datastore, request.into_inner()).await)
    }

    async fn subscribe(
        &self,
        request: Request<Streaming<proto::SubscribeRequest>>,
    ) -> Result<Response<Self::SubscribeStream>, Status> {
        let full = |_| {
            Status::resource_exhausted(format!("there are already {MAX_SUBSCRIBERS} subscriptions"))
        };
        let place = self.subscribers.clone().try_acquire_owned().map_err(full)?;
        respond(subscribe::subscribe(self.datastore.clone(), request.into_inner(), place).await)
    }
}

/// An error may quote a value of any length, so its middle is cut out if need be.
fn respond<T>(result: Result<T, Status>) -> Result<Response<T>, Status> {
    result.map(Response::new).map_err(|status| {
        let message = status.message();
        if message.len() <= MAX_MESSAGE_BYTES {
            return status;
        }
        let head = &message[..message.floor_char_boundary(MAX_MESSAGE_BYTES / 2)];
        let tail = &message[message.ceil_char_boundary(message.len() - MAX_MESSAGE_BYTES / 2)..];
        Status::new(status.code(), format!("{head} ... {tail}"))
    })
}

fn nanoseconds(timestamp: Timestamp) -> i64 {
    timestamp.as_nanosecond() as i64
}

/// Ignoring one would be worse: a client would take a commit for one that rolls itself back.
fn refuse_extensions(extensions: &[proto::Extension]) -> Result<(), Status> {
    match extensions {
        [] => Ok(()),
        _ => Err(Status::unimplemented("no gNMI extension is supported")),
    }
}

fn refuse_use_models(models: &[proto::ModelData]) -> Result<(), Status> {
    match models {
        [] => Ok(()),
        _ => Err(Status::unimplemented("use_models is not supported; choose data by its path")),
    }
}

/// The codes are those of §3.4.7.
impl From<datastore::Error> for Status {
    fn from(error: datastore::Error) -> Self {
        use datastore::Error::*;
        let message = error.to_string();
        match error {
            Invalid(error) => error.into(),
            Locked(_) | CandidateModified | NotLocked => Self::failed_precondition(message),
            Store(_) => Self::internal(message),
            Stopping => Self::unavailable(message),
        }
    }
}

impl From<model::Error> for Status {
    fn from(error: model::Error) -> Self {
        Self::invalid_argument(error.to_string())
    }
}
