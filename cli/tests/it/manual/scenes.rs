//! What the examples take for granted. Those under one heading share a database and a folder, and run in order.

use yoredb_loadgen::client::Query;

use super::page::Block;

pub struct Scene {
    /// Those of `yoredb serve`.
    pub flags: &'static [&'static str],
    /// Makes the data and the files that the page does not show.
    pub script: &'static str,
}

pub fn scene(block: &Block) -> Scene {
    let empty = |script| Scene { flags: &[], script };
    let demo = |script| Scene { flags: &["--demo"], script };
    match (block.page.trim_start_matches("docs/"), block.heading.as_str()) {
        ("export.md", _) => empty(
            r#"yoredb query "CREATE (:Admin:Person {name: 'Ann', born: date('1990-04-13'),
                                                    phone: '+65 5550 1234', tags: ['a', 'b']})""#,
        ),
        ("history-tools.md", "Erasing") => empty(r#"yoredb query "CREATE (:Person {name: 'Ann'})""#),
        ("import.md", "GraphML") => empty(
            r#"echo '<graphml><graph><node id="a"/><node id="b"/><edge source="a" target="b"/></graph></graphml>' \
                 >movies.graphml"#,
        ),
        ("import.md", "Cypher scripts") => empty("echo 'CREATE (:Movie);' >movies.cypher"),
        ("guide.md" | "import.md", _) | ("http-api.md", "Backfill") => empty(""),
        ("shell.md", "Scripts") => demo("echo 'MATCH (p:Phone) RETURN p.city' >report.cypher"),
        ("valid-time.md", _) => empty("yoredb query 'CREATE (:Card {no: 7, limit: 900})'"),
        _ => demo(""),
    }
}

/// A statement with all the parameters that any page uses.
pub fn with_parameters(statement: &str) -> Query {
    Query::new(statement).param("no", 7).param("name", "Ann").param("t", "NOW")
}
