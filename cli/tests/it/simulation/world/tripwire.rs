//! Crashes that wait for a certain step: a message on its way, or an access to storage.

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{Crash, Life};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    /// A call of this gRPC method.
    Call(&'static str, Moment, Party),
    /// An access to a file or directory whose path ends like this, or to `history`. The crash comes in the
    /// middle of a write, and just before anything else.
    Storage(Access, &'static str),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moment {
    /// The request is about to arrive.
    Before,
    /// It has been carried out, and the reply is about to leave.
    After,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Party {
    Sender,
    Receiver,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Access {
    Create,
    Write,
    Sync,
    Rename,
    Remove,
}

#[derive(Clone, Copy, Debug)]
pub enum Blow {
    One(Crash),
    /// Every machine loses its power.
    Blackout,
}

#[derive(Clone, Copy, Debug)]
pub struct Tripwire {
    pub step: Step,
    /// How often the step is first taken unharmed.
    pub spared: u32,
    pub blow: Blow,
}

#[derive(Default)]
pub struct Tripwires(Mutex<Vec<(Tripwire, oneshot::Sender<()>)>>);

impl Tripwires {
    /// The result resolves when the tripwire has fired. Dropping it disarms that.
    pub fn arm(&self, tripwire: Tripwire) -> oneshot::Receiver<()> {
        let (firing, fired) = oneshot::channel();
        self.0.lock().push((tripwire, firing));
        fired
    }

    fn trip(&self, is_taken: impl Fn(Step) -> bool) -> Option<(Tripwire, oneshot::Sender<()>)> {
        let mut armed = self.0.lock();
        armed.retain(|(_, firing)| !firing.is_closed());
        let place = armed.iter().position(|(tripwire, _)| is_taken(tripwire.step))?;
        match &mut armed[place].0.spared {
            0 => return Some(armed.remove(place)),
            spared => *spared -= 1,
        }
        None
    }
}

impl Life {
    pub(super) fn pass_call(&self, method: &str, moment: Moment, party: Party) {
        self.pass(|step| matches!(step, Step::Call(name, when, who) if (name, when, who) == (method, moment, party)));
    }

    pub(super) fn pass_storage(&self, access: Access, path: &str) {
        self.pass(|step| matches!(step, Step::Storage(how, end) if how == access && path.ends_with(end)));
    }

    fn pass(&self, is_taken: impl Fn(Step) -> bool) {
        if self.is_over() {
            return;
        }
        let world = &self.world;
        let Some((Tripwire { step, blow, .. }, firing)) = world.tripwires.trip(is_taken) else { return };
        world.journal.note(format_args!("{} trips over {step:?}", self.machine.name));
        world.journal.count("tripwires fired", 1);
        match blow {
            Blow::One(how) => self.machine.crash(how),
            Blow::Blackout => world.machines.iter().for_each(|machine| machine.crash(Crash::PowerLoss)),
        }
        let _ = firing.send(());
    }
}
