//! Subscribe (§3.5).

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::OwnedSemaphorePermit;
use tokio::sync::broadcast::error::RecvError;
use tokio::task::block_in_place;
use tokio::time::Instant;
use tonic::{Status, Streaming};

use super::path::{self, Query};
use super::proto::subscribe_request::Request;
use super::proto::subscription_list::Mode;
use super::proto::{self, Encoding, SubscribeRequest, SubscriptionMode};
use super::queue::{self, Budget, Queue, Responses, too_slow};
use super::report::{Batch, Report};
use super::scope::Scope;
use super::{Service, value};
use crate::datastore::{self, Access, Actor, Change, Changes, Snapshot};
use crate::model::{Data, Delta, Path, Pattern, Tree};

const MIN_INTERVAL: Duration = Duration::from_millis(100);
/// For counters under TARGET_DEFINED.
const DEFAULT_INTERVAL: Duration = Duration::from_secs(10);
/// A change with more is followed off the runtime's threads.
const FEW_DELTAS: usize = 256;
/// About what it takes to remember one leaf of a sample.
const LEAF_BYTES: usize = 256;

pub async fn subscribe(
    service: &Service,
    actor: &Actor,
    mut requests: Streaming<SubscribeRequest>,
    place: OwnedSemaphorePermit,
) -> Result<Responses, Status> {
    let Some(SubscribeRequest { request: Some(Request::Subscribe(list)), extension }) =
        requests.message().await?
    else {
        return Err(Status::invalid_argument("the first message must be a subscription list"));
    };
    let mode =
        Mode::try_from(list.mode).map_err(|_| Status::invalid_argument("the mode is unknown"))?;
    // Whoever may not get the data may not have it this way either.
    let access = service.datastore.access(actor, "get")?;
    service.datastore.access(actor, "create-subscription")?;
    let mut subscriber = block_in_place(|| {
        Subscriber::new(
            access,
            service.budget.clone(),
            Scope::new(&list.use_models, &extension)?,
            &list,
            mode,
        )
    })?;
    let (mut first, changes) = subscriber.everything().await?;
    if list.updates_only {
        first.drain(..first.len() - 1);
    }

    let (queue, responses) = queue::new(service.budget.clone(), place);
    queue.send(first)?;
    tokio::spawn(async move {
        let access = subscriber.access.clone();
        let served = async {
            match mode {
                Mode::Once => Ok(()),
                Mode::Poll => subscriber.poll(requests, &queue).await,
                Mode::Stream => subscriber.stream(requests, changes, &queue).await,
            }
        };
        let outcome = tokio::select! {
            outcome = served => outcome,
            removed = access.user_removed() => Err(removed.into()),
            status = queue.abandoned() => Err(status),
        };
        queue.finish(outcome).await;
    });
    Ok(responses)
}

struct Subscriber {
    access: Access,
    scope: Scope,
    subscriptions: Vec<Subscription>,
    prefix: Option<proto::Path>,
    encoding: Encoding,
    /// A sample is followed by a rest as long as it took, however short its interval.
    rests_until: Instant,
    budget: Budget,
    /// What the last samples take of that.
    share: Option<OwnedSemaphorePermit>,
}

struct Subscription {
    queries: Vec<Query>,
    on_change: bool,
    sample: Option<Timer>,
    /// Sends everything, changed or not.
    heartbeat: Option<Timer>,
    suppress_redundant: bool,
    /// The last sample.
    sampled: BTreeMap<Path, Data>,
}

struct Timer {
    interval: Duration,
    due: Instant,
}

impl Timer {
    fn new(interval: Duration) -> Result<Self, Status> {
        match interval >= MIN_INTERVAL {
            true => Ok(Self { interval, due: Instant::now() + interval }),
            false => Err(Status::invalid_argument(format!(
                "the shortest interval is {MIN_INTERVAL:?}; intervals are in nanoseconds"
            ))),
        }
    }

    fn fire(&mut self, now: Instant) -> bool {
        let is_due = self.due <= now;
        if is_due {
            self.due = (self.due + self.interval).max(now + self.interval / 2);
        }
        is_due
    }
}

