//! What each column is for, in the three kinds of header.
//!
//! neo4j-admin writes `name:TYPE(argument){option: value}`, and Gremlin's files `~id` and `name:Type`. A plain header
//! marks nothing, so its ids and ends are known by their usual names, or by flags. The kinds may be mixed.

use anyhow::{Context, Result, bail, ensure};
use jiff::tz::TimeZone;

use super::Options;
use crate::import::notation::{Kind, Type, unquoted_name};
use crate::import::source::{Header, excerpt, folded};

const IDS: [&str; 4] = ["id", "nodeid", "vertexid", "node"];
const ENDS: [[&str; 2]; 13] = [
    ["src", "dst"],
    ["source", "target"],
    ["startid", "endid"],
    ["sourceid", "targetid"],
    ["srcid", "dstid"],
    ["fromid", "toid"],
    ["fromnodeid", "tonodeid"],
    ["source", "destination"],
    ["src", "dest"],
    ["node1", "node2"],
    ["id1", "id2"],
    ["from", "to"],
    ["start", "end"],
];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Entity {
    Node,
    Edge,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Id,
    /// 0 for the start, and 1 for the end.
    End(usize),
    Labels,
    Type,
    /// 0 for the start of the valid period, and 1 for its end.
    Valid(usize),
    Ignored,
    Property,
}

pub(super) struct Column {
    pub(super) role: Role,
    /// The property that it becomes. Of an id, that may be none.
    pub(super) name: Option<String>,
    pub(super) declared: Option<Type>,
    /// Of an id or an end.
    pub(super) space: String,
    /// Of an id: a label for its nodes.
    pub(super) label: Option<String>,
    pub(super) zone: Option<TimeZone>,
    /// Whether an apostrophe at the start of a cell only keeps spreadsheets from running it.
    pub(super) is_guarded: bool,
    /// Whether the header says more than its name.
    is_marked: bool,
}

impl Column {
    fn new(role: Role, name: Option<String>, is_marked: bool) -> Self {
        Self {
            role,
            name,
            declared: None,
            space: String::new(),
            label: None,
            zone: None,
            is_guarded: false,
            is_marked,
        }
    }

    pub(super) fn holds_values(&self) -> bool {
        matches!(self.role, Role::Id | Role::Property | Role::Valid(_))
    }

    /// A name with a colon in it, such as `dc:title`, is only a name unless a type follows.
    fn parse(text: &str, entity: Entity) -> Result<Self> {
        let gremlin = match (&*folded(text), entity) {
            ("~id", Entity::Node) => Some((Role::Id, Some("id"))),
            ("~id", Entity::Edge) => Some((Role::Property, Some("id"))),
            ("~label", Entity::Node) => Some((Role::Labels, None)),
            ("~label", Entity::Edge) => Some((Role::Type, None)),
            ("~from", _) => Some((Role::End(0), None)),
            ("~to", _) => Some((Role::End(1), None)),
            _ => None,
        };
        if let Some((role, name)) = gremlin {
            return Ok(Self::new(role, name.map(Into::into), true));
        }
        let (rest, options) = enclosed(text, '{', '}');
        let is_list = rest.ends_with("[]");
        let (rest, argument) = enclosed(rest.trim_end_matches("[]"), '(', ')');
        let (name, marker) = rest.rsplit_once(':').unwrap_or_default();
        let declared = Type::named(&format!("{marker}{}", if is_list { "[]" } else { "" }));
        let role = match &*folded(marker) {
            "id" => Role::Id,
            "startid" => Role::End(0),
            "endid" => Role::End(1),
            "label" => Role::Labels,
            "type" => Role::Type,
            "validfrom" => Role::Valid(0),
            "validto" => Role::Valid(1),
            "ignore" => Role::Ignored,
            _ if declared.is_some() => Role::Property,
            _ => return Ok(Self::new(Role::Property, Some(text.to_owned()), false)),
        };
        let name = Some(name).filter(|name| !name.trim().is_empty()).map(unquoted_name);
        ensure!(name.is_some() || role != Role::Property, "it has a type, but no name before it");
        let mut column = Self { declared, space: folded(argument), ..Self::new(role, name, true) };
        options.split(',').filter(|it| !it.trim().is_empty()).try_for_each(|option| column.set(option))?;
        Ok(column)
    }

