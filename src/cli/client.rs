//! Finding an agent, and speaking gNMI to it.

use std::collections::BTreeMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::Value as Json;
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Code, Request, Status, Streaming};

use crate::agent::{Failure, LocalSocket};
use crate::document::read_text;
use crate::lab::Manifest;
use crate::model::settings::BUILT_IN_USER;
use crate::northbound::gnmi::ebb::configuration_client::ConfigurationClient;
use crate::northbound::gnmi::ebb::maintenance_client::MaintenanceClient;
use crate::northbound::gnmi::ebb::{
    ExportRequest, PreviewRequest, RollbackRequest, UnblockRequest, UnblockResponse,
    rollback_request,
};
use crate::northbound::gnmi::proto::g_nmi_client::GNmiClient;
use crate::northbound::gnmi::proto::typed_value::Value;
use crate::northbound::gnmi::proto::{self, Encoding, subscribe_request};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const CALL_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Finding the agent")]
#[command(group = clap::ArgGroup::new("agent").required(true).args(["state_dir", "target", "lab"]))]
pub struct Arguments {
    /// The state directory of an agent on this host
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// An agent's gNMI address. Log in with --password-file, EBB_PASSWORD or --cert
    #[arg(long, value_name = "HOST:PORT", requires = "ca", value_parser = parse_target)]
    target: Option<String>,
    /// The certificate to trust: ca.pem from the agent's state directory
    #[arg(long, value_name = "FILE", env = "EBB_CA")]
    ca: Option<PathBuf>,
    /// The name to expect in the certificate [default: HOST]
    #[arg(long, value_name = "NAME", requires = "target")]
    tls_name: Option<String>,
    /// The user to log in as
    #[arg(long, value_name = "NAME", default_value = BUILT_IN_USER, env = "EBB_USERNAME")]
    username: String,
    /// A file that holds the password
    #[arg(long, value_name = "FILE", requires = "target")]
    password_file: Option<PathBuf>,
    /// A client certificate, in PEM. Without a password, its common name is the user
    #[arg(long, value_name = "FILE", requires_all = ["target", "key"])]
    cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// The directory of a running lab
    #[arg(long, value_name = "DIR", requires = "router")]
    lab: Option<PathBuf>,
    /// One of the lab's routers
    #[arg(long, value_name = "NAME", requires = "lab")]
    router: Option<String>,
}

fn parse_target(target: &str) -> Result<String, &'static str> {
    let has_port = target.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    if has_port {
        Ok(target.into())
    } else {
        Err("it needs a port, which for gNMI is usually 9339")
    }
}

pub struct Client {
    gnmi: GNmiClient<Channel>,
    configuration: ConfigurationClient<Channel>,
    maintenance: MaintenanceClient<Channel>,
    login: Vec<(&'static str, AsciiMetadataValue)>,
}

impl Arguments {
    pub async fn connect(&self) -> Result<Client, Failure> {
        match self {
            Self { state_dir: Some(directory), .. } => Client::locally(directory).await,
            Self { lab: Some(directory), router: Some(router), .. } => {
                Client::in_lab(&Manifest::read(directory)?, router).await
            }
            Self { target: Some(target), ca: Some(ca), .. } => {
                let password = self.password_file.as_deref().map(read_text).transpose()?;
                let password = password.or_else(|| std::env::var("EBB_PASSWORD").ok());
                let login = password.as_ref().map(|password| {
                    [self.username.as_str(), password.trim_end_matches(['\r', '\n'])]
                });
                let tls = match (self.cert.as_ref().zip(self.key.as_ref()), login) {
                    (Some((cert, key)), _) => trusting(ca)?
                        .identity(Identity::from_pem(read_text(cert)?, read_text(key)?)),
                    (None, Some(_)) => trusting(ca)?,
                    (None, None) => {
                        return Err("give the password with --password-file or EBB_PASSWORD".into());
                    }
                };
                Client::over_tls(target, tls, self.tls_name.as_deref(), login).await
            }
            _ => Err("name an agent with --state-dir, --target or --lab".into()),
        }
    }
}

impl Client {
    async fn locally(directory: &Path) -> Result<Self, Failure> {
        let connected = async {
            let socket = LocalSocket::in_directory(directory)?;
            Self::connect(Endpoint::from_shared(format!("unix://{}", socket.path()))?, Vec::new())
                .await
        };
        connected
            .await
            .map_err(|error| unreachable(&format!("in {}", directory.display()), &*error))
    }

