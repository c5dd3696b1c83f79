//! The addresses that are served. Those under `/api` are the page's own, and no promise to others.

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Path as Segment, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Json as Body, Router};
use serde_json::{Value as Json, json};

use super::{Caller, Site, metrics, view};
use crate::datastore::{Access, Error, Purpose, Target};
use crate::model::{self, Instruction, Path, Pattern};

const MAX_BODY_BYTES: usize = 64 << 10;
const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: [(&str, &str, &str); 8] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/layout.js", SCRIPT, include_str!("page/layout.js")),
    ("/map.js", SCRIPT, include_str!("page/map.js")),
    ("/panel.js", SCRIPT, include_str!("page/panel.js")),
];

type Routes = Router<Arc<Site>>;

pub fn page() -> Routes {
    FILES.into_iter().fold(Router::new(), |routes, (path, kind, text)| {
        routes.route(path, get(async move || ([(header::CONTENT_TYPE, kind)], text)))
    })
}

pub fn reading() -> Routes {
    Router::new()
        .route("/metrics", get(scrape))
        .route("/api/view", get(look))
        .route("/api/routers/{member}/records", get(records))
        .route("/api/routers/{member}/preview", post(preview))
}

pub fn writing() -> Routes {
    Router::new().route("/api/routers/{member}/requests", post(request).delete(restore))
}

pub fn finish(routes: Routes, site: Site) -> Router {
    let confine = async |mut response: Response| {
        let headers = [
            (header::CONTENT_SECURITY_POLICY, "default-src 'self'; frame-ancestors 'none'"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::CACHE_CONTROL, "no-store"),
        ];
        response
            .headers_mut()
            .extend(headers.map(|(name, it)| (name, HeaderValue::from_static(it))));
        response
    };
    routes
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(map_response(confine))
        .with_state(Arc::new(site))
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status = match self {
            Self::Invalid(_) | Self::BadTarget(_) => StatusCode::BAD_REQUEST,
            Self::OperationDenied(_) | Self::WriteDenied(_) | Self::UserRemoved => {
                StatusCode::FORBIDDEN
            }
            Self::Store(_) | Self::Stopping => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::CONFLICT,
        };
        (status, self.to_string()).into_response()
    }
}

impl Site {
    fn access(
        &self,
        caller: &Caller,
        member: usize,
        operation: &'static str,
    ) -> Result<Access, Error> {
        let unknown = || Error::BadTarget("there is no such router".into());
        caller.access(self.members.get(member).ok_or_else(unknown)?, operation)
    }
}

async fn scrape(
    State(site): State<Arc<Site>>,
    Extension(caller): Extension<Caller>,
) -> Result<impl IntoResponse, Error> {
    let text = metrics::render(&site, &view::overviews(&site, &caller, true).await?);
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}

async fn look(
    State(site): State<Arc<Site>>,
    Extension(caller): Extension<Caller>,
) -> Result<Body<view::View>, Error> {
    view::draw(&site, &caller).await.map(Body)
}

async fn records(
    State(site): State<Arc<Site>>,
    Extension(caller): Extension<Caller>,
    Segment(member): Segment<usize>,
) -> Result<Body<Json>, Error> {
    let patterns = [Pattern::from(&Path::of(&[("maintenance", &[])]))];
    let snapshot = site.access(&caller, member, "get")?.read(&patterns).await?;
    Ok(Body(match patterns[0].select(&snapshot.state).pop() {
        Some((_, model::Data::Tree(tree))) => model::json::encode_plain(&tree),
        _ => json!({}),
    }))
}

async fn preview(
    State(site): State<Arc<Site>>,
    Extension(caller): Extension<Caller>,
    Segment(member): Segment<usize>,
    Body(terms): Body<Json>,
) -> Result<Body<Json>, Error> {
    let output = site.access(&caller, member, "preview")?.preview(terms).await?;
    Ok(Body(model::json::encode_plain(&output)))
}

async fn request(
    State(site): State<Arc<Site>>,
    Extension(caller): Extension<Caller>,
    Segment(member): Segment<usize>,
    Body(request): Body<Json>,
) -> Result<(), Error> {
    let edits = model::json::decode_children(
        &Path::default(),
        &json!({"graceful-shutdown": {"request": [request]}}),
    )?;
    site.access(&caller, member, "edit-config")?
        .edit(Target::Running, vec![Instruction::Apply(edits)], Purpose::Set)
        .await
}

async fn restore(
    State(site): State<Arc<Site>>,
    Extension(caller): Extension<Caller>,
    Segment(member): Segment<usize>,
    Body(name): Body<String>,
) -> Result<(), Error> {
    let request = Pattern::from(&Path::of(&[("graceful-shutdown", &[]), ("request", &[&name])]));
    site.access(&caller, member, "edit-config")?
        .edit(Target::Running, vec![Instruction::Clear(request)], Purpose::Set)
        .await
}
