//! Judging whole configurations, and filling in their defaults.
//!
//! Handing a configuration to libyang and taking it back costs several times what judging it does.
//! So libyang's copy of the last one is kept, and a small change is made there and judged in place.
//! That can only accept. Whatever is in doubt is judged afresh, so errors have one source.

use std::ffi::CString;
use std::ptr;

use libyang2_sys as ffi;
use yang2::data::{
    Data as _, DataFormat, DataImplicitFlags, DataNodeRef, DataParserFlags, DataTree,
    DataValidationFlags,
};
use yang2::utils::Binding;

use super::{CONTEXT, schema, take_turn};
use crate::model::{Data, Error, Kind, Node, Patch, Path, Pattern, Step, Tree, Type, Value, json};

const VALIDATION: DataValidationFlags = DataValidationFlags::NO_STATE;

#[derive(Default)]
pub struct Validator(Option<Judged>);

/// A valid configuration.
struct Judged {
    config: Tree,
    with_defaults: Tree,
    copy: DataTree<'static>,
}

impl Validator {
    /// Checks a whole configuration, and gives it back with its defaults filled in.
    pub fn validate(&mut self, config: &Tree) -> Result<Tree, Error> {
        let judged = match self.0.take().and_then(|last| last.changed_to(config)) {
            Some(judged) => {
                debug_assert_eq!(
                    Judged::new(config)
                        .map(|it| it.with_defaults.differences(&judged.with_defaults)),
                    Ok(Vec::new())
                );
                judged
            }
            None => Judged::new(config)?,
        };
        Ok(self.0.insert(judged).with_defaults.clone())
    }
}

/// Fills in the defaults of a configuration that need not be valid.
pub fn with_defaults(config: &Tree) -> Result<Tree, Error> {
    let text = text(config);
    let _turn = take_turn();
    let mut copy = parse(text, DataParserFlags::NO_VALIDATION)?;
    copy.add_implicit(DataImplicitFlags::NO_STATE)?;
    Ok(take_back(&schema().root, top_level(&copy)))
}

impl Judged {
    fn new(config: &Tree) -> Result<Self, Error> {
        let text = text(config);
        let _turn = take_turn();
        let copy = parse(text, DataParserFlags::empty())?;
        let with_defaults = take_back(&schema().root, top_level(&copy));
        Ok(Self { config: config.clone(), with_defaults, copy })
    }

    fn changed_to(mut self, config: &Tree) -> Option<Self> {
        let Patch { cleared: mut touched, added } = Patch::between(&self.config, config)?;
        // A merge copies, and libyang 2.2 corrupts its copy of a path with a variable among its keys.
        let leaves = Data::leaves(Pattern::default().select(&added));
        if leaves.iter().any(|(path, _)| path.node().value_type() == Some(Type::Path)) {
            return None;
        }
        let text = text(&added);
        let _turn = take_turn();
        touched.iter().try_for_each(|path| clear(&mut self.copy, path))?;
        if !added.is_empty() {
            self.copy.merge(&parse(text, DataParserFlags::NO_VALIDATION).ok()?).ok()?;
        }
        let effects = validate_in_place(&mut self.copy)?;
        let mut affected = Vec::new();
        note_effects(&Path::default(), top_level(&effects), &mut affected);
        // In place, libyang deletes a node whose `when` has become false, and does not object.
        if affected.iter().any(|path| config.find(path).is_some()) {
            return None;
        }
        touched.append(&mut affected);
        for path in &touched {
            let found = take_back(path.parent().node(), find(&self.copy, path)?.into_iter());
            let data = found.get(path.0.last()?);
            if self.with_defaults.find(path) != data {
                self.with_defaults.update_at(&path.0, |_| data.cloned());
            }
        }
        Some(Self { config: config.clone(), ..self })
    }
}

/// `parse_string` hands its buffer to C as it is, so this ends with a NUL.
fn text(config: &Tree) -> String {
    json::encode_root(config).to_string() + "\0"
}

fn parse(text: String, flags: DataParserFlags) -> Result<DataTree<'static>, yang2::Error> {
    let flags = flags | DataParserFlags::STRICT | DataParserFlags::NO_STATE;
    DataTree::parse_string(&CONTEXT, text, DataFormat::JSON, flags, VALIDATION)
}

fn top_level<'a>(tree: &'a DataTree<'static>) -> impl Iterator<Item = DataNodeRef<'a, 'static>> {
    tree.reference().into_iter().flat_map(|first| first.inclusive_siblings())
}