impl Subscription {
    fn new(
        prefix: Option<&proto::Path>,
        asked: &proto::Subscription,
        is_stream: bool,
    ) -> Result<Self, Status> {
        let queries = path::resolve_for_reading(prefix, asked.path.as_ref())?;
        let mut subscription = Self {
            queries,
            on_change: false,
            sample: None,
            heartbeat: None,
            suppress_redundant: asked.suppress_redundant,
            sampled: BTreeMap::new(),
        };
        if !is_stream {
            return Ok(subscription);
        }
        let mode = SubscriptionMode::try_from(asked.mode)
            .map_err(|_| Status::invalid_argument("the subscription mode is unknown"))?;
        let interval = |nanoseconds| (nanoseconds > 0).then(|| Duration::from_nanos(nanoseconds));
        let sample = match mode {
            SubscriptionMode::OnChange
                if subscription.patterns().all(|pattern| pattern.to_path().is_sampled()) =>
            {
                return Err(Status::invalid_argument(
                    "this is only read when it is asked for; use SAMPLE for it",
                ));
            }
            SubscriptionMode::OnChange => None,
            SubscriptionMode::Sample => interval(asked.sample_interval).or(Some(MIN_INTERVAL)),
            SubscriptionMode::TargetDefined => {
                interval(asked.sample_interval).or(Some(DEFAULT_INTERVAL))
            }
        };
        subscription.on_change = mode != SubscriptionMode::Sample;
        subscription.sample = sample.map(Timer::new).transpose()?;
        subscription.heartbeat = interval(asked.heartbeat_interval).map(Timer::new).transpose()?;
        Ok(subscription)
    }

    fn patterns(&self) -> impl Iterator<Item = &Pattern> {
        self.queries.iter().map(|query| &query.pattern)
    }

    /// Adds a sample of `tree` to `report`. With `everything`, no leaf is left out.
    fn sample(
        &mut self,
        tree: &Tree,
        everything: bool,
        scope: &Scope,
        report: &mut Report,
    ) -> Result<(), Status> {
        let mut earlier = std::mem::take(&mut self.sampled);
        for query in &self.queries {
            let mut answers = report.answer(query);
            let mut report_leaf = |path: &Path, data: &Data| {
                if !scope.admits(query, path, data) {
                    return Ok(());
                }
                let is_sampled = self.sample.is_some() && (!self.on_change || path.is_sampled());
                let (kept, last) = earlier.remove_entry(path).unzip();
                let is_redundant = self.suppress_redundant && last.as_ref() == Some(data);
                if is_sampled {
                    self.sampled.insert(kept.unwrap_or_else(|| path.clone()), data.clone());
                }
                match everything || is_sampled && !is_redundant {
                    true => answers.update(path, data),
                    false => Ok(()),
                }
            };
            for (mut path, data) in query.pattern.select(tree) {
                data.visit_leaves(&mut path, &mut report_leaf)?;
            }
        }
        for path in earlier.keys() {
            if let Some(query) = self.queries.iter().find(|query| query.pattern.overlaps(path)) {
                report.answer(query).delete(path)?;
            }
        }
        Ok(())
    }

    fn follow(
        &mut self,
        change: &Change,
        (access, scope): (&Access, &Scope),
        report: &mut Report,
    ) -> Result<(), Status> {
        for query in self.queries.iter().filter(|_| self.on_change) {
            let mut answers = report.answer(query);
            for delta in change.deltas() {
                let (Delta::Set(path, data) | Delta::Delete(path, data)) = delta;
                for (path, data) in query.pattern.select_under(path, data) {
                    match delta {
                        _ if !scope.admits(query, &path, &data) || !access.may_read(&path) => {}
                        Delta::Set(..) => answers.update(&path, &data)?,
                        Delta::Delete(..) => {
                            // If it comes back, its samples are news even where they are as before.
                            self.sampled.retain(|sampled, _| !sampled.0.starts_with(&path.0));
                            answers.delete(&path)?;
                        }
                    }
                }
            }
        }
        Ok(())
    }
}

impl Subscriber {
    fn new(
        access: Access,
        budget: Budget,
        scope: Scope,
        list: &proto::SubscriptionList,
        mode: Mode,
    ) -> Result<Self, Status> {
        path::check_count(list.subscription.len(), path::MAX_READ_PATHS)?;
        if list.subscription.is_empty() {
            return Err(Status::invalid_argument("the subscription list is empty"));
        }
        let prefix = list.prefix.as_ref();
        let subscriptions = list
            .subscription
            .iter()
            .map(|asked| Subscription::new(prefix, asked, mode == Mode::Stream));
        Ok(Self {
            access,
            scope,
            subscriptions: subscriptions.collect::<Result<_, _>>()?,
            prefix: path::response_prefix(prefix),
            encoding: value::encoding(list.encoding)?,
            rests_until: Instant::now(),
            budget,
            share: None,
        })
    }

    /// All current values and then the sync, and the changes that come after them.
    async fn everything(&mut self) -> Result<(Batch, Changes), Status> {
        let patterns: Vec<_> =
            self.subscriptions.iter().flat_map(Subscription::patterns).cloned().collect();
        let snapshot = self.access.read(&patterns).await?;
        self.check_rights()?;
        let all = (0..self.subscriptions.len()).map(|index| (index, true));
        Ok((self.report_on(&snapshot, all)?.finish_with_sync(), snapshot.changes))
    }

