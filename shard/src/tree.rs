//! The ordered map that a shard's state is made of: a B+ tree whose nodes are shared between its copies.
//!
//! Cloning it takes constant time, and a change copies only the nodes on its way that another copy holds. It is
//! made for memory and for short reads. Nodes are wide and grow in small steps, so they are nearly full whatever
//! the order of insertion. Keys lie apart from values, and a range allocates nothing.

use std::cmp::Ordering;
use std::fmt;
use std::iter::Zip;
use std::ops::{Bound, RangeBounds};
use std::slice;
use std::sync::Arc;

const MOST_ITEMS: usize = 63;
/// A node with fewer is joined to its neighbour.
const LEAST_ITEMS: usize = MOST_ITEMS / 4;
/// The steps of a node's capacity, which are then those of the allocator's sizes.
const GROWTH_ITEMS: usize = 8;
const SMALL_KEY_BYTES: usize = 16;
const STRIDE: usize = 8;

#[derive(Clone)]
pub(crate) struct Tree<K, V> {
    root: Child<K, V>,
    len: usize,
}

#[derive(Clone)]
enum Child<K, V> {
    Leaf(Arc<Node<K, V>>),
    /// Each key but the first is above all keys under the child before it, and above none under its own.
    Branch(Arc<Node<K, Child<K, V>>>),
}

/// Only the root may be empty.
struct Node<K, T> {
    keys: Vec<K>,
    items: Vec<T>,
}

/// A node is copied in order to be changed, so the copy has room to grow.
impl<K: Clone, T: Clone> Clone for Node<K, T> {
    fn clone(&self) -> Self {
        let capacity = self.keys.len().next_multiple_of(GROWTH_ITEMS);
        let mut copy = Self { keys: Vec::with_capacity(capacity), items: Vec::with_capacity(capacity) };
        copy.keys.extend_from_slice(&self.keys);
        copy.items.extend_from_slice(&self.items);
        copy
    }
}

/// How many of `keys` come before. A node is seldom in the processor's cache, and bisecting would wait for one line
/// of it after another. So of small keys every eighth is looked at first, and those loads overlap.
fn rank<K>(keys: &[K], is_before: impl Fn(&K) -> bool) -> usize {
    if size_of::<K>() > SMALL_KEY_BYTES {
        return keys.partition_point(is_before);
    }
    let start = STRIDE * keys.chunks_exact(STRIDE).filter(|chunk| is_before(&chunk[STRIDE - 1])).count();
    start + keys[start..].iter().take(STRIDE - 1).filter(|key| is_before(key)).count()
}

impl<K: Ord + Clone, T: Clone> Node<K, T> {
    /// The place of `key`, or else where it would go.
    fn search(&self, key: &K) -> Result<usize, usize> {
        let place = rank(&self.keys, |other| other < key);
        if self.keys.get(place) == Some(key) { Ok(place) } else { Err(place) }
    }

    /// In a branch, the child that `key` belongs under.
    fn route(&self, key: &K) -> usize {
        rank(&self.keys[1..], |bound| bound <= key)
    }

    /// Gives the upper part if that has made it too large.
    fn insert(&mut self, place: usize, key: K, item: T) -> Option<Self> {
        if self.keys.len() == self.keys.capacity() {
            let room = GROWTH_ITEMS - self.keys.len() % GROWTH_ITEMS;
            self.keys.reserve_exact(room);
            self.items.reserve_exact(room);
        }
        self.keys.insert(place, key);
        self.items.insert(place, item);
        self.split()
    }

    fn remove(&mut self, place: usize) -> (K, T) {
        let removed = (self.keys.remove(place), self.items.remove(place));
        if self.keys.capacity() > self.keys.len() + 2 * GROWTH_ITEMS {
            self.shrink();
        }
        removed
    }

    fn split(&mut self) -> Option<Self> {
        let middle = Some(self.keys.len() / 2).filter(|_| self.keys.len() > MOST_ITEMS)?;
        let upper = Self { keys: self.keys.split_off(middle), items: self.items.split_off(middle) };
        self.shrink();
        Some(upper)
    }