    fn set(&mut self, option: &str) -> Result<()> {
        let (name, value) = option.split_once(':').unwrap_or((option, ""));
        let value = value.trim().trim_matches(['\'', '"']);
        match (&*folded(name), self.role, self.declared) {
            ("guarded", ..) => self.is_guarded = value.parse().context("`guarded` is true or false")?,
            ("label", Role::Id, _) => self.label = Some(value.to_owned()),
            ("idtype", Role::Id, _) => self.declared = Kind::named(value).map(Type::One),
            ("timezone", _, Some(Type::One(Kind::DateTime) | Type::List(Kind::DateTime))) => {
                let zone = jiff::fmt::temporal::DateTimeParser::new().parse_time_zone(value);
                self.zone = Some(zone.with_context(|| format!("{} is not a time zone", excerpt(value)))?);
            }
            _ => bail!("the option {} is not supported on such a column. Remove it.", excerpt(option.trim())),
        }
        Ok(())
    }
}

/// What stands before a closing part in these brackets, and what stands in it.
fn enclosed(text: &str, open: char, close: char) -> (&str, &str) {
    let parts = text.trim().strip_suffix(close).and_then(|rest| rest.rsplit_once(open));
    parts.map_or((text.trim(), ""), |(before, inside)| (before.trim(), inside))
}

/// What the header of a file must hold.
pub(super) struct Needs<'a> {
    pub(super) entity: Entity,
    pub(super) options: &'a Options,
    /// Whether the command line gives the file's labels or type.
    pub(super) is_named: bool,
}