    /// `which` are subscriptions, each with whether no leaf is to be left out. A large report takes
    /// long, so other tasks are moved off this thread.
    fn report_on(
        &mut self,
        snapshot: &Snapshot,
        which: impl Iterator<Item = (usize, bool)>,
    ) -> Result<Report, Status> {
        block_in_place(|| {
            let (tree, mut report) = (snapshot.operational(), self.report(snapshot.timestamp));
            for (index, everything) in which {
                self.subscriptions[index].sample(&tree, everything, &self.scope, &mut report)?;
            }
            let leaves: usize = self.subscriptions.iter().map(|it| it.sampled.len()).sum();
            self.share = None;
            self.share = self.budget.take(leaves * LEAF_BYTES, leaves * LEAF_BYTES)?;
            Ok(report)
        })
    }

    /// What the client knows would no longer be what it may know, so it must begin again.
    fn check_rights(&mut self) -> Result<(), Status> {
        match self.access.renew()? {
            true => Err(Status::aborted("the user's rights have changed; subscribe again")),
            false => Ok(()),
        }
    }

    fn report(&self, timestamp: Timestamp) -> Report {
        Report::new(self.encoding, self.prefix.clone(), timestamp)
    }

    async fn poll(
        &mut self,
        mut requests: Streaming<SubscribeRequest>,
        queue: &Queue,
    ) -> Result<(), Status> {
        while let Some(message) = requests.message().await? {
            let Some(Request::Poll(_)) = message.request else {
                return Err(Status::invalid_argument(
                    "only polls may follow the subscription list",
                ));
            };
            let (batch, _) = self.everything().await?;
            queue.send(batch)?;
        }
        Ok(())
    }

    async fn stream(
        &mut self,
        mut requests: Streaming<SubscribeRequest>,
        mut changes: Changes,
        queue: &Queue,
    ) -> Result<(), Status> {
        let mut client_may_speak = true;
        loop {
            let timers = self
                .subscriptions
                .iter()
                .flat_map(|subscription| [&subscription.sample, &subscription.heartbeat]);
            let due = timers.flatten().map(|timer| timer.due.max(self.rests_until)).min();
            tokio::select! {
                change = changes.recv() => {
                    let change = change.map_err(|error| match error {
                        RecvError::Closed => datastore::Error::Stopping.into(),
                        RecvError::Lagged(_) => too_slow(),
                    })?;
                    self.follow(&change, queue)?;
                }
                () = tokio::time::sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {
                    self.sample(&mut changes, queue).await?;
                }
                message = requests.message(), if client_may_speak => match message? {
                    Some(_) => return Err(Status::invalid_argument("nothing may follow the subscription list of a stream")),
                    None => client_may_speak = false,
                },
            }
        }
    }

    fn follow(&mut self, change: &Change, queue: &Queue) -> Result<(), Status> {
        self.check_rights()?;
        let mut report = self.report(change.timestamp);
        let mut follow = || {
            self.subscriptions.iter_mut().try_for_each(|subscription| {
                subscription.follow(change, (&self.access, &self.scope), &mut report)
            })
        };
        if change.deltas().len() > FEW_DELTAS { block_in_place(follow) } else { follow() }?;
        queue.send(report.finish())
    }

    async fn sample(&mut self, changes: &mut Changes, queue: &Queue) -> Result<(), Status> {
        let now = Instant::now();
        let fire = |timer: &mut Option<Timer>| timer.as_mut().is_some_and(|timer| timer.fire(now));
        let due: Vec<_> = (self.subscriptions.iter_mut().enumerate())
            .map(|(index, subscription)| {
                (index, fire(&mut subscription.sample), fire(&mut subscription.heartbeat))
            })
            .filter(|&(_, sample, heartbeat)| sample || heartbeat)
            .collect();
        let patterns: Vec<_> = due
            .iter()
            .flat_map(|&(index, ..)| self.subscriptions[index].patterns())
            .cloned()
            .collect();
        let snapshot = self.access.read(&patterns).await?;
        self.check_rights()?;
        // What changed before the sample goes out before it, or it would look like the newer value.
        let waiting = changes.len();
        for _ in snapshot.changes.len()..waiting {
            self.follow(&*changes.try_recv().map_err(|_| too_slow())?, queue)?;
        }
        let due = due.into_iter().map(|(index, _, heartbeat)| (index, heartbeat));
        let report = self.report_on(&snapshot, due)?;
        self.rests_until = Instant::now() + now.elapsed();
        queue.send(report.finish())
    }
}
