//! Random series of edits, valid and not, against the plainest model of what they should do.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use super::tests::Fixture;
use super::{Purpose, Target, evaluate};
use crate::model::tests::{example, validate};
use crate::model::{Data, Delta, Instruction, Patch, Path, Tree, Validator, json};

/// The nodes of some configurations that have conditions, choices, references and ordered lists.
static PARTS: LazyLock<Vec<(Path, Data)>> = LazyLock::new(|| {
    let configs: Vec<_> = serde_json::from_str(include_str!("properties.json")).unwrap();
    configs.iter().flat_map(|config| nodes(&json::decode_root(config).unwrap())).collect()
});

fn nodes(tree: &Tree) -> Vec<(Path, Data)> {
    let mut found = vec![(Path::default(), Data::Tree(tree.clone()))];
    let mut next = 0;
    while let Some((path, data)) = found.get(next).cloned() {
        let children = data.as_tree().into_iter().flat_map(Tree::iter);
        let children = children.filter(|(step, _)| !path.node().keys().contains(step.node));
        found.extend(children.map(|(step, data)| (path.join(step.clone()), data.clone())));
        next += 1;
    }
    found.split_off(1)
}

#[derive(Clone, Debug)]
enum Change {
    Merge(Index),
    Replace(Index),
    Delete(Index),
}

fn changed(tree: &Tree, changes: &[Change]) -> Tree {
    changes.iter().fold(tree.clone(), |mut tree, change| {
        match change {
            Change::Merge(part) => tree.merge_at(&part.get(&PARTS).0.0, part.get(&PARTS).1.clone()),
            Change::Replace(part) => {
                tree.update_at(&part.get(&PARTS).0.0, |_| Some(part.get(&PARTS).1.clone()));
            }
            Change::Delete(_) if tree.is_empty() => {}
            Change::Delete(node) => tree.remove(&node.get(&nodes(&tree)).0).unwrap(),
        }
        tree
    })
}

fn transactions(count: usize) -> impl Strategy<Value = Vec<Vec<Change>>> {
    let change = prop_oneof![
        any::<Index>().prop_map(Change::Merge),
        any::<Index>().prop_map(Change::Replace),
        any::<Index>().prop_map(Change::Delete),
    ];
    vec(vec(change, 1..4), count)
}

fn cases(cases: u32) -> ProptestConfig {
    // A series is too long to shrink, and its seed repeats it.
    let (rng_seed, failure_persistence) = (RngSeed::Fixed(8379), None);
    ProptestConfig {
        cases,
        rng_seed,
        failure_persistence,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(cases(32))]

    #[test]
    fn a_change_is_judged_as_the_whole_would_be(series in transactions(200)) {
        let (mut validator, mut tree) = (Validator::default(), example());
        for changes in series {
            let next = changed(&tree, &changes);
            validator.validate(&tree).unwrap();
            let verdict = validator.validate(&next);
            prop_assert_eq!(&verdict, &validate(&next));
            tree = if verdict.is_ok() { next } else { tree };
        }
    }

    #[test]
    fn a_patch_that_was_stored_makes_one_tree_of_the_other(series in transactions(100)) {
        let mut tree = example();
        for changes in series {
            let next = changed(&tree, &changes);
            // Two cases of one choice cannot be read, and so are never stored.
            if json::decode_root(&json::encode_root(&next)).is_err() {
                continue;
            }
            let patch = Patch::between(&tree, &next).unwrap();
            Patch::decode(&patch.encode()).unwrap().apply(&mut tree);
            prop_assert_eq!(&tree, &next);
        }
    }

    #[test]
    fn a_change_of_state_has_the_deltas_of_the_whole_tree(series in transactions(100)) {
        // Entries of a user-ordered list may come in another order, which a delta does not tell.
        let sorted = |deltas: Vec<Delta>| BTreeSet::from_iter(deltas.iter().map(|it| format!("{it:?}")));
        let mut config = example();
        for three in series.chunks_exact(3) {
            config = changed(&config, &three[0]);
            let states = [1, 2].map(|place| changed(&Tree::default(), &three[place]));
            let whole = config.merged(&states[0]).diff(&config.merged(&states[1]));
            let deltas = Tree::diff_merged(&[config.clone(), config.clone()], &states);
            prop_assert_eq!(sorted(deltas), sorted(whole));
        }
    }
}

proptest! {
    #![proptest_config(cases(2))]

    #[test]
    fn the_store_has_each_of_the_last_commits_and_nothing_else(series in transactions(700)) {
        tokio::runtime::Runtime::new().unwrap().block_on(commit_and_compare(series));
    }
}

async fn commit_and_compare(series: Vec<Vec<Change>>) {
    let (mut fixture, mut commits) = (Fixture::new(), vec![example()]);
    for (turn, changes) in series.iter().enumerate() {
        let last = commits.last().unwrap().clone();
        let next = changed(&last, changes);
        let edit = vec![Instruction::Become(next.clone())];
        let outcome = fixture.owner().edit(Target::Running, edit, Purpose::Set).await;
        assert_eq!(outcome.is_ok(), evaluate(&next).is_ok(), "{outcome:?}");
        commits.extend((outcome.is_ok() && next != last).then_some(next));
        if turn % 50 == 49 {
            fixture = fixture.restarted();
        }
        assert_eq!(fixture.owner().config(Target::Running).await.ok().as_ref(), commits.last());
    }
    assert!(commits.len() > 200, "only {} were valid", commits.len());
    for (index, config) in commits.iter().enumerate() {
        let stored = fixture.owner().config_of(index as u32 + 1).await.ok();
        assert_eq!(stored.as_ref(), Some(config).filter(|_| index + 100 >= commits.len()));
    }
}
