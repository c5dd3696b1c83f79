//! One session: the hellos, then RPCs (§4) with notifications between them (RFC 5277 §6).

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::OptionFuture;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Mutex, OwnedMutexGuard, mpsc};

use super::envelope::{operation_of, parse, reply};
use super::error::RpcError;
use super::framing::{Decoder, Framing, FramingError};
use super::hello;
use super::monitoring::{Counter, Ending, Sessions};
use super::operations::{self, Outcome};
use super::subscription::Subscription;
use crate::datastore::{Actor, Datastore, SessionId};
use crate::document::xml::{Element, Malformed};

const HELLO_TIMEOUT: Duration = Duration::from_secs(600);
/// How long a session that is ending waits for its client to take the last reply.
const FAREWELL_TIMEOUT: Duration = Duration::from_secs(30);

/// Lets the edit that removed a session's own user be answered. No other RPC is allowed.
pub const REMOVAL_GRACE: Duration = Duration::from_millis(500);
/// A parsed message is many times larger than its text. Longer ones than this take turns.
const SMALL_MESSAGE_BYTES: usize = 64 << 10;

/// What all sessions share.
#[derive(Clone)]
pub struct Server {
    pub datastore: Datastore,
    pub sessions: Arc<Sessions>,
    large_message: Arc<Mutex<()>>,
}

pub struct Session {
    pub server: Server,
    pub id: SessionId,
    pub actor: Actor,
    pub subscription: Option<Subscription>,
    /// The last reply. It goes out when the locks are free.
    farewell: Option<String>,
}

impl Server {
    pub fn new(datastore: Datastore) -> Self {
        let sessions = Arc::new(Sessions::new(datastore.events().clone()));
        let monitored = sessions.clone();
        datastore.add_state("netconf-state", move || monitored.state());
        Self { datastore, sessions, large_message: Arc::default() }
    }

    /// Runs a session to its end, which `hung_up` can bring about. It must not be cancelled.
    pub async fn run(
        self,
        login: Actor,
        input: impl AsyncRead + Unpin,
        output: impl AsyncWrite + Unpin,
        hung_up: impl Future<Output = ()>,
    ) -> Ending {
        let (kill, mut killed) = mpsc::channel(1);
        let (id, actor) = self.sessions.begin(login.clone(), kill);
        let (datastore, evicted) = (self.datastore.clone(), self.datastore.evicted(id));
        let removed = async {
            let cause = datastore.user_removed(&login).await;
            tokio::time::sleep(REMOVAL_GRACE).await;
            cause
        };
        let mut session = Session { server: self, id, actor, subscription: None, farewell: None };
        let mut transport = Transport { input, output, decoder: Decoder::default() };
        let ending = tokio::select! {
            biased;
            () = evicted => Ending::Other("an administrator has broken its locks".into()),
            Err(ending) = session.converse(&mut transport) => ending,
            Some(by) = killed.recv() => Ending::Killed(by),
            cause = removed => Ending::Other(cause.to_string()),
            () = hung_up => Ending::Dropped,
        };
        session.server.datastore.end_session(id).await;
        session.server.sessions.end(id, &ending);
        drop(killed);
        if let Some(farewell) = session.farewell {
            tokio::time::timeout(FAREWELL_TIMEOUT, transport.send(&farewell)).await.ok();
        }
        ending
    }
}

struct Transport<I, O> {
    input: I,
    output: O,
    decoder: Decoder,
}

impl<I: AsyncRead + Unpin, O: AsyncWrite + Unpin> Transport<I, O> {
    /// `None` at the end of the input. It may be cancelled without loss.
    async fn receive(&mut self) -> Result<Option<Vec<u8>>, FramingError> {
        let mut buffer = vec![0; 32 << 10];
        loop {
            if let Some(message) = self.decoder.next()? {
                return Ok(Some(message));
            }
            match self.input.read(&mut buffer).await {
                Ok(0) | Err(_) => return Ok(None),
                Ok(length) => self.decoder.push(&buffer[..length]),
            }
        }
    }

    async fn send(&mut self, message: &str) -> Result<(), Ending> {
        let framing = self.decoder.framing.unwrap_or(Framing::EndOfMessage);
        let document = format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>{message}");
        let written = self.output.write_all(framing.wrap(&document).as_bytes()).await;
        written.and(self.output.flush().await).map_err(|_| Ending::Dropped)
    }
}

