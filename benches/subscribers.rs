//! The gNMI clients of `telemetry.py`, and the bare server that ebb is measured beside.
//!
//! Its arguments are `rate` or `crowd`, then the state directory and the process ID of an agent on
//! the loopback. It prints its figures as JSON.

#[allow(missing_docs, clippy::all)]
mod gnmi {
    tonic::include_proto!("gnmi");
}

#[allow(missing_docs, clippy::all)]
mod gnmi_ext {
    tonic::include_proto!("gnmi_ext");
}

use std::error::Error;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use futures_util::stream::{self, BoxStream, StreamExt};
use gnmi::g_nmi_client::GNmiClient;
use gnmi::g_nmi_server::{GNmi, GNmiServer};
use gnmi::subscribe_request::Request as Ask;
use gnmi::subscribe_response::Response as Answer;
use gnmi::subscription_list::Mode;
use gnmi::typed_value::Value;
use gnmi::*;
use serde_json::{Value as Json, json};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Identity, Server, ServerTlsConfig};
use tonic::{Code, Request, Response, Status, Streaming};

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

const AGENT_PORT: u16 = 9339;
const POLLERS: usize = 4;
const POLLING: Duration = Duration::from_secs(10);
const SUBSCRIBERS: usize = 1000;
const ROUNDS: usize = 20;
/// By then the stuck subscriber has been sent more than may wait for it.
const EARLY_ROUND: usize = 4;
const PHASES: [&str; 4] = ["draining", "drained", "restoring", "gone"];

/// The agent's, so that the bare server is not measured with a slower one.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> Outcome<()> {
    let [_, task, directory, pid] = &Vec::from_iter(std::env::args())[..] else {
        return Err("run this with `make bench`".into());
    };
    let agent = Target { directory: directory.into(), port: AGENT_PORT };
    println!("{}", if task == "rate" { rate(agent).await? } else { crowd(agent, pid).await? });
    Ok(())
}

#[derive(Clone)]
struct Target {
    directory: PathBuf,
    port: u16,
}

struct Subscriber {
    asks: mpsc::UnboundedSender<SubscribeRequest>,
    answers: Streaming<SubscribeResponse>,
}

impl Target {
    fn read(&self, file: &str) -> Outcome<String> {
        Ok(fs::read_to_string(self.directory.join(file))?)
    }

    async fn connect(&self) -> Outcome<GNmiClient<Channel>> {
        let tls =
            ClientTlsConfig::new().ca_certificate(Certificate::from_pem(self.read("ca.pem")?));
        let endpoint = Channel::from_shared(format!("https://127.0.0.1:{}", self.port))?;
        Ok(GNmiClient::new(endpoint.tls_config(tls)?.connect().await?))
    }

    fn logged_in<T>(&self, message: T) -> Outcome<Request<T>> {
        let mut request = Request::new(message);
        request.metadata_mut().insert("username", "admin".parse()?);
        request.metadata_mut().insert("password", self.read("password")?.trim().parse()?);
        Ok(request)
    }

    /// On a connection of its own.
    async fn subscribe(&self, names: &str, mode: Mode) -> Outcome<Subscriber> {
        let on_change = SubscriptionMode::OnChange.into();
        let one = Subscription { path: Some(path(names)), mode: on_change, ..Default::default() };
        let list = SubscriptionList {
            subscription: vec![one],
            mode: mode.into(),
            encoding: Encoding::Proto.into(),
            ..Default::default()
        };
        let (asks, queue) = mpsc::unbounded_channel();
        asks.send(SubscribeRequest { request: Some(Ask::Subscribe(list)), extension: vec![] })?;
        let request = self.logged_in(UnboundedReceiverStream::new(queue))?;
        Ok(Subscriber {
            asks,
            answers: self.connect().await?.subscribe(request).await?.into_inner(),
        })
    }
}

impl Subscriber {
    /// `None` is the sync.
    async fn next(&mut self) -> Outcome<Option<Notification>> {
        match self.answers.message().await?.ok_or("the stream has ended")?.response {
            Some(Answer::Update(notification)) => Ok(Some(notification)),
            _ => Ok(None),
        }
    }

    /// The next phases of the request, up to `last`, and when the first one came.
    async fn follow(&mut self, last: &str) -> Outcome<(Vec<String>, Instant)> {
        let (mut phases, mut first) = (Vec::<String>::new(), None);
        while phases.last().is_none_or(|phase| phase != last) {
            let Notification { update, delete, .. } = self.next().await?.unwrap_or_default();
            first = first.or(Some(Instant::now()));
            for value in update.into_iter().filter_map(|update| update.val?.value) {
                phases.extend(if let Value::StringVal(phase) = value { Some(phase) } else { None });
            }
            phases.extend(delete.iter().map(|_| "gone".into()));
        }
        Ok((phases, first.ok_or("nothing came")?))
    }
}

fn path(names: &str) -> Path {
    let elem = names.split('/').map(|name| PathElem { name: name.into(), ..Default::default() });
    Path { elem: elem.collect(), ..Default::default() }
}

fn update(path: Path, value: Json) -> SetRequest {
    let val = Some(TypedValue { value: Some(Value::JsonVal(value.to_string().into())) });
    SetRequest { update: vec![Update { path: Some(path), val }], ..Default::default() }
}

