//! The task that drives a router: it gives it input and the time, and carries out what it says.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::{broadcast, mpsc, oneshot};
use tokio::task::JoinSet;
use tracing::Instrument;

use super::Failure;
use crate::clock::Clock;
use crate::dataplane::Event;
use crate::datastore::{Applied, Change, Command, Question, Reading, Store, StoreError};
use crate::drain::Memory;
use crate::drain::notes::Note;
use crate::model::Tree;
use crate::platform::Platform;
use crate::router::{Notice, Output, Router, Sections};
use crate::time::Time;

/// Events that are handled together before the router answers them.
const BATCH: usize = 256;
/// Changes that may wait for the subscribers' tasks.
const CHANGE_QUEUE: usize = 1024;
const STORE_RETRY: Duration = Duration::from_secs(2);

type Read = (Sections, oneshot::Sender<Reading>);

pub struct Engine {
    router: Router,
    /// The router's configuration, for readers.
    written: Tree,
    in_use: Tree,
    store: Arc<Store>,
    clock: Clock,
    platform: Platform,
    commands: mpsc::Receiver<Command>,
    notices: mpsc::Sender<Notice>,
    notes: mpsc::Sender<Note>,
    changes: broadcast::Sender<Arc<Change>>,
    /// Reads that wait for fresh counters, and reads that are answered after the next advance.
    sampling: Vec<Read>,
    reads: Vec<Read>,
    /// Previews that wait for the route to their client.
    questions: Vec<Question>,
    storing: JoinSet<Memory>,
    pub is_converged: Arc<AtomicBool>,
}

impl Engine {
    pub fn new(
        store: Arc<Store>,
        clock: Clock,
        platform: Platform,
        commands: mpsc::Receiver<Command>,
        notices: mpsc::Sender<Notice>,
        notes: mpsc::Sender<Note>,
    ) -> Result<Self, StoreError> {
        Ok(Self {
            router: Router::new(store.load()?.unwrap_or_default(), rand::random()),
            written: Tree::default(),
            in_use: Tree::default(),
            store,
            clock,
            platform,
            commands,
            notices,
            notes,
            questions: Vec::new(),
            changes: broadcast::Sender::new(CHANGE_QUEUE),
            sampling: Vec::new(),
            reads: Vec::new(),
            storing: JoinSet::new(),
            is_converged: Arc::default(),
        })
    }

    pub async fn run(mut self, first: Applied) -> Result<(), Failure> {
        // The ports come first, so that finding them is not taken for their coming up.
        while let Some(event) = self.platform.events.next_if_ready() {
            self.handle(event);
        }
        self.apply(first);
        loop {
            let deadline =
                self.router.deadline(self.clock.now()).map(|time| self.clock.instant(time).into());
            tokio::select! {
                event = self.platform.events.next() => self.handle(event.ok_or("the platform has stopped")?),
                Some(command) = self.commands.recv() => self.obey(command),
                Some(memory) = self.storing.join_next() => self.router.stored(memory?),
                () = tokio::time::sleep_until(deadline.unwrap_or_else(tokio::time::Instant::now)), if deadline.is_some() => {}
            }
            // Also after a timer: a Hello that is already here must not count as missed.
            for _ in 0..BATCH {
                let Some(event) = self.platform.events.next_if_ready() else { break };
                self.handle(event);
            }
            self.advance(None);
            // The lab has many engines on few threads.
            tokio::task::yield_now().await;
        }
    }

    fn handle(&mut self, event: Event) {
        if matches!(event, Event::Sample(_)) {
            self.reads.append(&mut self.sampling);
        }
        self.router.handle(self.clock.now(), event);
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Apply(applied, done) => {
                self.apply(*applied);
                done.send(()).ok();
            }
            Command::Read(sections, reply) if sections.counters => {
                self.router.sample([]);
                self.sampling.push((sections, reply));
            }
            Command::Read(sections, reply) => self.reads.push((sections, reply)),
            Command::Preview(question) => self.questions.push(*question),
            Command::Map(reply) => drop(reply.send(self.router.maps())),
        }
    }

    fn answer_questions(&mut self, now: Time) {
        let client = |question: &Question| question.author.source.filter(|it| !it.is_loopback());
        let is_ready =
            |it: &mut Question| client(it).is_none_or(|it| self.router.knows_route_to(it));
        for Question { spec, author, reply } in self.questions.extract_if(.., is_ready) {
            reply.send(self.router.preview(now, &spec, Some(&author))).ok();
        }
        if !self.questions.is_empty() {
            self.router.sample(self.questions.iter().filter_map(client));
        }
    }

    fn apply(&mut self, applied: Applied) {
        self.router.start_date = self.clock.start_date();
        self.router.configure(self.clock.now(), applied.router);
        self.written = applied.written;
        let before = std::mem::replace(&mut self.in_use, applied.in_use);
        self.advance(Some(before));
    }

    fn notify(&self, notice: Notice) {
        if let Notice::Phase(change) = &notice {
            tracing::info!("{change}");
        }
        if self.notices.try_send(notice).is_err() {
            tracing::warn!("a notification was dropped: too many are waiting");
        }
    }

    /// `earlier_config` is given if the configuration has just changed.
    fn advance(&mut self, earlier_config: Option<Tree>) {
        let now = self.clock.now();
        self.router.start_date = self.clock.start_date();
        self.router.advance(now);
        self.answer_questions(now);
        for output in self.router.take_outputs() {
            match output {
                Output::Action(action) => (self.platform.execute)(action),
                Output::Store(memory) => {
                    drop(self.storing.spawn(store(self.store.clone(), memory).in_current_span()))
                }
                Output::LinkChange(change) => self.notify(Notice::Link(change)),
                Output::Note(note) => {
                    if self.notes.try_send(note).is_err() {
                        tracing::warn!(
                            "the record of a maintenance has a gap: too much is waiting"
                        );
                    }
                }
            }
        }
        self.is_converged.store(self.router.is_converged(now), Ordering::Relaxed);

        let state = self.router.take_state_change(now);
        if earlier_config.is_some() || !state.is_empty() {
            state.notices().into_iter().for_each(|notice| self.notify(notice));
            let config =
                [earlier_config.unwrap_or_else(|| self.in_use.clone()), self.in_use.clone()];
            self.changes.send(Arc::new(Change::new(config, state, self.clock.start_date()))).ok();
        }
        for (sections, reply) in self.reads.drain(..) {
            let state = self.router.state(now, sections);
            reply
                .send(Reading {
                    timestamp: Timestamp::now(),
                    written: self.written.clone(),
                    in_use: self.in_use.clone(),
                    state,
                    changes: self.changes.subscribe(),
                })
                .ok();
        }
    }
}

/// Keeps trying: no port is shut until its request is known to survive a restart.
async fn store(store: Arc<Store>, memory: Memory) -> Memory {
    loop {
        let (store, copy) = (store.clone(), memory.clone());
        match tokio::task::spawn_blocking(move || store.keep(&copy)).await {
            Ok(Ok(())) => return memory,
            Ok(Err(error)) => tracing::error!("cannot store the progress of the drains: {error}"),
            Err(_) => {}
        }
        tokio::time::sleep(STORE_RETRY).await;
    }
}
