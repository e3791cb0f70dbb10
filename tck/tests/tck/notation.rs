//! Values as the kit writes them: an object is its labels and properties, and a temporal value its text.

use std::collections::{BTreeMap, BTreeSet};

use yoredb_common::{Map, Node, Properties, Relationship, Value};

type Entries = BTreeMap<String, Shown>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shown {
    Null,
    Boolean(bool),
    Integer(i64),
    /// The shortest text that reads as it.
    Float(String),
    String(String),
    List(Vec<Shown>),
    Map(Entries),
    /// A vertex and its labels, or an edge and its type.
    Element {
        is_edge: bool,
        names: BTreeSet<String>,
        properties: Entries,
    },
    /// The first vertex, and for each hop the edge, whether it points forward, and the next vertex.
    Path(Box<Shown>, Vec<(Shown, bool, Shown)>),
}

impl Shown {
    pub fn parse(text: &str) -> Self {
        let mut reader = Reader(text);
        let value = reader.value();
        assert!(reader.0.trim().is_empty(), "`{text}` is more than one value");
        value
    }

    pub fn of(value: &Value) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::Boolean(boolean) => Self::Boolean(*boolean),
            Value::Integer(integer) => Self::Integer(*integer),
            Value::Float(number) => float(*number),
            Value::String(text) => Self::String(text.to_string()),
            Value::List(items) => Self::List(items.iter().map(Self::of).collect()),
            Value::Map(map) => {
                Self::Map(map.iter().map(|(key, item)| (key.to_string(), Self::of(item))).collect())
            }
            Value::Node(vertex) => node(vertex),
            Value::Relationship(edge) => relationship(edge),
            Value::Path(path) => {
                let hops = path.relationships.iter().zip(path.nodes.windows(2));
                let hops = hops
                    .map(|(edge, ends)| (relationship(edge), edge.link.start == ends[0].id, node(&ends[1])));
                Self::Path(Box::new(node(&path.nodes[0])), hops.collect())
            }
            Value::Date(date) => Self::String(date.to_string()),
            Value::LocalTime(time) => Self::String(clock(*time)),
            Value::Time(time) => Self::String(clock(time.time) + &offset(time.offset)),
            Value::LocalDateTime(local) => Self::String(format!("{}T{}", local.date(), clock(local.time()))),
            Value::DateTime(zoned) => {
                let name = zoned.time_zone().iana_name().filter(|name| *name != "UTC");
                let zone = name.map(|name| format!("[{name}]")).unwrap_or_default();
                Self::String(format!(
                    "{}T{}{}{zone}",
                    zoned.date(),
                    clock(zoned.time()),
                    offset(zoned.offset())
                ))
            }
            Value::Duration(duration) => Self::String(duration.to_string()),
        }
    }

    /// A parameter, or a cell of a procedure's table.
    pub fn into_value(self) -> Value {
        match self {
            Self::Null => Value::Null,
            Self::Boolean(boolean) => boolean.into(),
            Self::Integer(integer) => integer.into(),
            Self::Float(text) => Value::Float(text.parse().unwrap()),
            Self::String(text) => text.into(),
            Self::List(items) => items.into_iter().map(Self::into_value).collect::<Vec<_>>().into(),
            Self::Map(map) => {
                map.into_iter().map(|(key, item)| (key.into(), item.into_value())).collect::<Map>().into()
            }
            Self::Element { .. } | Self::Path(..) => panic!("{self:?} cannot be given to a query"),
        }
    }

    pub fn sort_lists(&mut self) {
        match self {
            Self::List(items) => {
                items.iter_mut().for_each(Self::sort_lists);
                items.sort();
            }
            Self::Map(properties) | Self::Element { properties, .. } => {
                properties.values_mut().for_each(Self::sort_lists)
            }
            _ => {}
        }
    }
}

/// The kit compares floats with `=`, to which the two zeros are one.
fn float(number: f64) -> Shown {
    Shown::Float(format!("{:?}", number + 0.0))
}

fn entries(properties: &Properties) -> Entries {
    properties.iter().map(|(name, value)| (name.to_owned(), Shown::of(&value))).collect()
}

fn node(node: &Node) -> Shown {
    let names = node.labels().iter().map(ToString::to_string).collect();
    Shown::Element { is_edge: false, names, properties: entries(node.properties()) }
}

fn relationship(edge: &Relationship) -> Shown {
    Shown::Element {
        is_edge: true,
        names: [edge.link.kind.to_string()].into(),
        properties: entries(edge.properties()),
    }
}

