//! One session: the hellos (RFC 6241 §8.1), then one RPC after another (§4).

use std::collections::BTreeMap;
use std::error::Error;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;

use super::error::RpcError;
use super::framing::{Decoder, Framing, FramingError};
use super::operations::{self, Outcome};
use crate::datastore::{Datastore, Session, SessionId};
use crate::document::SyntaxError;
use crate::document::xml::{self, Element, Malformed, escape};
use crate::model::xml::NETCONF_NAMESPACE;
use crate::model::{self, schema};

const BASE_1_0: &str = "urn:ietf:params:netconf:base:1.0";
const BASE_1_1: &str = "urn:ietf:params:netconf:base:1.1";
const HELLO_TIMEOUT: Duration = Duration::from_secs(600);

type Failure = Box<dyn Error + Send + Sync>;

/// What all sessions share.
pub struct Server {
    pub datastore: Datastore,
    sessions: Mutex<Sessions>,
}

#[derive(Default)]
struct Sessions {
    last_id: u32,
    /// Sending on one of these ends its session.
    open: BTreeMap<SessionId, mpsc::Sender<()>>,
}

pub struct Context {
    pub server: Arc<Server>,
    pub session: Session,
}

impl Server {
    pub fn new(datastore: Datastore) -> Self {
        Self { datastore, sessions: Mutex::default() }
    }

    fn sessions(&self) -> MutexGuard<'_, Sessions> {
        self.sessions.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Ends a session, and waits until its locks are free. Says whether there was one.
    pub async fn kill(&self, id: SessionId) -> bool {
        let Some(victim) = self.sessions().open.get(&id).cloned() else { return false };
        victim.try_send(()).ok();
        victim.closed().await;
        true
    }

    /// Runs a session to its end.
    pub async fn run(
        self: Arc<Self>,
        input: impl AsyncRead + Unpin,
        output: impl AsyncWrite + Unpin,
    ) {
        let (kill, mut killed) = mpsc::channel(1);
        let id = {
            let mut sessions = self.sessions();
            sessions.open.retain(|_, session| !session.is_closed());
            sessions.last_id = sessions.last_id.checked_add(1).unwrap_or(1);
            let id = SessionId(sessions.last_id);
            sessions.open.insert(id, kill);
            id
        };
        let context = Context { server: self, session: Session::new(id) };
        let transport = Transport { input, output, decoder: Decoder::default() };
        tokio::select! {
            outcome = converse(context, transport) => {
                outcome.unwrap_or_else(|error| tracing::info!("NETCONF session {id} failed: {error}"));
            }
            _ = killed.recv() => tracing::info!("NETCONF session {id} was killed"),
        }
    }
}

struct Transport<I, O> {
    input: I,
    output: O,
    decoder: Decoder,
}

impl<I: AsyncRead + Unpin, O: AsyncWrite + Unpin> Transport<I, O> {
    /// `None` at the end of the input.
    async fn receive(&mut self) -> Result<Option<Vec<u8>>, Failure> {
        let mut buffer = vec![0; 32 << 10];
        loop {
            match self.decoder.next() {
                Ok(None) => {}
                Ok(message) => return Ok(message),
                Err(error) => {
                    let tag =
                        if error == FramingError::TooBig { "too-big" } else { "malformed-message" };
                    self.send(&reply(None, &RpcError::rpc(tag, &error).to_xml())).await?;
                    return Err(error.into());
                }
            }
            match self.input.read(&mut buffer).await? {
                0 => return Ok(None),
                length => self.decoder.push(&buffer[..length]),
            }
        }
    }

    async fn send(&mut self, message: &str) -> std::io::Result<()> {
        let framing = self.decoder.framing.unwrap_or(Framing::EndOfMessage);
        let document = format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>{message}");
        self.output.write_all(framing.wrap(&document).as_bytes()).await?;
        self.output.flush().await
    }
}

