//! The time of a row, on both axes.
//!
//! Each axis has the `range` that its clause gives, and the `window` within it in which all that the row has
//! bound existed together. The window is empty if they never did.

use yoredb_common::{Binding, Error, ErrorCode, Period, Result, Timestamp};

use crate::When;
use crate::plan::operator::Axis;
use crate::value::bad_argument;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Time {
    pub tt: Recorded,
    pub vt: Valid,
}

/// The transaction time of a row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Recorded {
    #[default]
    Present,
    Past {
        range: Period,
        window: Period,
    },
    /// The row stands for rows that had different times.
    Lost,
}

/// The valid time of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Valid {
    range: Period,
    pub window: Period,
    pub form: Form,
    is_lost: bool,
}

/// What a row's valid time means for a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    /// There is no clause. Writes change whole slices.
    Implied,
    /// Writes change whole slices.
    Whole,
    /// Writes change what lies in the range.
    Portion,
    /// `FROM a TO a`, which can be read as an instant, but not written.
    Empty,
}

/// What a read asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct At {
    pub tt: When,
    pub vt: Period,
}

impl At {
    /// Whether an object can have no more than one slice in it.
    pub fn is_instant(self) -> bool {
        self.vt.is_instant() && !matches!(self.tt, When::During(window) if !window.is_instant())
    }
}

impl Recorded {
    pub fn during(range: Period) -> Self {
        Self::Past { range, window: range }
    }
}

impl Default for Valid {
    fn default() -> Self {
        Self { is_lost: true, ..Self::new(Period::ALWAYS, Form::Implied) }
    }
}

impl Valid {
    pub fn new(range: Period, form: Form) -> Self {
        Self { range, window: range, form, is_lost: false }
    }

    /// That of a clause whose rows are gone.
    pub fn lost(form: Form) -> Self {
        Self { form, ..Self::default() }
    }

    /// The period that a write is confined to.
    pub fn portion(self) -> Result<Period> {
        match self.form {
            Form::Implied | Form::Whole => Ok(Period::ALWAYS),
            _ if self.is_lost => Err(lost("writes", "VT")),
            Form::Portion => Ok(self.range),
            Form::Empty => Err(bad_argument(format!(
                "a period to write must end after it starts, but it starts and ends at {}.",
                self.range.from
            ))),
        }
    }
}

fn lost(does: &str, axis: &str) -> Error {
    ErrorCode::ArgumentError.because(format!(
        "this {does} the graph under a {axis} clause whose time differed from row to row, and those rows are merged \
         or gone. Keep the time as a grouping key, or give this MATCH a clause of its own."
    ))
}

impl Time {
    /// The present, and what is valid `now`.
    pub fn present(now: Timestamp) -> Self {
        Self { tt: Recorded::Present, vt: Valid::new(Period::at(now), Form::Implied) }
    }

    pub fn lost() -> Self {
        Self { tt: Recorded::Lost, vt: Valid::default() }
    }

    /// What to ask the graph for, unless nothing can match.
    pub fn when(self) -> Result<Option<At>> {
        let tt = match self.tt {
            Recorded::Lost => return Err(lost("reads", "TT")),
            _ if self.vt.is_lost => return Err(lost("reads", "VT")),
            Recorded::Present => When::Present,
            Recorded::Past { window, .. } if window.is_empty() => return Ok(None),
            Recorded::Past { window, .. } => When::During(window),
        };
        Ok((!self.vt.window.is_empty()).then_some(At { tt, vt: self.vt.window }))
    }

    /// Whether an object can have no more than one slice in it.
    pub fn is_instant(self) -> bool {
        self.vt.window.is_instant()
            && !matches!(self.tt, Recorded::Past { window, .. } if !window.is_instant())
    }

    /// The part in which a slice existed, if there is any.
    pub fn narrowed(self, binding: &Binding) -> Option<Self> {
        self.clipped(Axis::Both, binding.tt, binding.slice().vt).unless_empty()
    }

    /// The part that lies in another row's windows too, if there is any.
    pub fn joined(self, other: Self) -> Option<Self> {
        let tt = if let Recorded::Past { window, .. } = other.tt { window } else { Period::ALWAYS };
        self.clipped(Axis::Both, tt, other.vt.window).unless_empty()
    }

    pub fn clipped(mut self, axis: Axis, tt: Period, vt: Period) -> Self {
        let clip = |window: &mut Period, to: Period| {
            *window = Period::new(window.from.max(to.from), window.to.min(to.to))
        };
        if axis != Axis::Valid
            && let Recorded::Past { window, .. } = &mut self.tt
        {
            clip(window, tt);
        }
        if axis != Axis::Transaction {
            clip(&mut self.vt.window, vt);
        }
        self
    }

    fn unless_empty(self) -> Option<Self> {
        let is_empty = self.vt.window.is_empty()
            || matches!(self.tt, Recorded::Past { window, .. } if window.is_empty());
        (!is_empty).then_some(self)
    }

    /// The time as its clauses gave it.
    pub fn widened(self) -> Self {
        let tt = if let Recorded::Past { range, .. } = self.tt { Recorded::during(range) } else { self.tt };
        Self { tt, vt: Valid { window: self.vt.range, ..self.vt } }
    }

    /// The time of a row that stands for two.
    pub fn shared_with(self, other: Self) -> Self {
        let tt = if self.tt == other.tt { self.tt } else { Recorded::Lost };
        Self { tt, vt: if self.vt == other.vt { self.vt } else { Valid::lost(self.vt.form) } }
    }

    /// Takes over some axes of `other`.
    pub fn adopt(&mut self, axis: Axis, other: Self) {
        if axis != Axis::Valid {
            self.tt = other.tt;
        }
        if axis != Axis::Transaction {
            self.vt = other.vt;
        }
    }
}
