//! The record of each maintenance: `/maintenance`, and the table of that name.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use tokio::sync::mpsc;

use super::{Store, StoreError};
use crate::drain::RequestName;
use crate::drain::notes::{News, Note};
use crate::drain::state::Phase;
use crate::model::{Tree, state};

/// `ebb-graceful-shutdown` states these two.
const MAX_ENDED: usize = 100;
const MAX_EVENTS: usize = 200;
const BATCH: usize = 1024;

/// This is stored as JSON, so its field names are part of the store's format.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Record {
    id: u32,
    request: RequestName,
    target: String,
    description: Option<String>,
    requested_by: String,
    ended_by: Option<String>,
    started: String,
    ended: Option<String>,
    event: Vec<Json>,
    evidence: Vec<Json>,
}

#[derive(Clone)]
pub struct Journal {
    store: Arc<Store>,
    records: Arc<Mutex<BTreeMap<u32, Record>>>,
}

impl Journal {
    pub fn open(store: Arc<Store>) -> Result<Self, StoreError> {
        Ok(Self { records: Arc::new(Mutex::new(store.maintenance()?)), store })
    }

    fn records(&self) -> MutexGuard<'_, BTreeMap<u32, Record>> {
        self.records.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn tree(&self) -> Tree {
        let json = json!({"maintenance": {"record": Vec::from_iter(self.records().values())}});
        state::from_json(&json)
    }

    /// What cannot be stored is tried again with the next note. No drain waits for its record.
    pub async fn keep(self, mut notes: mpsc::Receiver<Note>) {
        let (mut batch, mut unsaved) = (Vec::new(), BTreeSet::new());
        while notes.recv_many(&mut batch, BATCH).await > 0 {
            let changed = {
                let mut records = self.records();
                batch.drain(..).for_each(|note| enter(&mut records, note, &mut unsaved));
                let ended = records.values().filter(|it| it.ended.is_some()).map(|it| it.id);
                for id in Vec::from_iter(ended.rev().skip(MAX_ENDED)) {
                    unsaved.extend(records.remove(&id).map(|_| id));
                }
                Vec::from_iter(unsaved.iter().map(|&id| (id, records.get(&id).map(|it| json!(it)))))
            };
            let store = self.store.clone();
            match tokio::task::spawn_blocking(move || store.save_maintenance(&changed)).await {
                Ok(Ok(())) => unsaved.clear(),
                Ok(Err(error)) => {
                    tracing::error!("cannot store the record of a maintenance: {error}")
                }
                Err(_) => {}
            }
        }
    }
}

fn enter(
    records: &mut BTreeMap<u32, Record>,
    Note { request, date, news }: Note,
    changed: &mut BTreeSet<u32>,
) {
    let time = state::date(date);
    if let Some(record) =
        records.values_mut().find(|it| it.request == request && it.ended.is_none())
    {
        changed.insert(record.id);
        record.add(&time, &news);
        if record.ended.is_none() {
            return;
        }
    }
    if let News::Asked { target, description, author: Some(requested_by) } = news {
        let id = records.keys().last().map_or(1, |last| last + 1);
        let (ended_by, ended, event, evidence) = Default::default();
        let record = Record {
            id,
            request,
            target,
            description,
            requested_by,
            ended_by,
            started: time,
            ended,
            event,
            evidence,
        };
        records.insert(id, record);
        changed.insert(id);
    }
}

impl Record {
    fn add(&mut self, time: &str, news: &News) {
        match news {
            // The name is being used again before the restore has finished.
            News::Asked { author: Some(_), .. } if self.ended_by.is_some() => {
                self.ended = Some(time.into())
            }
            News::Asked { author: Some(author), target, description } => {
                (self.target, self.description) = (target.clone(), description.clone());
                self.add_event(time, json!({"detail": format!("changed by {author}: {target}")}));
            }
            News::Asked { author: None, .. } => {
                self.add_event(time, json!({"detail": "the agent has started again"}))
            }
            News::Deleted { author } => self.ended_by.clone_from(author),
            News::Event(event) => {
                self.add_event(time, json!(event));
                self.ended =
                    matches!(event.phase, Phase::Cancelled | Phase::Expired).then(|| time.into());
            }
            News::Evidence(moment, readings) => {
                self.evidence.retain(|it| it["moment"] != json!(moment));
                self.evidence.extend(readings.iter().map(|reading| {
                    let mut entry = json!(reading);
                    (entry["moment"], entry["time"]) = (json!(moment), time.into());
                    entry
                }));
            }
            News::Ended => self.ended = Some(time.into()),
        }
    }

    fn add_event(&mut self, time: &str, mut event: Json) {
        let last = self.event.last().and_then(|it| it["number"].as_u64()).unwrap_or(0);
        (event["number"], event["time"]) = ((last + 1).into(), time.into());
        self.event.push(event);
        if self.event.len() > MAX_EVENTS {
            self.event.remove(MAX_EVENTS / 2);
        }
    }
}
