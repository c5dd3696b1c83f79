//! The web page and the Prometheus metrics: for one router behind its login, or for a whole lab.
//!
//! | File | Holds |
//! |---|---|
//! | `api` | the addresses that are served, and what each does |
//! | `view` | the network, as the page draws it |
//! | `metrics` | the same for Prometheus |
//! | `page/` | the page itself, which is built into the binary |

mod api;
mod metrics;
mod view;

use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;

use axum::extract::connect_info::Connected;
use axum::extract::{ConnectInfo, Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::serve::IncomingStream;
use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use serde::Serialize;
use serde_json::Value as Json;
use subtle::ConstantTimeEq;
use tokio::net::TcpListener;

use super::login::Refusal;
use super::tls::{self, Connection, Peer, Tls};
use super::{Listener, Login};
use crate::dataplane::IfName;
use crate::datastore::{Access, Actor, Datastore, Error, Protocol};
use crate::model::settings::BUILT_IN_USER;

/// The routers that a page is about.
pub struct Site {
    pub members: Vec<Member>,
    pub lab: Option<LabFacts>,
}

pub struct Member {
    pub name: String,
    pub datastore: Datastore,
}

/// What a lab knows, and no router does.
pub struct LabFacts {
    /// The router ID and position of each member.
    pub routers: Vec<(Ipv4Addr, Option<Position>)>,
    /// The ends of each link, by the place of their member.
    pub links: Vec<[(usize, IfName); 2]>,
    pub probes: Box<dyn Fn() -> Json + Send + Sync>,
}

/// In degrees.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Position {
    pub latitude: f64,
    pub longitude: f64,
}

#[derive(Clone)]
enum Caller {
    User(Actor),
    /// Whoever has the lab's token, and so is `admin` on each of its routers.
    LabOwner,
}

impl Caller {
    fn access(
        &self,
        Member { datastore, .. }: &Member,
        operation: &'static str,
    ) -> Result<Access, Error> {
        let actor = match self {
            Self::User(actor) => Some(actor.clone()),
            Self::LabOwner => {
                let settings = datastore.settings().borrow().clone();
                Actor::remote(&settings, BUILT_IN_USER, Protocol::Web, Ipv4Addr::LOCALHOST.into())
            }
        };
        datastore.access(&actor.ok_or(Error::UserRemoved)?, operation)
    }
}

fn credentials<'a>(request: &'a Request, scheme: &str) -> Option<&'a str> {
    let (given, credentials) =
        request.headers().get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then_some(credentials.trim())
}

/// A browser sends the token only when the page tells it to, so no other site can act for its user.
pub async fn serve_lab(listener: TcpListener, site: Site, token: String) -> io::Result<()> {
    async fn check(State(token): State<Arc<str>>, mut request: Request, next: Next) -> Response {
        let given = credentials(&request, "Bearer").unwrap_or_default();
        if !bool::from(given.as_bytes().ct_eq(token.as_bytes())) {
            let advice = "open the whole address that `ebb lab` printed, with the part after the #";
            return (StatusCode::UNAUTHORIZED, advice).into_response();
        }
        request.extensions_mut().insert(Caller::LabOwner);
        next.run(request).await
    }
    let data =
        api::reading().merge(api::writing()).layer(from_fn_with_state(Arc::from(token), check));
    axum::serve(listener, api::finish(api::page().merge(data), site)).await
}

/// Over TLS, and with nothing that can change the router.
pub async fn serve_router(
    listener: Listener,
    name: String,
    datastore: Datastore,
    login: Arc<Login>,
) -> io::Result<()> {
    let tls = Tls::new("the web page", &["http/1.1"], &login.credentials.directory);
    let connections = Connections(tls::accept(listener, tls, datastore.settings()).boxed());
    let site = Site { members: vec![Member { name, datastore }], lab: None };
    let routes = api::page().merge(api::reading()).layer(from_fn_with_state(login, log_in));
    axum::serve(
        connections,
        api::finish(routes, site).into_make_service_with_connect_info::<Client>(),
    )
    .await
}

/// RFC 7617.
async fn log_in(
    State(login): State<Arc<Login>>,
    ConnectInfo(Client(peer)): ConnectInfo<Client>,
    mut request: Request,
    next: Next,
) -> Response {
    let pair = credentials(&request, "Basic")
        .and_then(|it| BASE64_STANDARD.decode(it).ok())
        .unwrap_or_default();
    let (name, password) =
        pair.split_at(pair.iter().position(|&it| it == b':').unwrap_or(pair.len()));
    let password = password.get(1..).unwrap_or_default();
    match peer.log_in(&login, Protocol::Web, &String::from_utf8_lossy(name), password).await {
        Ok(actor) => {
            request.extensions_mut().insert(Caller::User(actor));
            next.run(request).await
        }
        Err(refusal @ (Refusal::Throttled | Refusal::Crowded)) => {
            (StatusCode::TOO_MANY_REQUESTS, refusal.to_string()).into_response()
        }
        Err(refusal) => {
            let challenge = [(header::WWW_AUTHENTICATE, r#"Basic realm="ebb", charset="UTF-8""#)];
            (StatusCode::UNAUTHORIZED, challenge, refusal.to_string()).into_response()
        }
    }
}

struct Connections(BoxStream<'static, io::Result<Connection>>);

#[derive(Clone)]
struct Client(Arc<Peer>);

impl axum::serve::Listener for Connections {
    type Io = Connection;
    type Addr = ();

    async fn accept(&mut self) -> (Connection, ()) {
        match self.0.next().await {
            Some(Ok(connection)) => (connection, ()),
            // The stream has no end, and drops what fails.
            Some(Err(_)) | None => std::future::pending().await,
        }
    }

    fn local_addr(&self) -> io::Result<()> {
        Ok(())
    }
}

impl Connected<IncomingStream<'_, Connections>> for Client {
    fn connect_info(stream: IncomingStream<'_, Connections>) -> Self {
        Self(stream.io().peer.clone())
    }
}
