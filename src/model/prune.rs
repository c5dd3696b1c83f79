//! Parts of a tree.

use super::{Data, Path, Step, Tree};

/// A depth that cuts nothing off.
pub const ALL_LEVELS: usize = usize::MAX;

/// What to keep of a node. A list entry that is kept always has its keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keep {
    All,
    Nothing,
    /// The node itself, and whatever is kept of its children.
    Node,
    /// The node only if something is kept of its children.
    IfNeeded,
}

impl Keep {
    pub fn all_if(condition: bool) -> Self {
        if condition { Self::All } else { Self::Nothing }
    }
}

impl Tree {
    /// What `judge` keeps of a whole tree.
    pub fn pruned(&self, judge: &impl Fn(&Path, &Data) -> Keep) -> Self {
        self.pruned_at(&mut Path::default(), judge)
    }

    fn pruned_at(&self, path: &mut Path, judge: &impl Fn(&Path, &Data) -> Keep) -> Self {
        let mut kept = Self::default();
        for (step, data) in self.iter() {
            path.0.push(step.clone());
            let part = match (judge(path, data), data) {
                (Keep::Nothing, _) => None,
                (keep @ (Keep::Node | Keep::IfNeeded), Data::Tree(tree)) => {
                    let below = tree.pruned_at(path, judge);
                    (keep == Keep::Node || !below.is_empty())
                        .then(|| Data::Tree(below.merged(&Self::new_at(step))))
                }
                (Keep::IfNeeded, _) => None,
                (Keep::All | Keep::Node, _) => Some(data.clone()),
            };
            path.0.pop();
            match part {
                // It was cut short before, and stands for what was in it.
                Some(part) if data.as_tree().is_some_and(Self::is_empty) => {
                    kept.put_as_is(step.clone(), part)
                }
                part => kept.update(step, |_| part),
            }
        }
        kept
    }

    /// Only the nodes that are not configuration, with the keys that lead to them.
    pub fn only_state(&self) -> Self {
        self.pruned(&|path, _| if path.node().is_config { Keep::IfNeeded } else { Keep::All })
    }

    /// Only the nodes that `model` has too. It takes time by the size of `model` alone.
    pub fn within(&self, model: &Self) -> Self {
        let mut kept = Self::default();
        for (step, theirs) in model.iter() {
            let part = self.get(step).map(|ours| match (ours, theirs) {
                (Data::Tree(ours), Data::Tree(theirs)) => Data::Tree(ours.within(theirs)),
                _ => ours.clone(),
            });
            part.into_iter().for_each(|part| kept.put(step.clone(), part));
        }
        kept
    }

    /// At most `levels` levels. A list entry on the last one keeps its keys.
    pub fn cut(&self, levels: usize) -> Self {
        if levels == ALL_LEVELS {
            return self.clone();
        }
        let mut kept = Self::default();
        for (step, data) in self.iter().take_while(|_| levels > 0) {
            kept.put_as_is(step.clone(), data.cut(step, levels));
        }
        kept
    }

    /// The same, where the node that has these children is the first level.
    pub fn cut_below(&self, levels: usize) -> Self {
        self.cut(if levels == ALL_LEVELS { levels } else { levels.saturating_sub(1) })
    }
}

impl Data {
    /// At most `levels` levels of the node at `step`, which is itself the first.
    pub fn cut(&self, step: &Step, levels: usize) -> Self {
        match self {
            Self::Tree(tree) if levels != ALL_LEVELS => {
                Self::Tree(tree.cut_below(levels).merged(&Tree::new_at(step)))
            }
            whole => whole.clone(),
        }
    }
}