    /// By moving, since an allocator may leave a block that is cut to half its size as it is.
    fn shrink(&mut self) {
        self.keys = self.keys.drain(..).collect();
        self.items = self.items.drain(..).collect();
    }

    fn join(&mut self, upper: Self) -> Option<Self> {
        self.keys.reserve_exact(upper.keys.len());
        self.items.reserve_exact(upper.keys.len());
        self.keys.extend(upper.keys);
        self.items.extend(upper.items);
        self.split()
    }
}

impl<K: Ord + Clone, V: Clone> Child<K, V> {
    fn keys(&self) -> &[K] {
        match self {
            Self::Leaf(leaf) => &leaf.keys,
            Self::Branch(branch) => &branch.keys,
        }
    }

    fn leaf(node: Node<K, V>) -> Self {
        Self::Leaf(Arc::new(node))
    }

    fn branch(node: Node<K, Self>) -> Self {
        Self::Branch(Arc::new(node))
    }

    /// Gives the value that the key had, and the new node that goes after this one.
    fn insert(&mut self, key: K, value: V) -> (Option<V>, Option<Self>) {
        match self {
            Self::Leaf(leaf) => {
                let leaf = Arc::make_mut(leaf);
                match leaf.search(&key) {
                    Ok(place) => (Some(std::mem::replace(&mut leaf.items[place], value)), None),
                    Err(place) => (None, leaf.insert(place, key, value).map(Self::leaf)),
                }
            }
            Self::Branch(branch) => {
                let branch = Arc::make_mut(branch);
                let place = branch.route(&key);
                let (old, upper) = branch.items[place].insert(key, value);
                let upper = upper.and_then(|upper| branch.insert(place + 1, upper.keys()[0].clone(), upper));
                (old, upper.map(Self::branch))
            }
        }
    }

    fn remove(&mut self, key: &K) -> Option<V> {
        let branch = match self {
            Self::Leaf(leaf) => {
                return leaf.search(key).ok().map(|it| Arc::make_mut(leaf).remove(it).1);
            }
            Self::Branch(branch) => Arc::make_mut(branch),
        };
        let place = branch.route(key);
        let removed = branch.items[place].remove(key)?;
        if branch.items[place].keys().len() < LEAST_ITEMS {
            let place = place.max(1);
            let (bound, upper) = branch.remove(place);
            if let Some(rest) = branch.items[place - 1].join(bound, upper) {
                branch.insert(place, rest.keys()[0].clone(), rest);
            }
        }
        Some(removed)
    }

    /// Takes in the next node, which begins at `bound`, and gives back what is too much.
    fn join(&mut self, bound: K, upper: Self) -> Option<Self> {
        match (self, upper) {
            (Self::Leaf(lower), Self::Leaf(upper)) => {
                Arc::make_mut(lower).join(Arc::unwrap_or_clone(upper)).map(Self::leaf)
            }
            (Self::Branch(lower), Self::Branch(upper)) => {
                let mut upper = Arc::unwrap_or_clone(upper);
                upper.keys[0] = bound;
                Arc::make_mut(lower).join(upper).map(Self::branch)
            }
            _ => unreachable!("all leaves are equally deep"),
        }
    }

    /// The leaf in which the keys that are not `before` would begin, and a bound from which later leaves go on.
    fn descend(&self, is_before: impl Fn(&K) -> bool) -> (&Node<K, V>, Option<&K>) {
        let (mut child, mut next) = (self, None);
        loop {
            match child {
                Self::Leaf(leaf) => return (leaf, next),
                Self::Branch(branch) => {
                    let place = rank(&branch.keys[1..], &is_before);
                    (child, next) = (&branch.items[place], branch.keys.get(place + 1).or(next));
                }
            }
        }
    }
}

impl<K, V> Default for Tree<K, V> {
    fn default() -> Self {
        Self { root: Child::Leaf(Arc::new(Node { keys: Vec::new(), items: Vec::new() })), len: 0 }
    }
}

