//! gNMI 0.10. Section numbers are those of its specification.
//!
//! | File | Holds |
//! |---|---|
//! | `guard` | the login |
//! | `path` | a client's paths against the schema, and answers in the client's own spelling |
//! | `value` | values in each encoding |
//! | `extensions`, `scope` | extensions, and what narrows a read |
//! | `get`, `set`, `subscribe` | one RPC each |
//! | `report`, `queue` | what is said to a subscriber, and where it waits |
//! | `configuration`, `preview` | ebb's own small services, beside gNMI |
//! | `fuzz` | what the fuzzer calls |

mod configuration;
mod extensions;
#[cfg(any(test, feature = "fuzz"))]
pub mod fuzz;
mod get;
mod guard;
mod path;
mod preview;
mod queue;
mod report;
mod scope;
mod set;
mod subscribe;
mod value;

#[allow(missing_docs, clippy::all, clippy::pedantic)]
pub mod proto {
    tonic::include_proto!("gnmi");
}

#[allow(missing_docs, clippy::all, clippy::pedantic)]
pub mod gnmi_ext {
    tonic::include_proto!("gnmi_ext");
}

#[allow(missing_docs, clippy::all, clippy::pedantic)]
pub mod ebb {
    tonic::include_proto!("ebb");
}

#[allow(missing_docs, clippy::all, clippy::pedantic)]
mod server {
    include!(concat!(env!("OUT_DIR"), "/server/gnmi.rs"));
}

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use ebb::configuration_server::ConfigurationServer;
use ebb::maintenance_server::MaintenanceServer;
use extensions::Masters;
use guard::Guard;
use jiff::Timestamp;
use server::g_nmi_server::{GNmi, GNmiServer};
use tokio::net::UnixListener;
use tokio::sync::{Mutex, Semaphore};
use tokio_stream::wrappers::UnixListenerStream;
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::{Request, Response, Status, Streaming};

use super::tls::{self, Tls};
use super::{Listener, Login};
use crate::datastore::{self, Actor, Datastore};
use crate::model::{self, library};

const VERSION: &str = "0.10.0";
const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
const MAX_REQUEST_BYTES: usize = 16 << 20;
const MAX_SUBSCRIBERS: usize = 2048;
/// More than the subscribers, so that one too many is refused, and not left waiting.
const MAX_STREAMS: u32 = 2 * MAX_SUBSCRIBERS as u32;
/// gRPC carries an error's message in a header, and clients drop a response whose headers are long.
const MAX_MESSAGE_BYTES: usize = 1500;
/// A subscriber that has died without a word is found out by pings.
const PING_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Clone)]
struct Service {
    datastore: Datastore,
    subscribers: Arc<Semaphore>,
    budget: queue::Budget,
    masters: Arc<Mutex<Masters>>,
}

type Failure = Box<dyn Error + Send + Sync>;

/// Serves over TLS, and on the local socket if there is one.
pub fn serve(
    listener: Listener,
    local: Option<UnixListener>,
    datastore: Datastore,
    login: Arc<Login>,
) -> Result<impl Future<Output = Result<(), Failure>>, Failure> {
    let clients = datastore.settings().borrow().management.gnmi.client_certificate;
    let mut tls = Tls::new("gNMI", &["h2"], &login.credentials.directory);
    // What is wrong with the files is logged now, and not only when the first client comes.
    tls.acceptor(clients);
    let connections = tls::accept(listener, tls, datastore.settings());
    let subscribers = Arc::new(Semaphore::new(MAX_SUBSCRIBERS));
    let service =
        Service { datastore, subscribers, budget: Default::default(), masters: Arc::default() };
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
    };
    let routes =
        Routes::new(GNmiServer::new(service.clone()).max_decoding_message_size(MAX_REQUEST_BYTES))
            .add_service(MaintenanceServer::new(service.clone()))
            .add_service(ConfigurationServer::new(service))
            .add_service(reflection().build_v1()?)
            .add_service(reflection().build_v1alpha()?);
    let guard = Guard { routes: routes.prepare(), login, span: tracing::Span::current() };
    let server = Server::builder()
        .max_concurrent_streams(MAX_STREAMS)
        .http2_keepalive_interval(Some(PING_INTERVAL))
        .http2_keepalive_timeout(Some(PING_INTERVAL));
    let local = local.map(|socket| {
        server.clone().serve_with_incoming(guard.clone(), UnixListenerStream::new(socket))
    });
    Ok(async {
        tokio::select! {
            stopped = server.serve_with_incoming(guard, connections) => Ok(stopped?),
            Some(stopped) = futures_util::future::OptionFuture::from(local) => Ok(stopped?),
        }
    })
}

fn actor_of<T>(request: &Request<T>) -> Result<&Actor, Status> {
    request.extensions().get().ok_or_else(|| Status::unauthenticated("there was no login"))
}

#[tonic::async_trait]
impl GNmi for Service {
    type SubscribeStream = queue::Responses;

    async fn capabilities(
        &self,
        request: Request<proto::CapabilityRequest>,
    ) -> Result<Response<proto::CapabilityResponse>, Status> {
        extensions::of_capabilities(&request.get_ref().extension)?;
        let models = library::modules().map(|module| proto::ModelData {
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
        let actor = actor_of(&request)?.clone();
        respond(get::get(&self.datastore, &actor, request.into_inner()).await)
    }

    async fn set(
        &self,
        request: Request<proto::SetRequest>,
    ) -> Result<Response<proto::SetResponse>, Status> {
        let actor = actor_of(&request)?.clone();
        respond(set::set(self, &actor, request.into_inner()).await)
    }

    async fn subscribe(
        &self,
        request: Request<Streaming<proto::SubscribeRequest>>,
    ) -> Result<Response<Self::SubscribeStream>, Status> {
        let full = |_| {
            Status::resource_exhausted(format!("there are already {MAX_SUBSCRIBERS} subscriptions"))
        };
        let place = self.subscribers.clone().try_acquire_owned().map_err(full)?;
        let actor = actor_of(&request)?.clone();
        respond(subscribe::subscribe(self, &actor, request.into_inner(), place).await)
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

/// The codes are those of §3.4.7.
impl From<datastore::Error> for Status {
    fn from(error: datastore::Error) -> Self {
        use datastore::Error::*;
        let message = error.to_string();
        match error {
            Invalid(error) => error.into(),
            OperationDenied(_) | WriteDenied(_) => Self::permission_denied(message),
            UserRemoved => Self::unauthenticated(message),
            Locked(_) | CandidateModified | NotLocked | Unconfirmed(_) | NothingPending
            | IdNeeded | RequestsDiffer => Self::failed_precondition(message),
            CandidateTooLarge => Self::resource_exhausted(message),
            WrongId | BadTarget(_) => Self::invalid_argument(message),
            NoSuchCommit => Self::not_found(message),
            Store(cause) if cause.is_full() => Self::resource_exhausted(message),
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
