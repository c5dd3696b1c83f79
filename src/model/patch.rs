//! What turns one configuration into the next, in a form that can be applied and stored.

use serde_json::{Value as Json, json};

use super::{Data, Error, Path, Step, Tree, json};

/// Beyond these, the whole configuration is the cheaper one to handle.
const FEW_NODES: usize = 256;
const FEW_BYTES: usize = 64 << 10;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Patch {
    /// What is at each of these goes, if anything is. None is inside another.
    pub cleared: Vec<Path>,
    /// This is then merged.
    pub added: Tree,
}

impl Patch {
    /// `None` if they differ in much.
    pub fn between(before: &Tree, after: &Tree) -> Option<Self> {
        let mut patch = Self::default();
        patch.note(&Path::default(), before, after)?;
        (patch.added.size() <= FEW_BYTES).then_some(patch)
    }

    fn note(&mut self, parent: &Path, before: &Tree, after: &Tree) -> Option<()> {
        for (step, before, after) in before.differing(after) {
            let path = parent.join(step.clone());
            match (before, after) {
                (Some(Data::Tree(before)), Some(Data::Tree(after)))
                    if has_same_ordered_lists(before, after) =>
                {
                    self.note(&path, before, after)?;
                }
                _ if self.cleared.len() == FEW_NODES || step.node.is_user_ordered => return None,
                _ => {
                    after.into_iter().for_each(|data| self.added.merge_at(&path.0, data.clone()));
                    self.cleared.push(path);
                }
            }
        }
        Some(())
    }

    pub fn apply(&self, tree: &mut Tree) {
        self.cleared.iter().for_each(|path| tree.update_at(&path.0, |_| None));
        tree.merge(&self.added);
    }

    /// A step is its name and then its keys, as an instance identifier cannot quote every key.
    pub fn encode(&self) -> Json {
        let step = |Step { node, keys }: &Step| {
            let keys = keys.iter().map(|key| key.to_string());
            Vec::from_iter([node.qualified_name()].into_iter().chain(keys))
        };
        let cleared = self.cleared.iter().map(|path| Vec::from_iter(path.0.iter().map(step)));
        json!({"cleared": Vec::from_iter(cleared), "added": json::encode_root(&self.added)})
    }

    pub fn decode(json: &Json) -> Result<Self, Error> {
        let cleared: Vec<Vec<Vec<String>>> = serde_json::from_value(json["cleared"].clone())
            .map_err(|error| Error::invalid(&Path::default(), error))?;
        let descend = |path: Path, words: &Vec<String>| {
            let name = words.first().map_or("", String::as_str);
            let parent = path.node();
            let node =
                parent.child_called(name).ok_or_else(|| parent.no_such_child(&path, name))?;
            let keys = words.iter().skip(1).map(|key| key.as_str().into()).collect();
            Ok(path.join(Step { node, keys }))
        };
        let cleared = cleared.iter().map(|steps| steps.iter().try_fold(Path::default(), descend));
        let cleared = cleared.collect::<Result<_, Error>>()?;
        Ok(Self { cleared, added: json::decode_root(&json["added"])? })
    }
}

/// If not, the node that has those lists is replaced whole, and so a patch need say nothing of order.
fn has_same_ordered_lists(before: &Tree, after: &Tree) -> bool {
    before.order() == after.order()
        && before.order().iter().all(|step| before.get(step) == after.get(step))
}