async fn converse(
    context: Context,
    mut transport: Transport<impl AsyncRead + Unpin, impl AsyncWrite + Unpin>,
) -> Result<(), Failure> {
    transport.send(&hello(context.session.id())).await?;
    let Some(message) = tokio::time::timeout(HELLO_TIMEOUT, transport.receive()).await?? else {
        return Ok(());
    };
    let framing = agree(&parse(&message).map_err(|malformed| malformed.error)?)?;
    transport.decoder.framing = Some(framing);

    while let Some(message) = transport.receive().await? {
        let (rpc, outcome) = match parse(&message) {
            Ok(rpc) => {
                let outcome = answer(&context, &rpc).await;
                (Some(rpc), outcome)
            }
            Err(Malformed { error, root }) => {
                // Appendix A: a client with only base:1.0 must not be sent malformed-message.
                let tag = if framing == Framing::Chunked {
                    "malformed-message"
                } else {
                    "operation-failed"
                };
                (root.map(|root| *root), Err(RpcError::rpc(tag, error)))
            }
        };
        let content = match outcome {
            Ok(Outcome::Done) => "<ok/>".into(),
            Ok(Outcome::Data(tree)) => format!("<data>{}</data>", model::xml::encode(&tree)),
            Err(error) => error.to_xml(),
            Ok(Outcome::Close) => {
                // The locks are free by the time the client hears.
                drop(context);
                return Ok(transport.send(&reply(rpc.as_ref(), "<ok/>")).await?);
            }
        };
        transport.send(&reply(rpc.as_ref(), &content)).await?;
    }
    Ok(())
}

fn parse(message: &[u8]) -> Result<Element, Malformed> {
    let text = str::from_utf8(message).map_err(|error| {
        let valid = String::from_utf8_lossy(&message[..error.valid_up_to()]);
        let root = xml::parse(&valid).err().and_then(|malformed| malformed.root);
        Malformed { error: SyntaxError::at(&valid, valid.len(), "this is not UTF-8"), root }
    })?;
    xml::parse(text.trim_start_matches('\u{feff}'))
}

fn hello(id: SessionId) -> String {
    let modules = schema().modules.iter().map(|module| {
        let mut uri =
            format!("{}?module={}&revision={}", module.namespace, module.name, module.revision);
        if !module.features.is_empty() {
            uri += &format!("&features={}", module.features.join(","));
        }
        uri + if module.is_deviated { "&deviations=ebb-deviations" } else { "" }
    });
    let protocol =
        [BASE_1_0, BASE_1_1].into_iter().chain(operations::CAPABILITIES).map(String::from);
    let capabilities: String = protocol
        .chain(modules)
        .map(|uri| format!("<capability>{}</capability>", escape(&uri)))
        .collect();
    format!(
        "<hello xmlns=\"{NETCONF_NAMESPACE}\"><capabilities>{capabilities}</capabilities><session-id>{id}</session-id></hello>"
    )
}

/// The framing that the client's hello leads to.
fn agree(hello: &Element) -> Result<Framing, &'static str> {
    let capabilities = hello
        .child("capabilities")
        .filter(|_| hello.name == "hello")
        .ok_or("the first message is no hello")?;
    let offers = |uri| capabilities.children.iter().any(|capability| capability.text.trim() == uri);
    match hello.child("session-id") {
        Some(_) => Err("the client's hello has a session ID"),
        None if offers(BASE_1_1) => Ok(Framing::Chunked),
        None if offers(BASE_1_0) => Ok(Framing::EndOfMessage),
        None => Err("the client offers neither base:1.0 nor base:1.1"),
    }
}

async fn answer(context: &Context, rpc: &Element) -> Result<Outcome, RpcError> {
    if rpc.name != "rpc" {
        return Err(RpcError::rpc("unknown-element", "a message must be an <rpc>")
            .with("bad-element", &rpc.name));
    }
    if rpc.attribute_in(NETCONF_NAMESPACE, "message-id").is_none() {
        let error = RpcError::rpc("missing-attribute", "<rpc> needs a message-id");
        return Err(error.with("bad-attribute", "message-id").with("bad-element", "rpc"));
    }
    match rpc.children.as_slice() {
        [operation] => operations::perform(context, operation).await,
        _ => Err(RpcError::protocol("bad-element", "<rpc> takes exactly one operation")
            .with("bad-element", "rpc")),
    }
}

/// §4.2: a reply has every attribute of its request. It uses no prefix itself, because some clients
/// search its bytes.
fn reply(rpc: Option<&Element>, content: &str) -> String {
    let attributes = rpc.iter().flat_map(|rpc| &rpc.attributes).filter(|(name, _)| name != "xmlns");
    let attributes: String =
        attributes.map(|(name, value)| format!(" {name}=\"{}\"", escape(value))).collect();
    format!("<rpc-reply xmlns=\"{NETCONF_NAMESPACE}\"{attributes}>{content}</rpc-reply>")
}
