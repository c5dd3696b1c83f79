//! What needs the whole router in view. None of it is a tree that rules could prune, so it is only
//! for those who may read all that it is made from.

use serde_json::{Value as Json, json};

use super::{Access, Command, Error, Question};
use crate::model::{self, Path, Pattern, Tree};
use crate::router::{Sections, State};
use crate::topology::Map;

const SOURCES: [&str; 3] = ["interfaces", "routing", "graceful-shutdown"];

pub struct Overview {
    pub state: State,
    /// The entries of `/graceful-shutdown/request`, with their state.
    pub requests: Json,
}

impl Access {
    fn check_sources(&self) -> Result<(), Error> {
        let may = SOURCES.iter().all(|name| self.rights.may_read_all_of(name));
        may.then_some(())
            .ok_or(Error::OperationDenied("reading all of the interfaces, routing and drains"))
    }

    /// `terms` is the input of the RPC, in plain JSON. It gives the output.
    pub async fn preview(&self, terms: Json) -> Result<Tree, Error> {
        self.check_sources()?;
        let spec =
            serde_json::from_value(terms).map_err(|error| Error::BadTarget(error.to_string()))?;
        let (author, turn) =
            (self.actor.author(), self.datastore.shared.survey_turn.clone().lock_owned().await);
        let asking = self
            .datastore
            .ask(|reply| Command::Preview(Box::new(Question { spec, author, reply })));
        let draft = asking.await?.map_err(Error::BadTarget)?;
        let finishing = tokio::task::spawn_blocking(move || {
            let _held = turn;
            model::state::output("preview", &json!(draft.finish()))
        });
        finishing.await.map_err(|_| Error::Stopping)
    }

    pub async fn maps(&self) -> Result<Vec<Map>, Error> {
        self.check_sources()?;
        let _turn = self.datastore.shared.survey_turn.lock().await;
        self.datastore.ask(Command::Map).await
    }

    /// `counters` asks for fresh ones.
    pub async fn overview(&self, counters: bool) -> Result<Overview, Error> {
        self.check_sources()?;
        let sections = Sections {
            interfaces: counters,
            counters,
            drains: true,
            loads: true,
            links: true,
            ..Sections::default()
        };
        let (state, in_use) = self.datastore.engine_state(sections).await?;
        let only = State { requests: state.requests.clone(), ..State::default() };
        let mut tree = model::state::to_tree(&only, self.datastore.clock().start_date());
        let list = Pattern::from(&Path::of(&[("graceful-shutdown", &[]), ("request", &[])]));
        list.select(&in_use).into_iter().for_each(|(path, data)| tree.merge_at(&path.0, data));
        let requests = model::json::encode_plain(&tree)["graceful-shutdown"]["request"].clone();
        Ok(Overview { state, requests })
    }
}
