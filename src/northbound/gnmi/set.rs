//! Set (§3.4): deletes, then replaces, then updates, as one transaction.

use jiff::Timestamp;
use serde_json::Value as Json;
use tonic::Status;

use super::proto::update_result::Operation as Reported;
use super::proto::{self, SetRequest, SetResponse, Update, UpdateResult};
use super::{nanoseconds, path, refuse_extensions, value};
use crate::datastore::{Datastore, Target};
use crate::model::{Edit, Error, Node, Operation, Path, Pattern, json};

/// What one part of a request does: first `clear`, then `edits`.
#[derive(Default)]
struct Action {
    clear: Vec<Pattern>,
    edits: Vec<Edit>,
}

pub async fn set(datastore: &Datastore, request: SetRequest) -> Result<SetResponse, Status> {
    refuse_extensions(&request.extension)?;
    if !request.union_replace.is_empty() {
        return Err(Status::unimplemented("union_replace is not supported"));
    }
    path::check_count(
        request.delete.len() + request.replace.len() + request.update.len(),
        path::MAX_WRITE_PATHS,
    )?;
    let prefix = request.prefix.as_ref();
    let (mut actions, mut response) = (Vec::new(), Vec::new());
    for deleted in &request.delete {
        actions.push(delete(prefix, deleted)?);
        response.push(UpdateResult { path: Some(deleted.clone()), op: Reported::Delete.into() });
    }
    for (updates, reported) in
        [(&request.replace, Reported::Replace), (&request.update, Reported::Update)]
    {
        for update in updates {
            actions.push(write(prefix, update, reported == Reported::Replace)?);
            response.push(UpdateResult { path: update.path.clone(), op: reported.into() });
        }
    }
    let transaction = datastore.edit(None, Target::Running, move |tree| {
        actions.iter().try_for_each(|Action { clear, edits }| {
            for pattern in clear {
                pattern.select(tree).iter().try_for_each(|(path, _)| tree.remove(path))?;
            }
            tree.apply(edits)
        })
    });
    transaction.await?;
    Ok(SetResponse { prefix: request.prefix, response, timestamp: nanoseconds(Timestamp::now()) })
}

/// Deleting what is not there is no error (§3.4.6).
fn delete(prefix: Option<&proto::Path>, deleted: &proto::Path) -> Result<Action, Status> {
    let clear: Vec<_> =
        path::resolve(prefix, Some(deleted))?.into_iter().map(|query| query.pattern).collect();
    match clear.as_slice() {
        [only] if !only.node().is_config => {
            Err(Error::invalid(&only.to_path(), "this is state, not configuration").into())
        }
        _ => Ok(Action { clear, edits: Vec::new() }),
    }
}

fn write(prefix: Option<&proto::Path>, update: &Update, replace: bool) -> Result<Action, Status> {
    let queries = path::resolve(prefix, update.path.as_ref())?;
    let ([query], false) =
        (queries.as_slice(), prefix.into_iter().chain(&update.path).any(path::has_wildcard))
    else {
        return Err(Status::invalid_argument("a path that is written to cannot have wildcards"));
    };
    let (pattern, place) = (&query.pattern, query.pattern.to_path());
    let json = value::decode(update.val.as_ref(), pattern.node().value_type().is_some());
    let json = json.map_err(|message| Error::invalid(&place, message))?;
    let Some((last, above)) = pattern.0.split_last() else {
        let clear = Vec::from_iter(replace.then(Pattern::default));
        return Ok(Action { clear, edits: json::decode_children(&place, &json)? });
    };

    let open = || Error::invalid(&place, "a path that is written to needs all of its keys");
    let parent = Path(
        above
            .iter()
            .map(|selector| selector.as_step().ok_or_else(open))
            .collect::<Result<_, _>>()?,
    );
    let json = unwrap(last.node, &json);
    let mut action = Action::default();
    let edits = match (last.as_step(), json) {
        (Some(step), json) => {
            let entry =
                json.as_array().filter(|entries| entries.len() == 1 && !step.keys.is_empty());
            let json = entry.map_or(json, |entries| &entries[0]);
            // §3.4.4.
            if replace
                && !step.keys.is_empty()
                && json.as_object().is_some_and(|members| members.is_empty())
            {
                return Err(Error::invalid(
                    &place,
                    "a list entry cannot be replaced with nothing; delete it",
                )
                .into());
            }
            let mut edit = json::decode(&parent, step, json)?;
            edit.operation = if replace { Operation::Replace } else { Operation::Merge };
            vec![edit]
        }
        // A list without keys is the list as a whole.
        (None, json) if last.keys.iter().all(Option::is_none) => {
            action.clear.extend(replace.then(|| pattern.clone()));
            json::decode_member(&parent, last.node, json)?
        }
        (None, _) => return Err(open().into()),
    };
    action.edits = Edit::under(&parent, edits);
    Ok(action)
}

/// Some clients wrap a value in an object named after its node, as RESTCONF does.
fn unwrap<'a>(node: &Node, json: &'a Json) -> &'a Json {
    let only_member = json
        .as_object()
        .filter(|members| members.len() == 1)
        .and_then(|members| members.iter().next());
    match only_member {
        Some((name, inner))
            if (*name == node.name || *name == node.qualified_name())
                && node.child_called(name).is_none() =>
        {
            inner
        }
        _ => json,
    }
}