impl<K: Ord + Clone, V: Clone> Tree<K, V> {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(crate) fn get(&self, key: &K) -> Option<&V> {
        let (leaf, _) = self.root.descend(|bound| bound <= key);
        leaf.search(key).ok().map(|place| &leaf.items[place])
    }

    pub(crate) fn contains_key(&self, key: &K) -> bool {
        self.get(key).is_some()
    }

    pub(crate) fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        let mut child = &mut self.root;
        loop {
            match child {
                Child::Leaf(leaf) => {
                    return leaf.search(key).ok().map(|it| &mut Arc::make_mut(leaf).items[it]);
                }
                Child::Branch(branch) => {
                    let place = branch.route(key);
                    child = &mut Arc::make_mut(branch).items[place];
                }
            }
        }
    }

    pub(crate) fn insert(&mut self, key: K, value: V) -> Option<V> {
        let (old, upper) = self.root.insert(key, value);
        if let Some(upper) = upper {
            let keys = vec![self.root.keys()[0].clone(), upper.keys()[0].clone()];
            self.root = Child::branch(Node { keys, items: vec![self.root.clone(), upper] });
        }
        self.len += usize::from(old.is_none());
        old
    }

    pub(crate) fn remove(&mut self, key: &K) -> Option<V> {
        let removed = self.root.remove(key)?;
        if let Child::Branch(root) = &self.root
            && let [only] = &root.items[..]
        {
            self.root = only.clone();
        }
        self.len -= 1;
        Some(removed)
    }

    /// The entries that `place` calls `Equal`. It must call the keys before those `Less`, and those after them
    /// `Greater`.
    pub(crate) fn within<F: Fn(&K) -> Ordering>(&self, place: F) -> Within<'_, K, V, F> {
        let (leaf, next) = self.root.descend(|key| place(key).is_lt());
        let start = rank(&leaf.keys, |key| place(key).is_lt());
        Within { root: &self.root, entries: leaf.keys[start..].iter().zip(&leaf.items[start..]), next, place }
    }

    pub(crate) fn range(&self, range: impl RangeBounds<K>) -> impl Iterator<Item = (&K, &V)> {
        self.within(move |key| match (range.start_bound(), range.end_bound()) {
            (Bound::Included(start), _) if key < start => Ordering::Less,
            (Bound::Excluded(start), _) if key <= start => Ordering::Less,
            (_, Bound::Included(end)) if key > end => Ordering::Greater,
            (_, Bound::Excluded(end)) if key >= end => Ordering::Greater,
            _ => Ordering::Equal,
        })
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.within(|_| Ordering::Equal)
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = &K> {
        self.iter().map(|(key, _)| key)
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = &V> {
        self.iter().map(|(_, value)| value)
    }
}

pub(crate) struct Within<'t, K, V, F> {
    root: &'t Child<K, V>,
    entries: Zip<slice::Iter<'t, K>, slice::Iter<'t, V>>,
    /// Where the next leaf begins.
    next: Option<&'t K>,
    place: F,
}

impl<'t, K: Ord + Clone, V: Clone, F: Fn(&K) -> Ordering> Iterator for Within<'t, K, V, F> {
    type Item = (&'t K, &'t V);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(entry) = self.entries.next() {
                return Some(entry).filter(|(key, _)| (self.place)(key).is_le());
            }
            let bound = self.next.take().filter(|bound| (self.place)(bound).is_le())?;
            let (leaf, next) = self.root.descend(|other| other <= bound);
            (self.entries, self.next) = (leaf.keys.iter().zip(&leaf.items), next);
        }
    }
}

impl<K: Ord + Clone, V: Clone> Extend<(K, V)> for Tree<K, V> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        entries.into_iter().for_each(|(key, value)| drop(self.insert(key, value)));
    }
}

impl<K: Ord + Clone, V: Clone> FromIterator<(K, V)> for Tree<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut tree = Self::default();
        tree.extend(entries);
        tree
    }
}

impl<K: Ord + Clone + fmt::Debug, V: Clone + fmt::Debug> fmt::Debug for Tree<K, V> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_map().entries(self.iter()).finish()
    }
}
