//! What one user may do (RFC 8341 §3.4). Section numbers are that RFC's.

use crate::model::settings::{self, Action, Nacm};
use crate::model::{
    Data, Difference, Keep, Node, Path, Pattern, Protection, Step, Tree, Type, schema,
};

/// A user who is in no group is given this one, as an external group.
const DEFAULT_GROUP: &str = "read-only";

/// These can keep others from changing the configuration, or throw their edits away.
const WRITERS_OPERATIONS: [&str; 8] = [
    "edit-config",
    "edit-data",
    "copy-config",
    "commit",
    "cancel-commit",
    "discard-changes",
    "lock",
    "unlock",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Right {
    Create,
    Read,
    Update,
    Delete,
    Exec,
}

const RIGHTS: [(Right, &str); 5] = [
    (Right::Create, "create"),
    (Right::Read, "read"),
    (Right::Update, "update"),
    (Right::Delete, "delete"),
    (Right::Exec, "exec"),
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rights {
    /// The rules of the user's groups. The first that matches decides.
    rules: Vec<Rule>,
    read_default: bool,
    write_default: bool,
    exec_default: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Rule {
    /// A name, or `*`. So are the names in `subject`.
    module: String,
    subject: Subject,
    rights: Vec<Right>,
    permits: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Subject {
    Anything,
    Operation(String),
    Notification(String),
    Data(Pattern),
}

fn names(wanted: &str, name: &str) -> bool {
    wanted == "*" || wanted == name
}

/// RFC 7317 leaves a password's hash open to every reader. Here no secret is.
fn is_hidden(node: &Node) -> bool {
    node.protection == Protection::All || node.value_type() == Some(Type::Secret)
}

impl Rule {
    fn new(rule: &settings::Rule, user: &str) -> Option<Self> {
        let subject = match (&rule.rpc_name, &rule.notification_name, &rule.path) {
            (Some(name), ..) => Subject::Operation(name.clone()),
            (_, Some(name), _) => Subject::Notification(name.clone()),
            (.., Some(path)) => {
                let pattern = Pattern::parse(path, &|name| schema().module(name)).ok()?;
                Subject::Data(pattern.for_user(user))
            }
            _ => Subject::Anything,
        };
        let is_given = |name| rule.access_operations.split(' ').any(|given| names(given, name));
        Some(Self {
            module: rule.module_name.clone(),
            subject,
            rights: RIGHTS.iter().filter(|(_, name)| is_given(name)).map(|pair| pair.0).collect(),
            permits: rule.action == Action::Permit,
        })
    }
}

impl Rights {
    /// Those of a recovery session (§2.5).
    pub fn all() -> Self {
        let rights = RIGHTS.map(|(right, _)| right).into();
        let rule = Rule { module: "*".into(), subject: Subject::Anything, rights, permits: true };
        Self { rules: vec![rule], read_default: true, write_default: true, exec_default: true }
    }

    pub fn of(user: &str, nacm: &Nacm) -> Self {
        if !nacm.enable_nacm {
            return Self::all();
        }
        let groups = nacm.groups.group.iter();
        let groups = groups.filter(|group| group.user_name.iter().any(|name| name == user));
        let mut groups: Vec<_> = groups.map(|group| group.name.as_str()).collect();
        if groups.is_empty() && nacm.enable_external_groups {
            groups.push(DEFAULT_GROUP);
        }
        let lists = nacm.rule_list.iter().filter(|list| {
            list.group.iter().any(|wanted| groups.iter().any(|group| names(wanted, group)))
        });
        let rules = lists.flat_map(|list| &list.rule).filter_map(|rule| Rule::new(rule, user));
        Self {
            rules: rules.collect(),
            read_default: nacm.read_default == Action::Permit,
            write_default: nacm.write_default == Action::Permit,
            exec_default: nacm.exec_default == Action::Permit,
        }
    }

    fn ruling(
        &self,
        right: Right,
        module: &str,
        is_meant: impl Fn(&Subject) -> bool,
    ) -> Option<bool> {
        let mut rules = self.rules.iter().filter(|rule| rule.rights.contains(&right));
        let rule = rules.find(|rule| {
            names(&rule.module, module)
                && (rule.subject == Subject::Anything || is_meant(&rule.subject))
        });
        rule.map(|rule| rule.permits)
    }

    /// Whether nothing in a top-level container is hidden, secrets aside. It errs toward no.
    pub fn may_read_all_of(&self, name: &str) -> bool {
        let Some(top) = schema().root.child(None, name) else { return false };
        for rule in self.rules.iter().filter(|rule| rule.rights.contains(&Right::Read)) {
            let touches = match &rule.subject {
                Subject::Anything => true,
                Subject::Data(pattern) => pattern.overlaps_names(name),
                Subject::Operation(_) | Subject::Notification(_) => false,
            };
            if touches && !rule.permits && top.holds_any(&|node| names(&rule.module, node.module)) {
                return false;
            }
            let is_whole = match &rule.subject {
                Subject::Data(pattern) => touches && pattern.to_path().0.len() <= 1,
                _ => touches,
            };
            if is_whole && rule.permits && rule.module == "*" {
                return true;
            }
        }
        self.read_default
    }

    /// §3.4.4.
    pub fn may_invoke(&self, operation: &str) -> bool {
        let node = schema().operations.child(None, operation);
        // RFC 5277 has no module. This is the name that other servers give it.
        let module = node.map_or("notifications", |node| node.module);
        let is_meant = |subject: &Subject| matches!(subject, Subject::Operation(name) if names(name, operation));
        let is_guarded = node.is_some_and(is_hidden)
            || matches!(operation, "kill-session" | "delete-config")
            || WRITERS_OPERATIONS.contains(&operation) && !self.may_write_anything();
        operation == "close-session"
            || self
                .ruling(Right::Exec, module, is_meant)
                .unwrap_or(self.exec_default && !is_guarded)
    }

    fn may_write_anything(&self) -> bool {
        let lets_write = |rule: &Rule| {
            rule.permits
                && matches!(rule.subject, Subject::Anything | Subject::Data(_))
                && rule.rights.iter().any(|right| !matches!(right, Right::Read | Right::Exec))
        };
        self.write_default || self.rules.iter().any(lets_write)
    }

    /// §3.4.6.
    pub fn may_receive(&self, event: &Node) -> bool {
        let is_meant = |subject: &Subject| matches!(subject, Subject::Notification(name) if names(name, &event.name));
        self.ruling(Right::Read, event.module, is_meant)
            .unwrap_or(self.read_default && !is_hidden(event))
    }

    /// If so, nothing that the user does need be looked through.
    pub fn may_do_anything(&self) -> bool {
        self.rules.first().is_some_and(|Rule { module, subject, rights, permits }| {
            let has_every_right = RIGHTS.iter().all(|(right, _)| rights.contains(right));
            *permits && module == "*" && *subject == Subject::Anything && has_every_right
        })
    }

    /// §3.4.5, for this one node.
    fn has(&self, right: Right, path: &Path) -> bool {
        let node = path.node();
        let is_meant =
            |subject: &Subject| matches!(subject, Subject::Data(pattern) if pattern.covers(path));
        self.ruling(right, node.module, is_meant).unwrap_or_else(|| match right {
            Right::Read => self.read_default && !is_hidden(node),
            _ => self.write_default && node.protection == Protection::None,
        })
    }

    /// An entry cannot be shown without its keys.
    fn sees(&self, path: &Path) -> bool {
        let mut keys = path.node().keys().iter();
        self.has(Right::Read, path)
            && keys.all(|key| self.has(Right::Read, &path.join(Step::to(key))))
    }

    /// Whether nothing at or below `path` can be hidden, so that it need not be looked through.
    fn sees_all_of(&self, path: &Path) -> bool {
        for rule in self.rules.iter().filter(|rule| rule.rights.contains(&Right::Read)) {
            let (touches, covers) = match &rule.subject {
                Subject::Anything => (true, true),
                Subject::Data(pattern) => (pattern.overlaps(path), pattern.covers(path)),
                Subject::Operation(_) | Subject::Notification(_) => (false, false),
            };
            if touches && !rule.permits || covers && rule.module == "*" {
                return rule.permits;
            }
        }
        self.read_default && !path.node().holds_any(&is_hidden)
    }

    /// As much of `path` as may be read.
    pub fn readable_part(&self, path: &Path) -> Path {
        let mut part = Path::default();
        for step in &path.0 {
            part.0.push(step.clone());
            if !self.sees(&part) {
                part.0.pop();
                break;
            }
        }
        part
    }

    pub fn may_read(&self, path: &Path) -> bool {
        self.sees_all_of(&Path::default()) || self.readable_part(path).0.len() == path.0.len()
    }

    /// §3.2.4: a node that may not be read is left out in silence, with all that is below it.
    pub fn readable(&self, tree: &Tree) -> Tree {
        tree.pruned(&|path, _| match self.sees_all_of(path) {
            true => Keep::All,
            false if self.sees(path) => Keep::Node,
            false => Keep::Nothing,
        })
    }

    /// Whether an edit may name this node. An edit that changes nothing needs no right, so without
    /// this check it would tell whether a guess at a secret was right.
    pub fn may_name(&self, path: &Path) -> bool {
        let mut writes = [Right::Create, Right::Update, Right::Delete].into_iter();
        writes.any(|right| self.has(right, path)) || self.may_read(path)
    }

    /// §3.2.5 and §3.2.8: the first node that may not change as it does from `before` to `after`.
    pub fn forbidden_change(&self, before: &Tree, after: &Tree) -> Option<Path> {
        if self.may_do_anything() {
            return None;
        }
        before.differences(after).into_iter().find_map(|difference| {
            let Difference { path, before: was, after: is } = difference;
            let lacks = |right| (!self.has(right, &path)).then(|| path.clone());
            match (was, is) {
                (None, Some(new)) => self.first_without(Right::Create, &path, &new),
                (Some(_), None) if is_displaced(&path, after) => None,
                (Some(old), None) => self.first_without(Right::Delete, &path, &old),
                (Some(Data::LeafList(old)), Some(Data::LeafList(new))) => {
                    let added = lacks(Right::Create).filter(|_| !new.is_subset(&old));
                    added.or(lacks(Right::Delete).filter(|_| !old.is_subset(&new)))
                }
                _ => lacks(Right::Update),
            }
        })
    }

    fn first_without(&self, right: Right, path: &Path, data: &Data) -> Option<Path> {
        if !path.node().is_structural() && !self.has(right, path) {
            return Some(path.clone());
        }
        let mut children = data.as_tree()?.iter();
        children.find_map(|(step, data)| self.first_without(right, &path.join(step.clone()), data))
    }
}

/// Whether another case of its choice has taken the node's place, which needs no right (§3.2.5).
fn is_displaced(path: &Path, after: &Tree) -> bool {
    let mut siblings =
        after.find(&path.parent()).and_then(Data::as_tree).into_iter().flat_map(Tree::iter);
    siblings.any(|(sibling, _)| sibling.node.excludes(path.node()))
}