impl Session {
    async fn converse(
        &mut self,
        transport: &mut Transport<impl AsyncRead + Unpin, impl AsyncWrite + Unpin>,
    ) -> Result<std::convert::Infallible, Ending> {
        transport.send(&hello::ours(self.id)).await?;
        let message = tokio::time::timeout(HELLO_TIMEOUT, transport.receive()).await;
        let message = message.map_err(|_| Ending::Timeout)?;
        let message = message.map_err(|error| Ending::BadHello(error.to_string()))?;
        let framing = match self.parse(message.ok_or(Ending::Dropped)?).await? {
            (Ok(hello), _) => {
                hello::agree(&hello).map_err(|cause| Ending::BadHello(cause.into()))?
            }
            (Err(malformed), _) => return Err(Ending::BadHello(malformed.error.to_string())),
        };
        transport.decoder.framing = Some(framing);

        let mut has_input = true;
        // After the end of the input, a subscription still gets what it has asked for by time.
        while has_input || self.subscription.as_ref().is_some_and(Subscription::is_owed_more) {
            let notification =
                OptionFuture::from(self.subscription.as_mut().map(Subscription::next));
            let outgoing = tokio::select! {
                message = transport.receive(), if has_input => match message {
                    Ok(Some(message)) => self.reply_to(message, framing).await?,
                    Ok(None) => {
                        has_input = false;
                        continue;
                    }
                    Err(error) => return Err(self.give_up(&error)),
                },
                Some(notification) = notification => {
                    self.subscription.take_if(|subscription| subscription.has_ended());
                    self.count(Counter::OutNotifications);
                    notification.map_err(Ending::Other)?
                }
            };
            let overrun = OptionFuture::from(self.subscription.as_mut().map(Subscription::overrun));
            tokio::select! {
                sent = transport.send(&outgoing) => sent?,
                Some(overrun) = overrun => return Err(Ending::Other(overrun.to_string())),
            }
        }
        Err(Ending::Dropped)
    }

    /// A large message has its turn for as long as the guard is kept.
    async fn parse(
        &self,
        message: Vec<u8>,
    ) -> Result<(Result<Element, Malformed>, Option<OwnedMutexGuard<()>>), Ending> {
        if message.len() <= SMALL_MESSAGE_BYTES {
            return Ok((parse(&message), None));
        }
        let turn = self.server.large_message.clone().lock_owned().await;
        let parsing = tokio::task::spawn_blocking(move || (parse(&message), Some(turn)));
        parsing.await.map_err(|error| Ending::Other(error.to_string()))
    }

    fn count(&self, counter: Counter) {
        self.server.sessions.count(self.id, counter);
    }

    fn give_up(&mut self, error: &FramingError) -> Ending {
        let tag = if *error == FramingError::TooBig { "too-big" } else { "malformed-message" };
        self.count(Counter::InBadRpcs);
        self.count(Counter::OutRpcErrors);
        self.farewell = Some(reply(None, &RpcError::rpc(tag, error).to_xml()));
        Ending::Other(error.to_string())
    }

    async fn reply_to(&mut self, message: Vec<u8>, framing: Framing) -> Result<String, Ending> {
        let (parsed, _turn) = self.parse(message).await?;
        let (rpc, operation) = match &parsed {
            Ok(rpc) => (Some(rpc), operation_of(rpc)),
            // Appendix A: a client with only base:1.0 must not be sent malformed-message.
            Err(Malformed { error, root }) => match framing {
                Framing::Chunked => {
                    (root.as_deref(), Err(RpcError::rpc("malformed-message", error)))
                }
                _ => (root.as_deref(), Err(RpcError::rpc("operation-failed", error))),
            },
        };
        self.count(if operation.is_ok() { Counter::InRpcs } else { Counter::InBadRpcs });
        let content = match async { operations::perform(self, operation?).await }.await {
            Ok(Outcome::Done) => "<ok/>".into(),
            Ok(Outcome::Output(xml)) => xml,
            Ok(Outcome::Close) => {
                self.farewell = Some(reply(rpc, "<ok/>"));
                return Err(Ending::Closed);
            }
            Err(error) => {
                self.count(Counter::OutRpcErrors);
                error.to_xml()
            }
        };
        Ok(reply(rpc, &content))
    }
}
