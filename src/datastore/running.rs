//! The running configuration, and the steps of a commit: validate, store, apply.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot, watch};

use super::events::Events;
use super::history::{self, History};
use super::store::Commit;
use super::{Actor, Applied, Command, Error, Store};
use crate::dataplane::{IfIndex, IfName};
use crate::model::config::Config;
use crate::model::settings::Settings;
use crate::model::{self, Tree, Validator};
use crate::security;

/// Checks a configuration as a commit would. It gives what would be in use, and that in types.
pub fn evaluate(written: &Tree) -> Result<(Tree, Config), model::Error> {
    evaluate_with(&mut Validator::default(), written)
}

fn evaluate_with(
    validator: &mut Validator,
    written: &Tree,
) -> Result<(Tree, Config), model::Error> {
    security::check_roles_are_untouched(written)?;
    let in_use = validator.validate(&written.merged(security::roles()))?;
    let config = Config::new(&in_use)?;
    Ok((in_use, config))
}

pub struct Running {
    pub tree: Tree,
    /// That of the last commit on disk. It differs from `tree` if an undoing could not be stored.
    saved: Tree,
    validator: Validator,
    pub history: History,
    pub store: Arc<Store>,
    pub events: Events,
    pub settings: watch::Sender<Arc<Settings>>,
    /// Every interface that was ever configured.
    indexes: BTreeMap<IfName, IfIndex>,
    engine: mpsc::Sender<Command>,
}

/// What goes with a new configuration.
#[derive(Clone, Copy)]
pub struct Circumstances<'a> {
    pub actor: &'a Actor,
    pub remark: Option<&'a str>,
    /// What a restart is to go back to.
    pub fallback: Option<&'a Tree>,
}

impl Running {
    /// The engine is to start with what this gives back.
    pub fn open(
        store: Arc<Store>,
        tree: Tree,
        engine: mpsc::Sender<Command>,
    ) -> Result<(Self, Applied), Error> {
        let mut validator = Validator::default();
        let (in_use, mut config) = evaluate_with(&mut validator, &tree)?;
        config.settings.open_accounts(None);
        let mut history = History::default();
        store.records()?.iter().for_each(|(id, record)| history.add(*id, record));
        let (last, fallback) = (store.config_of(history.last_id)?, store.fallback()?);
        let mut running = Self {
            tree: last.clone().unwrap_or_default(),
            saved: last.clone().unwrap_or_default(),
            validator,
            history,
            events: Events::new(),
            settings: watch::Sender::new(Arc::new(config.settings.clone())),
            indexes: store.indexes()?,
            store,
            engine,
        };
        // An ordinary start writes nothing, so that a full disk cannot keep a router down.
        if last.as_ref() != Some(&tree) || fallback.is_some() {
            let remark = match (last, &fallback) {
                (None, _) => "the first configuration",
                (_, Some(_)) => "a commit was not confirmed before the agent stopped",
                (_, None) => "changed at the start",
            };
            let how =
                Circumstances { actor: &Actor::agent(), remark: Some(remark), fallback: None };
            match running.save(&tree, &config, how) {
                Err(error) if fallback.as_ref() != Some(&tree) => return Err(error),
                saved => saved.unwrap_or_else(|error| tracing::error!("{error}")),
            }
        }
        let applied = running.adopt(tree, in_use, config, &Actor::agent());
        Ok((running, applied))
    }

    /// As [`evaluate`], but quick if `tree` is much like the last one.
    pub fn evaluate(&mut self, tree: &Tree) -> Result<(Tree, Config), model::Error> {
        evaluate_with(&mut self.validator, tree)
    }

    pub fn commit(&mut self, tree: Tree, how: Circumstances) -> Result<(), Error> {
        let (in_use, config) = self.evaluate(&tree)?;
        self.save(&tree, &config, how)?;
        self.apply(tree, in_use, config, how.actor);
        Ok(())
    }

    /// Goes back to the stored fallback. That needs no disk: a restart would come to the same.
    pub fn fall_back(&mut self, tree: Tree, actor: &Actor, remark: &str) -> Result<(), Error> {
        let (in_use, config) = self.evaluate(&tree)?;
        let how = Circumstances { actor, remark: Some(remark), fallback: None };
        if let Err(Error::Store(error)) = self.save(&tree, &config, how) {
            tracing::error!("a commit was undone, but the history does not show it: {error}");
            history::announce(&self.events, actor, &self.tree.differences(&tree));
        }
        self.apply(tree, in_use, config, actor);
        Ok(())
    }

    fn save(&mut self, tree: &Tree, config: &Config, how: Circumstances) -> Result<(), Error> {
        let changes = self.saved.differences(tree);
        if changes.is_empty() && self.history.last_id > 0 {
            return Ok(self.store.set_fallback(how.fallback)?);
        }
        let id = self.history.last_id + 1;
        let record = self.history.describe(how.actor, how.remark, &changes);
        let names = config.interface_names();
        let interfaces = names.filter(|&name| !self.indexes.contains_key(name)).cloned().collect();
        let (earlier, fallback) = (&self.saved, how.fallback);
        let commit = Commit { id, record: &record, earlier, config: tree, fallback };
        self.indexes.extend(self.store.save(commit, interfaces)?);
        self.history.add(id, &record);
        let remark = how.remark.map(|remark| format!(": {remark}")).unwrap_or_default();
        tracing::info!("commit {id} by {}{remark}", how.actor);
        let changes = if self.saved == self.tree { changes } else { self.tree.differences(tree) };
        self.saved = tree.clone();
        history::announce(&self.events, how.actor, &changes);
        Ok(())
    }

    fn adopt(&mut self, written: Tree, in_use: Tree, mut config: Config, actor: &Actor) -> Applied {
        self.tree = written.clone();
        config.settings.open_accounts(Some(&self.settings.borrow()));
        if **self.settings.borrow() != config.settings {
            self.settings.send_replace(Arc::new(config.settings.clone()));
        }
        let mut router =
            config.into_router(|name| self.indexes.get(name).copied().unwrap_or_default());
        router.drain.author = Some(actor.author());
        Applied { router, written, in_use }
    }

    fn apply(&mut self, written: Tree, in_use: Tree, config: Config, actor: &Actor) {
        let applied = Box::new(self.adopt(written, in_use, config, actor));
        let (done, applying) = oneshot::channel();
        // If the engine has stopped, the commit stands all the same: it applies at the next start.
        if self.engine.blocking_send(Command::Apply(applied, done)).is_ok() {
            applying.blocking_recv().ok();
        }
    }
}
