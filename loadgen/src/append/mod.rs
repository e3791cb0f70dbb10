//! `append`: transactions that append unique elements to lists and read whole lists, after Jepsen's Elle.
//!
//! A list shows the order of all appends to it, so the reads reveal which transaction depends on which.
//! The history holds none of the database's times: only what the clients saw, and their own clock.

mod check;
mod record;
#[cfg(test)]
mod tests;

pub use check::check;
pub use record::record;

type Key = u32;
/// No element is appended twice to one key.
type Element = u32;
type List = Vec<Element>;

/// The reply holds one list for each read among the steps, in their order.
pub type Operation = crate::workload::Operation<Request, Vec<List>>;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Append(Key, Element),
    Read(Key),
}

#[derive(Clone, Debug)]
pub struct Request {
    steps: Vec<Step>,
    /// Whether each step is a statement of its own.
    explicit: bool,
}

impl Request {
    pub fn is_write(&self) -> bool {
        self.appends().next().is_some()
    }

    fn appends(&self) -> impl Iterator<Item = (Key, Element)> {
        self.steps.iter().filter_map(|step| match *step {
            Step::Append(key, element) => Some((key, element)),
            Step::Read(_) => None,
        })
    }

    fn keys_read(&self) -> impl Iterator<Item = Key> {
        self.steps.iter().filter_map(|step| match *step {
            Step::Read(key) => Some(key),
            Step::Append(..) => None,
        })
    }
}
