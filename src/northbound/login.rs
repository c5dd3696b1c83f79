//! Checking who a client is, the same for every protocol.

use std::net::IpAddr;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use russh::keys::PublicKey;
use subtle::ConstantTimeEq;
use tokio::sync::{Semaphore, watch};

use super::throttle::Throttle;
use super::{Credentials, random_secret};
use crate::datastore::{Actor, Protocol};
use crate::model::settings::{BUILT_IN_USER, Secret, Settings};
use crate::security::users;

/// Checked for a user without a password, so that the time taken does not tell who has one.
static DECOY: LazyLock<String> =
    LazyLock::new(|| users::hash(&random_secret()).unwrap_or_default());

pub struct Login {
    pub(super) credentials: Arc<Credentials>,
    settings: watch::Receiver<Arc<Settings>>,
    throttle: Mutex<Throttle>,
    /// One password is checked at a time, so that logins can neither take every core nor get past
    /// the throttle by coming together.
    turn: Arc<Semaphore>,
}

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("the username or password is missing or wrong")]
    Wrong,
    #[error("too many logins from this address have failed; wait a minute")]
    Throttled,
    #[error("there is no password, and no client certificate that client-ca.pem vouches for")]
    Anonymous,
    #[error("the common name in the client's certificate is not that of the user")]
    WrongCertificate,
    #[error("this user has too many connections")]
    Crowded,
}

/// What a user's password is held against.
#[derive(Clone, PartialEq)]
enum Expected {
    Nothing,
    PasswordFile,
    Hash(Secret),
}

/// A password that was right. It spares a connection the hashing for each further request.
#[derive(Clone)]
pub struct Proof {
    user: String,
    password: Vec<u8>,
    expected: Expected,
}

impl Login {
    pub fn new(credentials: Arc<Credentials>, settings: watch::Receiver<Arc<Settings>>) -> Self {
        Self {
            credentials,
            settings,
            throttle: Mutex::default(),
            turn: Arc::new(Semaphore::new(1)),
        }
    }

    fn throttle(&self) -> MutexGuard<'_, Throttle> {
        self.throttle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn expected(&self, user: &str) -> Expected {
        match self.settings.borrow().user(user) {
            Some(user) => user.password.clone().map_or(Expected::Nothing, Expected::Hash),
            None if user == BUILT_IN_USER => Expected::PasswordFile,
            None => Expected::Nothing,
        }
    }

    /// Who a client is if it proves to be `user`, given both ends of its connection. Ask before checking the proof, so that a user
    /// who is replaced meanwhile is not taken for the new one.
    pub(super) fn actor(
        &self,
        user: &str,
        protocol: Protocol,
        [source, destination]: [IpAddr; 2],
    ) -> Option<Actor> {
        let actor = Actor::remote(&self.settings.borrow(), user, protocol, source)?;
        Some(Actor { destination: Some(destination), ..actor })
    }

    /// Whether `proof` is for this login, and the password has not changed since.
    pub(super) fn upholds(&self, proof: &Proof, user: &str, password: &[u8]) -> bool {
        proof.user == user
            && bool::from(proof.password.ct_eq(password))
            && proof.expected == self.expected(user)
    }

    pub(super) async fn check_password(
        self: &Arc<Self>,
        source: IpAddr,
        user: &str,
        password: &[u8],
    ) -> Result<Proof, Refusal> {
        self.check_throttle(source, user)?;
        let turn = self.turn.clone().acquire_owned().await;
        self.check_throttle(source, user)?;
        let (login, span) = (self.clone(), tracing::Span::current());
        let proof =
            Proof { user: user.into(), password: password.into(), expected: self.expected(user) };
        // A failure is counted even if the client does not wait for it.
        let checking = tokio::task::spawn_blocking(move || {
            let _held = (turn, span.enter());
            login
                .is_right(&proof)
                .then(|| proof.clone())
                .ok_or_else(|| login.refuse(source, &proof.user))
        });
        checking.await.unwrap_or(Err(Refusal::Wrong))
    }

    fn is_right(&self, Proof { password, expected, .. }: &Proof) -> bool {
        match expected {
            Expected::Hash(hash) => users::verify(password, &hash.0),
            Expected::PasswordFile
                if password.ct_eq(self.credentials.password.as_bytes()).into() =>
            {
                true
            }
            Expected::PasswordFile | Expected::Nothing => {
                std::hint::black_box(users::verify(password, &DECOY));
                false
            }
        }
    }

    /// A key cannot be guessed, and clients offer all that they have, so a wrong one is no failure.
    pub(super) fn is_authorized(&self, user: &str, key: &PublicKey) -> bool {
        let settings = self.settings.borrow();
        let mut authorized = settings.user(user).into_iter().flat_map(|user| &user.authorized_key);
        authorized.any(|authorized| users::is_same_key(authorized, key))
    }

    fn check_throttle(&self, source: IpAddr, user: &str) -> Result<(), Refusal> {
        self.throttle().allows(Instant::now(), source, user).then_some(()).ok_or(Refusal::Throttled)
    }

    fn refuse(&self, source: IpAddr, user: &str) -> Refusal {
        self.throttle().note_failure(Instant::now(), source, user);
        // An unknown name may be a password that was typed in the wrong place.
        let who = if self.settings.borrow().account(user).is_some() {
            format!("{user:?}")
        } else {
            "an unknown user".into()
        };
        let consequence = match self.check_throttle(source, user) {
            Ok(()) => "",
            Err(_) => "; further ones are refused for a while",
        };
        tracing::warn!("a login as {who} from {source} failed{consequence}");
        Refusal::Wrong
    }
}