/// The updates a second of the agent, and of a server that repeats one of its answers.
async fn rate(agent: Target) -> Outcome<Json> {
    let (mut first, mut answer) = (agent.subscribe("interfaces", Mode::Once).await?, Vec::new());
    while let Some(message) = first.answers.message().await? {
        answer.push(message);
    }
    let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into())?.with_nodelay(Some(true));
    let bare = Target { port: incoming.local_addr()?.port(), ..agent.clone() };
    let identity = Identity::from_pem(agent.read("ca.pem")?, agent.read("key.pem")?);
    let server = Server::builder()
        .tls_config(ServerTlsConfig::new().identity(identity))?
        .serve_with_incoming(GNmiServer::new(Bare(answer.into())), incoming);
    tokio::spawn(server);
    Ok(json!({"ebb": poll_for_a_while(&agent).await?, "bare": poll_for_a_while(&bare).await?}))
}

async fn poll_for_a_while(target: &Target) -> Outcome<f64> {
    let start = Instant::now();
    let poll = |target: Target| async move {
        let (mut poller, mut count) = (target.subscribe("interfaces", Mode::Poll).await?, 0);
        while start.elapsed() < POLLING {
            match poller.next().await? {
                Some(notification) => count += notification.update.len(),
                None => poller.asks.send(SubscribeRequest {
                    request: Some(Ask::Poll(Poll {})),
                    extension: vec![],
                })?,
            }
        }
        Outcome::Ok(count)
    };
    let counts = try_join_all((0..POLLERS).map(|_| tokio::spawn(poll(target.clone())))).await?;
    Ok(counts.into_iter().sum::<Outcome<usize>>()? as f64 / start.elapsed().as_secs_f64())
}

/// Drains and restores a link before many subscribers, of which one never reads.
async fn crowd(agent: Target, pid: &str) -> Outcome<Json> {
    use nix::sys::resource::{Resource, getrlimit, setrlimit};
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most, most)?;

    let mut stuck = agent.subscribe("*", Mode::Stream).await?;
    let mut others = Vec::new();
    for _ in 1..SUBSCRIBERS {
        let mut other =
            agent.subscribe("graceful-shutdown/request/state/phase", Mode::Stream).await?;
        while other.next().await?.is_some() {}
        others.push((other, Vec::new()));
    }
    let mut request = path("graceful-shutdown/request");
    request.elem[1].key.insert("name".into(), "bench".into());
    let drain = update(request.clone(), json!({"interface": ["eth1"], "mode": "drain-only"}));
    let restore = SetRequest { delete: vec![request], ..Default::default() };

    let (mut operator, mut delays, mut memory) = (agent.connect().await?, Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        for letter in 'a'..='z' {
            let ballast = json!(letter.to_string().repeat(100_000));
            operator.set(agent.logged_in(update(path("system/contact"), ballast))?).await?;
        }
        for (set, last) in [(&drain, "drained"), (&restore, "gone")] {
            tokio::time::sleep(Duration::from_millis(1500)).await;
            let tasks = others.drain(..).map(|(mut other, mut seen): (Subscriber, Vec<String>)| {
                tokio::spawn(async move {
                    let (phases, first) = other.follow(last).await?;
                    seen.extend(phases);
                    Outcome::Ok(((other, seen), first))
                })
            });
            let (following, set) = (try_join_all(tasks), agent.logged_in(set.clone())?);
            let start = Instant::now();
            operator.set(set).await?;
            for followed in following.await? {
                let (other, first) = followed?;
                others.push(other);
                delays.push((first - start).as_secs_f64());
            }
        }
        memory.push(resident(pid)?);
    }
    let ending = loop {
        if let Err(status) = stuck.answers.message().await {
            break status;
        }
    };
    assert_eq!(ending.code(), Code::ResourceExhausted);
    delays.sort_by(f64::total_cmp);
    Ok(json!({
        "complete": others.iter().filter(|(_, seen)| *seen == PHASES.repeat(ROUNDS)).count(),
        "memory": [memory[EARLY_ROUND], memory[ROUNDS - 1]],
        "p50": delays[delays.len() / 2],
        "p99": delays[delays.len() * 99 / 100],
    }))
}

fn resident(pid: &str) -> Outcome<u64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).ok_or("no VmRSS")?;
    Ok(line.trim_end_matches("kB").trim().parse::<u64>()? * 1024)
}

/// Answers every message of a subscriber with the same notifications.
struct Bare(Arc<[SubscribeResponse]>);

#[tonic::async_trait]
impl GNmi for Bare {
    type SubscribeStream = BoxStream<'static, Result<SubscribeResponse, Status>>;

    async fn subscribe(
        &self,
        asks: Request<Streaming<SubscribeRequest>>,
    ) -> Result<Response<Self::SubscribeStream>, Status> {
        let answer = self.0.clone();
        let answers = asks.into_inner().flat_map(move |_| {
            let answer = answer.clone();
            stream::iter(0..answer.len()).map(move |index| Ok(answer[index].clone()))
        });
        Ok(Response::new(answers.boxed()))
    }

    async fn capabilities(
        &self,
        _: Request<CapabilityRequest>,
    ) -> Result<Response<CapabilityResponse>, Status> {
        Err(Status::unimplemented("only Subscribe"))
    }

    async fn get(&self, _: Request<GetRequest>) -> Result<Response<GetResponse>, Status> {
        Err(Status::unimplemented("only Subscribe"))
    }

    async fn set(&self, _: Request<SetRequest>) -> Result<Response<SetResponse>, Status> {
        Err(Status::unimplemented("only Subscribe"))
    }
}
