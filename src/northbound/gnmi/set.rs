//! Set (§3.4): deletes, then replaces, then updates, as one transaction.

use jiff::Timestamp;
use serde_json::Value as Json;
use tonic::Status;

use super::extensions::{self, CommitStep, SetExtensions};
use super::proto::update_result::Operation as Reported;
use super::proto::{self, SetRequest, SetResponse, Update, UpdateResult};
use super::{Service, nanoseconds, path, value};
use crate::datastore::{Actor, Purpose, Target};
use crate::model::{Edit, Error, Instruction, Node, Operation, Path, Pattern, json};

pub async fn set(
    service: &Service,
    actor: &Actor,
    request: SetRequest,
) -> Result<SetResponse, Status> {
    let SetExtensions { arbitration, commit } = extensions::of_set(&request.extension)?;
    let access = |operation| service.datastore.access(actor, operation);
    let editing = access("edit-config")?;
    // It is held to the end, so that no old master's Set can land after the new one's.
    let mut masters = None;
    if let Some(claim) = arbitration {
        masters.insert(service.masters.lock().await).arbitrate(claim)?;
    }
    let (instructions, response) = tokio::task::block_in_place(|| decode(&request))?;
    match commit {
        // A master may announce itself with an empty Set, whoever's turn it is.
        None if response.is_empty() => {}
        None => editing.edit(Target::Running, instructions, Purpose::Set).await?,
        Some(CommitStep::Begin(trial)) => {
            access("commit")?.edit(Target::Running, instructions, Purpose::Try(trial)).await?;
        }
        Some(_) if !response.is_empty() => {
            return Err(Status::invalid_argument("a Set that settles a commit cannot also edit"));
        }
        Some(CommitStep::Confirm(id)) => access("commit")?.confirm(id, None).await?,
        Some(CommitStep::SetTimeout(id, timeout)) => {
            access("commit")?.confirm(id, Some(timeout)).await?
        }
        Some(CommitStep::Cancel(id)) => access("cancel-commit")?.cancel_commit(Some(id)).await?,
    }
    Ok(SetResponse { prefix: request.prefix, response, timestamp: nanoseconds(Timestamp::now()) })
}

pub fn decode(request: &SetRequest) -> Result<(Vec<Instruction>, Vec<UpdateResult>), Status> {
    if !request.union_replace.is_empty() {
        return Err(Status::unimplemented("union_replace is not supported"));
    }
    path::check_count(
        request.delete.len() + request.replace.len() + request.update.len(),
        path::MAX_WRITE_PATHS,
    )?;
    let prefix = request.prefix.as_ref();
    let (mut instructions, mut response) = (Vec::new(), Vec::new());
    for deleted in &request.delete {
        instructions.extend(delete(prefix, deleted)?.into_iter().map(Instruction::Clear));
        path::check_count(instructions.len(), path::MAX_WRITE_PATHS)?;
        response.push(UpdateResult { path: Some(deleted.clone()), op: Reported::Delete.into() });
    }
    for (updates, reported) in
        [(&request.replace, Reported::Replace), (&request.update, Reported::Update)]
    {
        for update in updates {
            let (clear, edits) = write(prefix, update, reported == Reported::Replace)?;
            instructions.extend(clear.into_iter().map(Instruction::Clear));
            instructions.push(Instruction::Apply(edits));
            response.push(UpdateResult { path: update.path.clone(), op: reported.into() });
        }
    }
    Ok((instructions, response))
}

/// Deleting what is not there is no error (§3.4.6).
fn delete(prefix: Option<&proto::Path>, deleted: &proto::Path) -> Result<Vec<Pattern>, Status> {
    let clear: Vec<_> =
        path::resolve(prefix, Some(deleted))?.into_iter().map(|query| query.pattern).collect();
    match clear.as_slice() {
        [only] if !only.node().is_config => {
            Err(Error::invalid(&only.to_path(), "this is state, not configuration").into())
        }
        _ => Ok(clear),
    }
}

/// What to clear first, and the edits.
fn write(
    prefix: Option<&proto::Path>,
    update: &Update,
    replace: bool,
) -> Result<(Vec<Pattern>, Vec<Edit>), Status> {
    // A kind of value that our messages do not have is decoded as none.
    if let Some(proto::TypedValue { value: Some(proto::typed_value::Value::AsciiVal(_)) | None }) =
        update.val
    {
        return Err(value::unsupported_encoding());
    }
    let queries = path::resolve(prefix, update.path.as_ref())?;
    if path::elements(prefix, update.path.as_ref()).next().is_none() {
        // With a module as the origin, the root is that module's top-level nodes.
        let clear = queries.into_iter().map(|query| query.pattern).filter(|_| replace).collect();
        let root = Path::default();
        let json = value::decode(update.val.as_ref(), false)
            .map_err(|message| Error::invalid(&root, message))?;
        return Ok((clear, json::decode_children(&root, &json)?));
    }
    let ([query], false) =
        (queries.as_slice(), prefix.into_iter().chain(&update.path).any(path::has_wildcard))
    else {
        return Err(Status::invalid_argument("a path that is written to cannot have wildcards"));
    };
    let (pattern, place) = (&query.pattern, query.pattern.to_path());
    let json = value::decode(update.val.as_ref(), pattern.node().value_type().is_some());
    let json = json.map_err(|message| Error::invalid(&place, message))?;
    let open = || Error::invalid(&place, "a path that is written to needs all of its keys");
    let (last, above) = pattern.0.split_last().ok_or_else(open)?;
    let parent = Path(
        above
            .iter()
            .map(|selector| selector.as_step().ok_or_else(open))
            .collect::<Result<_, _>>()?,
    );
    let json = unwrap(last.node, &json);
    let mut clear = Vec::new();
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
            clear.extend(replace.then(|| pattern.clone()));
            json::decode_member(&parent, last.node, json)?
        }
        (None, _) => return Err(open().into()),
    };
    Ok((clear, Edit::under(&parent, edits)))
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
