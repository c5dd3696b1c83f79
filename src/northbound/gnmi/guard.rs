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

use super::connection::Peer;
use crate::datastore::{Actor, Protocol};
use crate::northbound::Login;
use crate::northbound::login::Refusal;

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

/// With a password, that decides who the user is. Otherwise the certificate does.
async fn remote(login: &Arc<Login>, peer: &Peer, headers: &HeaderMap) -> Result<Actor, Refusal> {
    let field = |name| headers.get(name).map_or(&[][..], |value| value.as_bytes());
    let (name, password) = (String::from_utf8_lossy(field("username")), field("password"));
    let actor_for = |user: &str| login.actor(user, Protocol::Gnmi, peer.source);
    let actor = if password.is_empty() {
        let user = peer.certified_user.as_deref().ok_or(Refusal::Anonymous)?;
        actor_for(user)
            .filter(|_| name.is_empty() || user == name)
            .ok_or(Refusal::WrongCertificate)?
    } else {
        let actor = actor_for(&name);
        let mut proof = peer.proof.lock().await;
        // Anything but the last good login goes by the throttle, and a failure ends the shortcut.
        let upheld = proof.take().filter(|proof| login.upholds(proof, &name, password));
        *proof = Some(match upheld {
            Some(upheld) => upheld,
            None => login.check_password(peer.source, &name, password).await?,
        });
        actor.ok_or(Refusal::Wrong)?
    };
    peer.ticket.note_login(&actor.user).then_some(actor).ok_or(Refusal::Crowded)
}

/// Whoever may open the local socket owns the agent.
fn local(connection: Option<&UdsConnectInfo>) -> Option<Actor> {
    let uid = Uid::from_raw(connection?.peer_cred?.uid());
    let user = User::from_uid(uid).ok().flatten().map_or(uid.to_string(), |user| user.name);
    Some(Actor::owner(user, Protocol::Local))
}
