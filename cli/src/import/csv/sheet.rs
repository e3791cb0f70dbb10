//! Files with one header, read as nodes or as edges.

use anyhow::{Context, Result, bail};
use serde_json::Value;
use yoredb_common::Period;

use super::header::{Column, Entity, Needs, Role};
use super::ids::{Spaces, is_stray};
use super::property::{Property, PropertySurvey};
use super::{Files, Options};
use crate::import::graph::{Edge, Key, Node, Part, Visit};
use crate::import::notation::{Properties, split_names, unquoted_name};
use crate::import::source::{ColumnType, Fault, Input, Row, Table, Typing, excerpt, folded};
use crate::import::{Fact, progress};

/// So many rows with a [stray](is_stray) id are held until the type of the ids is known.
const MOST_STRAYS: usize = 100;

pub(super) struct Sheet {
    tables: Vec<Table>,
    entity: Entity,
    columns: Vec<Column>,
    /// For each column, how its values are read, and the space of its ids if it has any.
    properties: Vec<Property>,
    spaces: Vec<Option<usize>>,
    /// The type of the ids of each space, once all the files have been surveyed.
    pub(super) ids: Vec<Typing>,
    /// The labels of every node, and the label or the type of a row that has none.
    labels: Vec<String>,
    fallback: Option<String>,
    separator: String,
}

/// All that a row says.
#[derive(Default)]
struct Content {
    id: Option<Key>,
    ends: [Option<Key>; 2],
    names: Vec<String>,
    bounds: [Option<yoredb_common::Timestamp>; 2],
    properties: Properties,
}

impl Content {
    fn vt(&self) -> Period {
        Period::new(
            self.bounds[0].unwrap_or(Period::ALWAYS.from),
            self.bounds[1].unwrap_or(Period::ALWAYS.to),
        )
    }
}

impl Sheet {
    pub(super) fn survey(files: &Files, entity: Entity, options: &Options, all: &mut Spaces) -> Result<Self> {
        let needs = Needs { entity, options, is_named: files.names.is_some() };
        let tables = tables(files, &needs)?;
        let (file, names) = (tables[0].file(), tables[0].names());
        let columns = needs.columns(names).with_context(|| file.to_owned())?;
        // Ends are only looked up, unless there are no nodes but those that they imply.
        let gives_ids = entity == Entity::Node || options.nodes.is_empty();
        let mut spaces = Vec::new();
        for (column, name) in columns.iter().zip(names) {
            let is_key = matches!((column.role, entity), (Role::Id, Entity::Node) | (Role::End(_), _));
            let may_add = entity == Entity::Node || (gives_ids && column.space.is_empty());
            match is_key.then(|| all.find(column, may_add)) {
                Some(None) => bail!(
                    "{file}: in the header, column {}: no file of --nodes has ids in this space. Add one, or give \
                     the ids and the ends the same space, as in `:ID(Person)` and `:START_ID(Person)`.",
                    excerpt(name)
                ),
                space => spaces.push(space.flatten()),
            }
        }

        let is_gremlin = names.iter().any(|name| name.starts_with('~'));
        let mut surveys =
            Vec::from_iter(columns.iter().map(|it| PropertySurvey::new(it, is_gremlin, options)));
        let is_open = |at: usize| surveys[at].is_open() && spaces[at].is_none() && columns[at].holds_values();
        let (is_open, progress) =
            (Vec::from_iter((0..columns.len()).map(is_open)), progress("Reading", None));
        let mut see_values = |table: &Table, row: usize, cells: &[String]| {
            for column in (0..cells.len()).filter(|column| is_open[*column]) {
                table
                    .cell(row, column, &cells[column])
                    .into_iter()
                    .for_each(|cell| surveys[column].see(cell));
            }
        };
        let keys =
            Vec::from_iter(spaces.iter().enumerate().filter_map(|(column, space)| Some((column, (*space)?))));
        let mut strays = Vec::new();
        for table in tables.iter().filter(|_| gives_ids || is_open.contains(&true)) {
            // The rows at fault are left to the next pass.
            table.scan(|row| {
                let Ok(row) = row else { return Ok(()) };
                for &(column, space) in keys.iter().filter(|_| gives_ids) {
                    row.cell(column).into_iter().for_each(|cell| all.see(space, cell));
                }
                match keys.iter().find(|(column, _)| is_stray(&row.cells[*column])) {
                    Some((column, _)) if row.cells[*column].is_empty() => {}
                    Some(&(_, space)) if strays.len() < MOST_STRAYS => {
                        strays.push((space, table, row.number, row.cells.to_vec()))
                    }
                    _ => see_values(table, row.number, row.cells),
                }
                progress.inc(1);
                Ok(())
            })?;
        }
        // A row that will be left out must not make a column text.
        for (_, table, row, cells) in strays.iter().filter(|(space, ..)| !all.has_integers(*space, options)) {
            see_values(table, *row, cells);
        }
        let properties =
            surveys.into_iter().zip(&columns).map(|(it, column)| it.settle(column)).collect::<Result<_>>()?;
        let (labels, fallback) = match entity {
            Entity::Node => {
                let given = files.names.iter().flat_map(|names| split_names(names, ":"));
                (
                    given.chain(columns.iter().filter_map(|it| it.label.clone())).collect(),
                    options.label.clone(),
                )
            }
            Entity::Edge => {
                (Vec::new(), Some(files.names.as_ref().unwrap_or(&options.load.edge_type).clone()))
            }
        };
        let separator = options.array_delimiter.to_string();
        Ok(Self { tables, entity, columns, properties, spaces, ids: Vec::new(), labels, fallback, separator })
    }

