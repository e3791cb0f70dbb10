//! A script is held a section at a time. A place keeps its section for as long as it may have to be shown.

use std::rc::Rc;

/// How much of a line is shown on either side of a place in it.
const EXCERPT_CHARACTERS: usize = 60;

/// Whole lines of a script.
pub(super) struct Section {
    pub(super) file: String,
    pub(super) first_line: usize,
    pub(super) text: String,
}

#[derive(Clone)]
pub(super) struct Place {
    section: Rc<Section>,
    offset: usize,
}

impl Section {
    pub(super) fn at(self: &Rc<Self>, offset: usize) -> Place {
        Place { section: self.clone(), offset }
    }
}

impl Place {
    pub(super) fn plus(&self, bytes: usize) -> Self {
        self.section.at(self.offset + bytes)
    }

    /// The section from here on.
    pub(super) fn rest(&self) -> &str {
        &self.section.text[self.offset..]
    }

    pub(super) fn line(&self) -> usize {
        self.section.first_line + self.section.text[..self.offset].matches('\n').count()
    }

    /// The file, the line and the column; the message; and the line with a caret under the place.
    pub(super) fn point_at(&self, message: &str) -> String {
        let (before, after) = self.section.text.split_at(self.offset);
        let before: Vec<char> = before.rsplit('\n').next().unwrap_or_default().chars().collect();
        let (file, line, column) = (&self.section.file, self.line(), before.len() + 1);
        let before = &before[before.len().saturating_sub(EXCERPT_CHARACTERS)..];
        let after = after.chars().take_while(|it| *it != '\n').take(EXCERPT_CHARACTERS);
        let shown: String =
            before.iter().copied().chain(after).map(|it| if it.is_control() { ' ' } else { it }).collect();
        let (margin, indent) = (" ".repeat(line.to_string().len()), " ".repeat(before.len()));
        format!("{file}:{line}:{column}: {message}\n {line} | {shown}\n {margin} | {indent}^")
    }
}