    pub async fn in_lab(lab: &Manifest, name: &str) -> Result<Self, Failure> {
        let router = lab.routers.iter().find(|router| router.name == name).ok_or_else(|| {
            let names: Vec<_> = lab.routers.iter().map(|router| router.name.as_str()).collect();
            format!("the lab has no router {name:?}, only {}", names.join(", "))
        })?;
        let address = router.gnmi.ok_or_else(|| format!("{name} does not listen for gNMI"))?;
        Self::over_tls(
            &address.to_string(),
            trusting(&lab.ca)?,
            Some("localhost"),
            Some([&lab.username, &lab.password]),
        )
        .await
    }

    async fn over_tls(
        target: &str,
        tls: ClientTlsConfig,
        name: Option<&str>,
        login: Option<[&str; 2]>,
    ) -> Result<Self, Failure> {
        let host = target.rsplit_once(':').map_or(target, |(host, _)| host);
        let connected = async {
            let tls = tls.domain_name(name.unwrap_or(host.trim_matches(['[', ']'])));
            let endpoint = Endpoint::from_shared(format!("https://{target}"))?.tls_config(tls)?;
            let fields = ["username", "password"].into_iter().zip(login.into_iter().flatten());
            let fields =
                fields.map(|(name, value)| Ok::<_, Failure>((name, value.as_bytes().try_into()?)));
            Self::connect(endpoint, fields.collect::<Result<_, _>>()?).await
        };
        connected.await.map_err(|error| unreachable(&format!("at {target}"), &*error))
    }

    async fn connect(
        endpoint: Endpoint,
        login: Vec<(&'static str, AsciiMetadataValue)>,
    ) -> Result<Self, Failure> {
        // Pings, so that following a request does not hang on an agent that has been cut off.
        let endpoint = endpoint
            .connect_timeout(CONNECT_TIMEOUT)
            .timeout(CALL_TIMEOUT)
            .http2_keep_alive_interval(CONNECT_TIMEOUT);
        let channel = endpoint.connect().await?;
        Ok(Self {
            gnmi: GNmiClient::new(channel.clone()).max_decoding_message_size(usize::MAX),
            maintenance: MaintenanceClient::new(channel.clone())
                .max_decoding_message_size(usize::MAX),
            configuration: ConfigurationClient::new(channel).max_decoding_message_size(usize::MAX),
            login,
        })
    }

    fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        for (name, value) in &self.login {
            request.metadata_mut().insert(*name, value.clone());
        }
        request
    }

    /// The data at `path`, as plain JSON. It is null if there is none.
    pub async fn get(&mut self, path: proto::Path) -> Result<Json, Failure> {
        Ok(self.get_all(path).await?.into_iter().next().map_or(Json::Null, |(_, value)| value))
    }

    /// Every match of a path that leaves out keys, with its own path.
    pub async fn get_all(
        &mut self,
        path: proto::Path,
    ) -> Result<Vec<(proto::Path, Json)>, Failure> {
        let request = self.request(proto::GetRequest { path: vec![path], ..Default::default() });
        let notifications = match self.gnmi.get(request).await {
            Ok(response) => response.into_inner().notification,
            Err(status) if status.code() == Code::NotFound => Vec::new(),
            Err(status) => return Err(refused(status)),
        };
        let updates = notifications.iter().flat_map(|notification| &notification.update);
        Ok(updates
            .map(|update| (update.path.clone().unwrap_or_default(), value_of(update)))
            .collect())
    }

    /// One transaction.
    pub async fn set(
        &mut self,
        delete: Vec<proto::Path>,
        replace: Vec<(proto::Path, Json)>,
    ) -> Result<(), Failure> {
        let replace = replace.into_iter().map(|(path, json)| update(path, &json));
        let request = self.request(proto::SetRequest {
            delete,
            replace: replace.collect(),
            ..Default::default()
        });
        self.gnmi.set(request).await.map(drop).map_err(refused)
    }

    pub async fn merge(&mut self, config: &Json) -> Result<(), Failure> {
        let update = vec![update(proto::Path::default(), config)];
        let request = self.request(proto::SetRequest { update, ..Default::default() });
        self.gnmi.set(request).await.map(drop).map_err(refused)
    }

    pub async fn unblock(&mut self) -> Result<UnblockResponse, Failure> {
        let request = self.request(UnblockRequest {});
        Ok(self.configuration.unblock(request).await.map_err(refused)?.into_inner())
    }

    /// It says which commit it went back to.
    pub async fn rollback(
        &mut self,
        commit: Option<u32>,
        requests: rollback_request::Requests,
    ) -> Result<u32, Failure> {
        let request = self.request(RollbackRequest { commit, requests: requests.into() });
        Ok(self.configuration.rollback(request).await.map_err(refused)?.into_inner().commit)
    }