impl Needs<'_> {
    pub(super) fn columns(&self, names: &[String]) -> Result<Vec<Column>> {
        let place = |name: &str| format!("in the header, column {}", excerpt(name));
        let parse = |name: &String| Column::parse(name, self.entity).with_context(|| place(name));
        let mut columns = names.iter().map(parse).collect::<Result<Vec<_>>>()?;
        // In a header that marks nothing else, `rdfs:label` and `dc:type` are only names.
        let is_prefixed =
            |name: &str| !name.starts_with(':') && (name.ends_with(":label") || name.ends_with(":type"));
        let is_marked =
            columns.iter().zip(names).any(|(column, name)| column.is_marked && !is_prefixed(name));
        for (column, name) in columns.iter_mut().zip(names).filter(|(it, _)| it.is_marked && !is_marked) {
            *column = Column::new(Role::Property, Some(name.clone()), false);
        }
        self.assign_plain(&mut columns);
        let is_text = |name: &String| self.options.text_columns.iter().any(|it| folded(it) == folded(name));
        for column in columns.iter_mut().filter(|column| column.name.as_ref().is_some_and(is_text)) {
            column.declared = Some(Type::One(Kind::String));
        }
        // Beside a column that is called `id`, Gremlin's own goes by its full name.
        if let Some(own) = names.iter().position(|name| folded(name) == "~id")
            && columns.iter().filter(|column| column.name.as_deref() == Some("id")).count() > 1
        {
            columns[own].name = Some("~id".to_owned());
        }
        for (index, name) in names.iter().enumerate() {
            self.check(name, &columns[index], &columns[..index], is_marked).with_context(|| place(name))?;
        }
        Ok(columns)
    }

    fn check(&self, text: &str, column: &Column, earlier: &[Column], is_marked: bool) -> Result<()> {
        ensure!(
            column.is_marked || !(is_marked && text.contains(':')),
            "this type is not supported. Use :string, :long, :double, :boolean, :date, :datetime, :localdatetime, \
             :time, :localtime, :duration, a list such as :long[], or :IGNORE."
        );
        match (column.role, self.entity) {
            (Role::End(_) | Role::Type, Entity::Node) => bail!("it belongs to a file of --relationships."),
            (Role::Labels, Entity::Edge) => {
                bail!("it belongs to a file of --nodes. A relationship has a :TYPE.")
            }
            (Role::Labels | Role::Ignored | Role::Property, _) => {}
            (role, _) => {
                ensure!(earlier.iter().all(|it| it.role != role), "there can be only one such column.")
            }
        }
        let stored = |it: &Column| it.name.clone().filter(|_| matches!(it.role, Role::Id | Role::Property));
        let is_twin = stored(column).is_some() && earlier.iter().any(|it| stored(it) == stored(column));
        ensure!(!is_twin, "an earlier column is for the same property. Rename one.");
        Ok(())
    }

    /// Gives the roles that no column is marked for to the columns with the usual names.
    fn assign_plain(&self, columns: &mut [Column]) {
        let Options { id, from, to, .. } = self.options;
        let lacks = |columns: &[Column], role| columns.iter().all(|column| column.role != role);
        let find = |columns: &[Column], name: &str| {
            let is_called = |it: &Column| it.name.as_deref().is_some_and(|it| folded(it) == folded(name));
            columns.iter().position(|it| it.role == Role::Property && is_called(it))
        };
        let (key, names) = match self.entity {
            Entity::Node => (Role::Id, (Role::Labels, "labels")),
            Entity::Edge => (Role::End(0), (Role::Type, "type")),
        };
        if !lacks(columns, key) {
            return;
        }
        if self.entity == Entity::Node {
            let given = id.as_ref().and_then(|name| find(columns, name));
            if let Some(found) = given.or_else(|| IDS.iter().find_map(|name| find(columns, name))) {
                columns[found].role = Role::Id;
                columns[found].name =
                    columns[found].name.take().map(|it| if folded(&it) == "id" { "id".into() } else { it });
            }
        } else {
            let given = from.as_deref().zip(to.as_deref()).map(<[_; 2]>::from);
            let pair = given
                .into_iter()
                .chain(ENDS)
                .find_map(|[from, to]| find(columns, from).zip(find(columns, to)));
            if let Some((start, end)) = pair {
                (columns[start].role, columns[end].role) = (Role::End(0), Role::End(1));
            }
        }
        if let Some(found) = find(columns, names.1).filter(|_| !self.is_named && lacks(columns, names.0)) {
            columns[found].role = names.0;
        }
    }
}

impl Header for Needs<'_> {
    fn lacks(&self, names: &[String]) -> Vec<String> {
        // A column that is marked wrongly still shows that this is the header.
        let parse = |name: &String| {
            Column::parse(name, self.entity).unwrap_or(Column::new(Role::Ignored, None, true))
        };
        let mut columns = Vec::from_iter(names.iter().map(parse));
        self.assign_plain(&mut columns);
        let has = |role| columns.iter().any(|column| column.role == role);
        let called = |flag: &Option<String>, usual: &str| excerpt(flag.as_deref().unwrap_or(usual));
        let Options { id, from, to, .. } = self.options;
        match self.entity {
            // neo4j-admin needs no ids for nodes without relationships.
            Entity::Node if has(Role::Id) || (id.is_none() && columns.iter().any(|it| it.is_marked)) => {
                Vec::new()
            }
            Entity::Node => vec![called(id, "id")],
            Entity::Edge => {
                let ends = [called(from, "src"), called(to, "dst")].into_iter().enumerate();
                ends.filter(|(end, _)| !has(Role::End(*end))).map(|(_, name)| name).collect()
            }
        }
    }

    fn cure(&self) -> &str {
        match self.entity {
            Entity::Node => {
                "Name the column of the ids with --id, or if there is no header, all with --node-columns."
            }
            Entity::Edge => {
                "Name the columns of the ends with --from and --to, or if there is no header, all with \
                 --relationship-columns."
            }
        }
    }
}
