//! Feature files as scenarios, with outlines expanded. A step that is not understood is a panic.

use std::fs;
use std::path::Path;

use gherkin::{Feature, GherkinEnv, Step};

pub type Table = Vec<Vec<String>>;

#[derive(Default)]
pub struct Scenario {
    /// `Match3 [12]`, or `Match3 [12] #2` for the second example of an outline.
    pub name: String,
    pub title: String,
    pub setup: Vec<String>,
    pub parameters: Table,
    /// Each one's signature, and its rows of inputs and outputs.
    pub procedures: Vec<(String, Table)>,
    /// The query under test, and then the control queries.
    pub queries: Vec<Query>,
    /// A query that says nothing of them has none.
    pub side_effects: Table,
}

pub struct Query {
    pub text: String,
    pub expected: Option<Expected>,
}

pub enum Expected {
    /// The first row of the table names the columns.
    Rows {
        table: Table,
        in_order: bool,
        lists_in_order: bool,
    },
    Empty,
    Error(String),
}

impl Scenario {
    pub fn load_all(kit: &Path) -> Vec<Self> {
        let (mut paths, mut scenarios) = (vec![kit.join("features")], Vec::new());
        while let Some(path) = paths.pop() {
            if path.is_dir() {
                paths.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
                paths.sort_by(|one, other| other.cmp(one));
            } else if path.extension().is_some_and(|extension| extension == "feature") {
                scenarios.extend(Self::load(kit, &path));
            }
        }
        scenarios
    }

    fn load(kit: &Path, path: &Path) -> Vec<Self> {
        let text = fs::read_to_string(path).unwrap();
        let feature = Feature::parse(with_strict_escapes(&text), GherkinEnv::default())
            .unwrap_or_else(|error| panic!("{}: {error}", path.display()));
        let (file, mut scenarios) = (path.file_stem().unwrap().to_str().unwrap(), Vec::new());
        for outline in &feature.scenarios {
            let (number, title) = outline.name.split_once(' ').unwrap();
            let tables = outline.examples.iter().map(|examples| &examples.table.as_ref().unwrap().rows);
            let mut examples: Vec<Vec<_>> = tables
                .flat_map(|rows| rows[1..].iter().map(|row| rows[0].iter().zip(row).collect()))
                .collect();
            if outline.examples.is_empty() {
                examples.push(Vec::new());
            }
            for (nth, example) in examples.iter().enumerate() {
                let suffix = if example.is_empty() { String::new() } else { format!(" #{}", nth + 1) };
                let mut scenario = Self {
                    name: format!("{file} {number}{suffix}"),
                    title: title.to_owned(),
                    ..Self::default()
                };
                let fill = |text: &str| {
                    example.iter().fold(text.to_owned(), |text, (name, value)| {
                        text.replace(&format!("<{name}>"), value)
                    })
                };
                let background = feature.background.iter().flat_map(|background| &background.steps);
                background.chain(&outline.steps).for_each(|step| scenario.add(step, kit, fill));
                scenarios.push(scenario);
            }
        }
        scenarios
    }

    fn add(&mut self, step: &Step, kit: &Path, fill: impl Fn(&str) -> String) {
        let text = || fill(step.docstring.as_ref().unwrap()).trim().to_owned();
        let table = || -> Table {
            let rows = step.table.iter().flat_map(|table| &table.rows);
            rows.map(|row| row.iter().map(|cell| fill(cell)).collect()).collect()
        };
        let phrase = fill(step.value.trim());
        let between = |start, end| {
            phrase.strip_prefix(start).and_then(|rest| rest.split_once(end)).map(|parts| parts.0)
        };
        match phrase.as_str() {
            "an empty graph" | "any graph" | "no side effects" => {}
            "having executed:" => self.setup.push(text()),
            "parameters are:" => self.parameters = table(),
            "executing query:" | "executing control query:" => {
                self.queries.push(Query { text: text(), expected: None });
            }
            "the side effects should be:" => self.side_effects = table(),
            "the result should be empty" => self.expect(Expected::Empty),
            _ if phrase.starts_with("the result should be") => self.expect(Expected::Rows {
                table: table(),
                in_order: phrase.contains(", in order"),
                lists_in_order: !phrase.contains("ignoring element order"),
            }),
            _ if let Some(kind) = between("a ", " should be raised") => {
                self.expect(Expected::Error(kind.to_owned()))
            }
            _ if let Some(signature) = phrase.strip_prefix("there exists a procedure ") => {
                self.procedures.push((signature.trim_end_matches([':', ' ']).to_owned(), table()));
            }
            _ if let Some(name) = between("the ", " graph") => {
                self.setup
                    .push(fs::read_to_string(kit.join(format!("graphs/{name}/{name}.cypher"))).unwrap());
            }
            _ => panic!("{}: the step `{phrase}` is not known", self.name),
        }
    }

    fn expect(&mut self, expected: Expected) {
        let earlier = self.queries.last_mut().unwrap().expected.replace(expected);
        assert!(earlier.is_none(), "{}: a query has two results", self.name);
    }
}

/// In a table, Gherkin keeps a backslash that escapes nothing. The parser wants it doubled.
fn with_strict_escapes(text: &str) -> String {
    let mut strict = String::new();
    for line in text.lines() {
        let (is_row, mut characters) = (line.trim_start().starts_with('|'), line.chars().peekable());
        while let Some(character) = characters.next() {
            strict.push(character);
            if is_row && character == '\\' {
                strict.push(characters.next_if(|next| matches!(next, '\\' | '|' | 'n')).unwrap_or('\\'));
            }
        }
        strict.push('\n');
    }
    strict
}
