//! The tree against the standard library's map.

use std::collections::BTreeMap;
use std::ops::Bound;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::tree::Tree;

/// Enough for three levels.
const KEYS: u32 = 12_000;

#[track_caller]
fn assert_same(tree: &Tree<u32, u32>, model: &BTreeMap<u32, u32>, rng: &mut StdRng) {
    assert!(tree.len() == model.len() && tree.iter().eq(model));
    for _ in 0..200 {
        let (from, length) = (rng.random_range(0..KEYS), 1 << rng.random_range(0..10));
        let [start, end] = [from, from + length]
            .map(|key| [Bound::Included(key), Bound::Excluded(key)][rng.random_range(0..2)]);
        assert!(tree.range((start, end)).eq(model.range((start, end))), "{start:?} to {end:?}");
        assert_eq!(tree.get(&from), model.get(&from));
    }
}

#[test]
fn agrees_with_a_map_as_it_grows_and_shrinks_and_leaves_its_copies_alone() {
    // Keys come at random, rising or falling.
    for seed in 0..6 {
        println!("seed {seed}");
        let (rng, mut copies) = (&mut StdRng::seed_from_u64(seed), Vec::new());
        let (mut tree, mut model) = (Tree::default(), BTreeMap::new());
        for share_of_inserts in [0.95, 0.5, 0.0, 0.9, 0.05] {
            for step in 0..3 * KEYS {
                let key = [rng.random_range(0..KEYS), step % KEYS, KEYS - step % KEYS][seed as usize % 3];
                if rng.random_bool(share_of_inserts) {
                    assert_eq!(tree.insert(key, step), model.insert(key, step));
                } else {
                    assert_eq!(tree.remove(&key), model.remove(&key));
                }
                let other = rng.random_range(0..KEYS);
                assert_eq!(tree.get_mut(&other).map(|it| *it += 1), model.get_mut(&other).map(|it| *it += 1));
                copies.extend((step % 5_000 == 0).then(|| (tree.clone(), model.clone())));
            }
            assert_same(&tree, &model, rng);
        }
        copies.iter().for_each(|(tree, model)| assert_same(tree, model, rng));
    }
}