    pub async fn export(&mut self, commit: Option<u32>) -> Result<Json, Failure> {
        let request = self.request(ExportRequest { commit });
        let response = self.configuration.export(request).await.map_err(refused)?;
        Ok(serde_json::from_str(&response.get_ref().json)?)
    }

    pub async fn preview(&mut self, request: PreviewRequest) -> Result<Json, Failure> {
        let response = self.maintenance.preview(self.request(request)).await.map_err(refused)?;
        Ok(serde_json::from_str(&response.get_ref().json)?)
    }

    pub async fn on_change(
        &mut self,
        path: proto::Path,
    ) -> Result<Streaming<proto::SubscribeResponse>, Failure> {
        let mode = proto::SubscriptionMode::OnChange.into();
        let subscription =
            vec![proto::Subscription { path: Some(path), mode, ..Default::default() }];
        let list = proto::SubscriptionList {
            subscription,
            encoding: Encoding::Json.into(),
            ..Default::default()
        };
        let message = proto::SubscribeRequest {
            request: Some(subscribe_request::Request::Subscribe(list)),
            extension: Vec::new(),
        };
        let request = self.request(tokio_stream::once(message));
        Ok(self.gnmi.subscribe(request).await.map_err(refused)?.into_inner())
    }
}

fn trusting(ca: &Path) -> Result<ClientTlsConfig, Failure> {
    let certificate = Certificate::from_pem(read_text(ca)?);
    Ok(ClientTlsConfig::new().ca_certificate(certificate).timeout(CONNECT_TIMEOUT))
}

/// The path with these element names. `entry` is the `name` key of the second, which is a list.
pub fn path(names: &[&str], entry: Option<&str>) -> proto::Path {
    let elements = names.iter().enumerate().map(|(depth, &name)| {
        let key = entry.filter(|_| depth == 1).map(|entry| ("name".to_owned(), entry.to_owned()));
        proto::PathElem { name: name.into(), key: BTreeMap::from_iter(key) }
    });
    proto::Path { elem: elements.collect(), ..Default::default() }
}

pub fn request_path(name: &str) -> proto::Path {
    path(&["graceful-shutdown", "request"], Some(name))
}

pub fn value_of(update: &proto::Update) -> Json {
    match update.val.as_ref().and_then(|typed| typed.value.as_ref()) {
        Some(Value::JsonVal(bytes)) => serde_json::from_slice(bytes).unwrap_or_default(),
        _ => Json::Null,
    }
}

/// The entries of a list or leaf-list that may be absent.
pub fn entries(list: &Json) -> &[Json] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// A leaf as text for the terminal. It is empty if the leaf is absent.
pub fn text(leaf: &Json) -> String {
    match leaf {
        Json::Null => String::new(),
        Json::String(text) => super::printable(text),
        Json::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    }
}

fn update(path: proto::Path, json: &Json) -> proto::Update {
    let value = Some(Value::JsonIetfVal(json.to_string().into_bytes()));
    proto::Update { path: Some(path), val: Some(proto::TypedValue { value }) }
}

fn refused(status: Status) -> Failure {
    match status.code() {
        Code::Unknown | Code::Cancelled | Code::Unavailable => format!(
            "the agent did not answer ({}); check its log, then `ebb status`",
            status.message()
        )
        .into(),
        _ => status.message().into(),
    }
}

/// Words in the cause of a failure, and the way out. TLS errors reach us only as text.
const HINTS: [(&str, &str); 8] = [
    ("CaUsedAsEndEntity", "the agent's cert.pem is an authority's; make one with CA:FALSE"),
    ("UnsupportedCertVersion", "--cert and --ca must be X.509 version 3, with an extension"),
    ("not valid for name", "try --tls-name localhost"),
    ("invalid peer certificate", "--ca must be the ca.pem of this very agent"),
    ("corrupt message", "this is not a gNMI port"),
    ("Permission denied", "run this as the agent's user"),
    ("Connection refused", "check that its `ebb run` or `ebb lab` is running"),
    ("No such file", "check the directory, and that `ebb run` has been started with it"),
];

/// The innermost cause is the one that says something.
fn unreachable(place: &str, error: &(dyn Error + 'static)) -> Failure {
    let cause = std::iter::successors(Some(error), |&error| error.source())
        .last()
        .unwrap_or(error)
        .to_string();
    let hint =
        HINTS.iter().find(|(sign, _)| cause.contains(sign)).map(|(_, hint)| format!("; {hint}"));
    format!("cannot reach an agent {place}: {cause}{}", hint.unwrap_or_default()).into()
}
