//! The login in front of every gRPC service. A request's body is not read until it has passed.

use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};

use nix::unistd::{Uid, User};
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http::{HeaderMap, Request, Response};
use tonic::codegen::{BoxFuture, Service};
use tonic::service::Routes;
use tonic::transport::server::UdsConnectInfo;
use tracing::{Instrument, Span};

use crate::datastore::{Actor, Protocol};
use crate::northbound::Login;
use crate::northbound::login::Refusal;
use crate::northbound::tls::Peer;

/// It gives each request its [`Actor`], as an extension.
#[derive(Clone)]
pub struct Guard {
    pub routes: Routes,
    pub login: Arc<Login>,
    pub span: Span,
}

impl Service<Request<Body>> for Guard {
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<Self::Response, Infallible>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        let Self { mut routes, login, span } = self.clone();
        let serving = async move {
            let peer = request.extensions().get::<Arc<Peer>>().cloned();
            let (actor, _turn) = match &peer {
                Some(peer) => {
                    let turn = peer.requests.acquire().await.ok();
                    (remote(&login, peer, request.headers()).await, turn)
                }
                None => (local(request.extensions().get()).ok_or(Refusal::Wrong), None),
            };
            match actor {
                Ok(actor) => drop(request.extensions_mut().insert(actor)),
                Err(refusal) => return Ok(Status::unauthenticated(refusal.to_string()).into_http()),
            }
            routes.call(request).await
        };
        Box::pin(serving.instrument(span))
    }
}

async fn remote(login: &Arc<Login>, peer: &Peer, headers: &HeaderMap) -> Result<Actor, Refusal> {
    let field = |name| headers.get(name).map_or(&[][..], |value| value.as_bytes());
    peer.log_in(
        login,
        Protocol::Gnmi,
        &String::from_utf8_lossy(field("username")),
        field("password"),
    )
    .await
}

/// Whoever may open the local socket owns the agent.
fn local(connection: Option<&UdsConnectInfo>) -> Option<Actor> {
    let uid = Uid::from_raw(connection?.peer_cred?.uid());
    let user = User::from_uid(uid).ok().flatten().map_or(uid.to_string(), |user| user.name);
    Some(Actor::owner(user, Protocol::Local))
}