/// The node at `path`, or the items of a leaf-list. `None` if libyang cannot be asked.
#[expect(unsafe_code, reason = "yang2's find_xpath leaks its result")]
fn find<'a>(tree: &'a DataTree<'static>, path: &Path) -> Option<Vec<DataNodeRef<'a, 'static>>> {
    let can_ask = path.0.iter().all(Step::is_quotable) && tree.reference().is_some();
    let (xpath, mut set) =
        (CString::new(path.to_string()).ok().filter(|_| can_ask)?, ptr::null_mut());
    // SAFETY: on success libyang gives a set of `count` nodes of `tree`. Only the set is ours.
    unsafe {
        if ffi::lyd_find_xpath(tree.raw(), xpath.as_ptr(), &mut set) != ffi::LY_ERR::LY_SUCCESS {
            return None;
        }
        let nodes =
            (0..(*set).count as usize).map(|index| *(*set).__bindgen_anon_1.dnodes.add(index));
        let nodes = nodes.map(|node| DataNodeRef::from_raw(tree, node)).collect();
        ffi::ly_set_free(set, None);
        Some(nodes)
    }
}

#[expect(unsafe_code, reason = "yang2 frees a node only by a path that cannot name a leaf-list")]
fn clear(tree: &mut DataTree<'static>, path: &Path) -> Option<()> {
    let nodes = Vec::from_iter(find(tree, path)?.iter().map(|node| node.as_raw()));
    let mut first = std::mem::replace(tree, DataTree::new(&CONTEXT)).into_raw();
    // SAFETY: the nodes are siblings in the tree, to which no one else has a reference. A tree is
    // held by its first top-level node, so if that is freed the next takes its place.
    unsafe {
        for node in nodes {
            if node == first {
                first = (*node).next;
            }
            ffi::lyd_free_tree(node);
        }
        *tree = DataTree::from_raw(&CONTEXT, first);
    }
    Some(())
}

/// If `tree` is valid, this gives what libyang has added to it and taken from it.
#[expect(unsafe_code, reason = "yang2 does not give the changes that validation makes")]
fn validate_in_place(tree: &mut DataTree<'static>) -> Option<DataTree<'static>> {
    let mut first = std::mem::replace(tree, DataTree::new(&CONTEXT)).into_raw();
    let mut effects = ptr::null_mut();
    // SAFETY: `first` is a whole tree of `CONTEXT`, or else null, which libyang refuses. Whatever the
    // outcome, it leaves in each pointer null or a whole tree, which gets one owner here.
    unsafe {
        let outcome =
            ffi::lyd_validate_all(&mut first, ptr::null(), VALIDATION.bits(), &mut effects);
        *tree = DataTree::from_raw(&CONTEXT, first);
        Some(DataTree::from_raw(&CONTEXT, effects)).filter(|_| outcome == ffi::LY_ERR::LY_SUCCESS)
    }
}

/// Adds the highest nodes that one of libyang's diffs changes.
fn note_effects<'a>(
    parent: &Path,
    siblings: impl Iterator<Item = DataNodeRef<'a, 'static>>,
    paths: &mut Vec<Path>,
) {
    for sibling in siblings {
        let Some(step) = step_to(parent.node(), &sibling) else { continue };
        match sibling.meta().any(|it| it.name() == "operation" && it.value() != "none") {
            true => paths.push(parent.join(step)),
            false => note_effects(&parent.join(step), sibling.children(), paths),
        }
    }
}

fn value(node: &DataNodeRef) -> Value {
    node.value_canonical().unwrap_or_default().into()
}

fn step_to(parent: &'static Node, child: &DataNodeRef) -> Option<Step> {
    let compiled = child.schema();
    let node = parent.child(Some(compiled.module().name()), compiled.name())?;
    Some(Step {
        node,
        keys: child.children().take(node.keys().len()).map(|it| value(&it)).collect(),
    })
}

fn take_back<'a>(
    parent: &'static Node,
    siblings: impl Iterator<Item = DataNodeRef<'a, 'static>>,
) -> Tree {
    let mut tree = Tree::default();
    for sibling in siblings {
        let Some(step) = step_to(parent, &sibling) else { continue };
        match step.node.kind {
            Kind::Leaf(_) => tree.put(step, Data::Leaf(value(&sibling))),
            Kind::LeafList(_) => tree.merge_child(step, Data::LeafList([value(&sibling)].into())),
            _ => {
                let children = take_back(step.node, sibling.children());
                tree.put(step, Data::Tree(children));
            }
        }
    }
    tree
}
