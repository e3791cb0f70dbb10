//! The commands that create and drop indexes and constraints.

use yoredb_common::{Entity, ErrorCode, Name, Result};

use super::ast::Identifier;
use super::parser::Parser;
use super::{syntax_error, unsupported};
use crate::SchemaCommand;

const OTHER_INDEX_KINDS: &[&str] = &["TEXT", "POINT", "FULLTEXT", "VECTOR", "LOOKUP"];

impl Parser<'_> {
    /// The schema command that comes next, if one does.
    pub(super) fn schema_command(&mut self) -> Result<Option<SchemaCommand>> {
        // `CREATE index = (a)-->(b)` names a path.
        if self.at("CREATE") && self.is_name(1) && !self.is(2, "=") {
            self.advance(1);
            self.create_index().map(Some)
        } else if self.eat("DROP") {
            let unique = self.index_or_constraint()?;
            let name = self.word("a name")?.into_string();
            Ok(Some(SchemaCommand::Drop { name, unique, if_exists: self.eat_phrase(&["IF", "EXISTS"]) }))
        } else {
            Ok(None)
        }
    }

    /// Says whether it was `CONSTRAINT`.
    fn index_or_constraint(&mut self) -> Result<bool> {
        if self.at_any(OTHER_INDEX_KINDS) {
            return Err(unsupported(&format!("a {} index", self.source(0)), self.position()));
        }
        if self.at("USER") {
            let message =
                "users are managed with `yoredb admin user`, so that no password stands in a query.";
            return Err(ErrorCode::Unsupported.because(message).at(self.position()));
        }
        if self.at_any(&["DATABASE", "ROLE", "ALIAS"]) {
            return Err(unsupported(&format!("managing a {}", self.source(0)), self.position()));
        }
        let unique = self.eat("CONSTRAINT");
        if unique || self.eat("INDEX") || self.eat_phrase(&["RANGE", "INDEX"]) {
            Ok(unique)
        } else {
            Err(self.expected("`INDEX` or `CONSTRAINT`"))
        }
    }

    fn create_index(&mut self) -> Result<SchemaCommand> {
        let unique = self.index_or_constraint()?;
        let unnamed = self.at_any(&["FOR", "ON"]) || self.at_phrase(&["IF", "NOT"]);
        let name = if unnamed { None } else { Some(self.word("a name or `FOR`")?.into_string()) };
        let if_not_exists = self.eat_phrase(&["IF", "NOT", "EXISTS"]);
        self.expect("FOR")?;
        let (entity, variable, label) = self.indexed_element()?;

        self.expect(if unique { "REQUIRE" } else { "ON" })?;
        let properties = self.indexed_properties(&variable)?;
        if unique {
            self.expect("IS")?;
            if self.at_any(if entity == Entity::Vertex { &["NODE"] } else { &["REL", "RELATIONSHIP"] }) {
                self.advance(1);
            }
            if !self.eat("UNIQUE") {
                return Err(match self.at_any(&["NOT", "KEY", "TYPED", ":"]) {
                    true => unsupported("a constraint other than IS UNIQUE", self.position()),
                    false => self.expected("`UNIQUE`"),
                });
            }
        }
        if self.at("OPTIONS") {
            return Err(unsupported("OPTIONS", self.position()));
        }
        Ok(SchemaCommand::Create { name, entity, label, properties, unique, if_not_exists })
    }

    /// `(n:Label)`, or `()-[r:TYPE]-()` with or without an arrow.
    fn indexed_element(&mut self) -> Result<(Entity, Identifier, Name)> {
        self.expect("(")?;
        let is_edge = self.eat(")");
        if is_edge {
            self.eat("<");
            ["-", "["].into_iter().try_for_each(|symbol| self.expect(symbol))?;
        }
        let variable = self.identifier()?;
        self.expect(":")?;
        let label = self.name(if is_edge { "a relationship type" } else { "a label" })?;
        if is_edge {
            ["]", "-"].into_iter().try_for_each(|symbol| self.expect(symbol))?;
            self.eat(">");
            self.expect("(")?;
        }
        self.expect(")")?;
        Ok((if is_edge { Entity::Edge } else { Entity::Vertex }, variable, label))
    }

    fn indexed_properties(&mut self, variable: &Identifier) -> Result<Vec<Name>> {
        let (several, mut properties) = (self.eat("("), Vec::new());
        while properties.is_empty() || (several && self.eat(",")) {
            let Identifier { name, span } = self.identifier()?;
            if name != variable.name {
                return Err(syntax_error(format!("the variable `{name}` is not defined."), span.position));
            }
            self.expect(".")?;
            let property = self.name("a property name")?;
            if properties.contains(&property) {
                return Err(syntax_error(
                    format!("the property `{property}` is named twice."),
                    span.position,
                ));
            }
            properties.push(property);
        }
        if several {
            self.close(")")?;
        }
        Ok(properties)
    }
}