/// Seconds are left out if they are 0, and a fraction has three, six or nine digits.
fn clock(time: jiff::civil::Time) -> String {
    let whole = format!("{time:.9}");
    let short = whole.trim_end_matches("000");
    short.strip_suffix(":00.").or(short.strip_suffix('.')).unwrap_or(short).to_owned()
}

fn offset(offset: jiff::tz::Offset) -> String {
    let (sign, seconds) = (if offset.is_negative() { '-' } else { '+' }, offset.seconds().abs());
    let whole = format!("{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    if seconds == 0 { "Z" } else { whole.strip_suffix(":00").unwrap_or(&whole) }.to_owned()
}

/// The text that has not been read yet.
struct Reader<'t>(&'t str);

impl<'t> Reader<'t> {
    fn at(&mut self, symbol: &str) -> bool {
        self.0 = self.0.trim_start();
        self.0.starts_with(symbol)
    }

    fn eat(&mut self, symbol: &str) -> bool {
        let found = self.at(symbol);
        self.0 = &self.0[if found { symbol.len() } else { 0 }..];
        found
    }

    fn expect(&mut self, symbol: &str) {
        assert!(self.eat(symbol), "expected `{symbol}` before `{}`", self.0);
    }

    fn until(&mut self, ends: impl Fn(char) -> bool) -> &'t str {
        let (taken, rest) = self.0.split_at(self.0.find(ends).unwrap_or(self.0.len()));
        self.0 = rest;
        taken
    }

    fn name(&mut self) -> String {
        if !self.eat("`") {
            return self.until(|character| !character.is_alphanumeric() && character != '_').to_owned();
        }
        let name = self.until(|character| character == '`');
        self.expect("`");
        name.to_owned()
    }

    fn separated<T>(&mut self, closer: &str, mut item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        let mut items = Vec::new();
        while !self.eat(closer) {
            if !items.is_empty() {
                self.expect(",");
            }
            items.push(item(self));
        }
        items
    }

    fn value(&mut self) -> Shown {
        if self.at("(") || self.at("[:") {
            self.element()
        } else if self.eat("[") {
            Shown::List(self.separated("]", Self::value))
        } else if self.at("{") {
            Shown::Map(self.entries())
        } else if self.eat("<") {
            self.path()
        } else if self.eat("'") {
            self.string()
        } else {
            match self.until(|character| ",]} ".contains(character)) {
                "null" => Shown::Null,
                word @ ("true" | "false") => Shown::Boolean(word == "true"),
                number => {
                    number.parse().map_or_else(|_| float(number.parse().expect(number)), Shown::Integer)
                }
            }
        }
    }

    fn string(&mut self) -> Shown {
        let (mut text, mut characters) = (String::new(), self.0.chars());
        loop {
            match characters.next().expect("a string does not end") {
                '\'' => break,
                '\\' if characters.as_str().starts_with(['\\', '\'']) => text.extend(characters.next()),
                other => text.push(other),
            }
        }
        self.0 = characters.as_str();
        Shown::String(text)
    }

    fn entries(&mut self) -> Entries {
        let entry = |reader: &mut Self| {
            let name = reader.name();
            reader.expect(":");
            (name, reader.value())
        };
        if self.eat("{") { self.separated("}", entry).into_iter().collect() } else { Entries::new() }
    }

    fn element(&mut self) -> Shown {
        let (is_edge, mut names) = (!self.eat("(") && self.eat("["), BTreeSet::new());
        while self.eat(":") {
            names.insert(self.name());
        }
        let properties = self.entries();
        self.expect(if is_edge { "]" } else { ")" });
        Shown::Element { is_edge, names, properties }
    }

    fn path(&mut self) -> Shown {
        let (first, mut hops) = (self.element(), Vec::new());
        while !self.eat(">") {
            let forward = !self.eat("<");
            self.expect("-");
            let edge = self.element();
            self.expect(if forward { "->" } else { "-" });
            hops.push((edge, forward, self.element()));
        }
        Shown::Path(Box::new(first), hops)
    }
}

#[test]
fn values_that_differ_are_read_as_different() {
    let texts = [
        "1",
        "1.0",
        "'1'",
        "[1]",
        "[[1]]",
        "{a: 1}",
        "{`a b`: 1}",
        "null",
        "NaN",
        "(:A)",
        "[:A]",
        "(:A {a: 1})",
        "()",
        "<()>",
        "<()-[:A]->()>",
        "<()<-[:A]-()>",
        "[1, 2]",
        "[2, 1]",
        r"'\''",
        "''",
    ];
    assert_eq!(texts.iter().map(|text| Shown::parse(text)).collect::<BTreeSet<_>>().len(), texts.len());
    assert_eq!(Shown::parse("(:B:A {b: 1e3, a: []})"), Shown::parse("(:A:B {a: [], b: 1000.0})"));
}