    pub(super) fn scan<T>(
        &self,
        read: fn(&Self, Row<'_>) -> Result<T, Fault>,
        visit: Visit<'_, T>,
    ) -> Result<()> {
        for table in &self.tables {
            table.scan(|row| match row.and_then(|row| Ok((read(self, row)?, row))) {
                Ok((object, row)) => {
                    visit(Ok((object, &|part, problem| row.fault(self.column_of(part), problem))))
                }
                Err(fault) => visit(Err(fault)),
            })?;
        }
        Ok(())
    }

    fn column_of(&self, part: Part) -> usize {
        let is_wanted = |column: &Column| match (part, column.role) {
            (Part::End(wanted), Role::End(end)) => wanted == end,
            (Part::Id, Role::Id)
            | (Part::Names, Role::Labels | Role::Type)
            | (Part::Period, Role::Valid(_)) => true,
            _ => false,
        };
        self.columns.iter().rposition(is_wanted).unwrap_or(0)
    }

    pub(super) fn node(&self, row: Row<'_>) -> Result<Node, Fault> {
        let content = self.content(row)?;
        let (vt, mut labels) = (content.vt(), content.names);
        labels.extend_from_slice(&self.labels);
        if labels.is_empty() {
            labels.extend(self.fallback.clone());
        }
        labels.sort_unstable();
        labels.dedup();
        Ok(Node { key: content.id, labels, vt, properties: content.properties })
    }

    pub(super) fn edge(&self, row: Row<'_>) -> Result<Edge, Fault> {
        let mut content = self.content(row)?;
        let kind = content.names.pop().or_else(|| self.fallback.clone()).unwrap_or_default();
        let ends = std::mem::take(&mut content.ends).map(|end| end.expect("the header has both ends"));
        Ok(Edge {
            kind,
            ends,
            vt: content.vt(),
            id: content.id.map(|key| key.id),
            properties: content.properties,
        })
    }

    fn content(&self, row: Row<'_>) -> Result<Content, Fault> {
        let mut content = Content::default();
        for (index, (column, cell)) in self.columns.iter().zip(row.cells).enumerate() {
            let cell = cell.strip_prefix('\'').filter(|_| column.is_guarded).unwrap_or(cell);
            let fault = |problem| row.fault(index, problem);
            let value = match (column.role, self.spaces[index]) {
                (_, Some(_)) if cell.trim().is_empty() => return Err(fault("the id is missing".to_owned())),
                (Role::End(end), Some(space)) => {
                    content.ends[end] = Some(self.key(space, cell).map_err(fault)?.0);
                    continue;
                }
                (_, Some(space)) => {
                    let (key, integer) = self.key(space, cell).map_err(fault)?;
                    content.id = Some(key);
                    integer.unwrap_or_else(|| cell.into())
                }
                _ if cell.is_empty() => continue,
                (Role::Id | Role::Property, None) => {
                    if column.role == Role::Id {
                        content.id = Some(Key { space: 0, id: cell.into() });
                    }
                    self.properties[index].value(cell).map_err(fault)?
                }
                (role, None) => {
                    match role {
                        Role::Labels => content.names.extend(split_names(cell, &self.separator)),
                        Role::Type if !cell.trim().is_empty() => content.names.push(unquoted_name(cell)),
                        Role::Valid(end) => {
                            content.bounds[end] = Some(self.properties[index].bound(cell).map_err(fault)?)
                        }
                        _ => {}
                    }
                    continue;
                }
            };
            content.properties.extend(column.name.clone().map(|name| (name, value)));
        }
        Ok(content)
    }

    /// With its value, where the ids are integers: `7` and `7.0` are then the same.
    fn key(&self, space: usize, cell: &str) -> Result<(Key, Option<Value>), String> {
        let kind = self.ids[space].kind;
        if kind == ColumnType::Text {
            return Ok((Key { space, id: cell.into() }, None));
        }
        let integer = kind.value(cell).ok_or_else(|| {
            let cure = "Remove a row of totals or units. If it is an id, pass --text-ids.";
            format!("{} is no integer, as the ids of the nodes are. {cure}", excerpt(cell))
        })?;
        Ok((Key { space, id: cell.strip_suffix(".0").unwrap_or(cell).into() }, Some(integer)))
    }

    pub(super) fn has_column(&self, name: &str) -> bool {
        self.columns.iter().filter_map(|column| column.name.as_ref()).any(|it| folded(it) == folded(name))
    }

    pub(super) fn inputs(&self) -> impl Iterator<Item = &Input> {
        self.tables.iter().map(Table::input)
    }

    pub(super) fn facts(&self) -> Vec<Fact> {
        let mut facts =
            Vec::from_iter(self.tables.iter().map(|it| ("file", format!("{}: {}", it.file(), it.dialect()))));
        let has_names = self.columns.iter().any(|it| matches!(it.role, Role::Labels | Role::Type));
        let given =
            if self.labels.is_empty() && !has_names { self.fallback.as_slice() } else { &self.labels };
        if !given.is_empty() {
            facts.push((
                "",
                format!("every {} is :{}", ["node", "edge"][self.entity as usize], given.join(":")),
            ));
        }
        for (index, (column, heading)) in self.columns.iter().zip(self.tables[0].names()).enumerate() {
            let property = &self.properties[index];
            let meaning = match (column.role, &column.name, self.spaces[index].map(|space| &self.ids[space]))
            {
                (Role::Id, None, _) => "the id, which is not stored".to_owned(),
                (Role::Id, Some(name), Some(ids)) => format!("the id, stored as `{name}`: {ids}"),
                (Role::End(end), ..) => format!("the id of the {}", ["source", "target"][end]),
                (Role::Labels, ..) => "labels".to_owned(),
                (Role::Type, ..) => "the type".to_owned(),
                (Role::Valid(end), ..) => format!("valid {}: {property}", ["from", "to"][end]),
                (Role::Ignored, ..) => "left out".to_owned(),
                (Role::Id | Role::Property, ..) => property.to_string(),
            };
            facts.push(("", format!("{heading} = {meaning}")));
        }
        facts
    }
}

fn tables(files: &Files, needs: &Needs<'_>) -> Result<Vec<Table>> {
    let Options { source, node_columns, relationship_columns, .. } = needs.options;
    let names = if needs.entity == Entity::Node { node_columns } else { relationship_columns };
    let mut tables = Vec::<Table>::new();
    for path in &files.paths {
        let input = source.decoding.open(path)?;
        tables.push(match tables.first() {
            Some(first) => first.continued(input, source)?,
            None => Table::delimited(input, source, names.as_deref(), needs)?,
        });
    }
    Ok(tables)
}
