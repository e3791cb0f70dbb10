//! Cutting scripts up, which needs no server.

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use super::script::{SECTION_BYTES, Script, Transaction};

fn read_in_sections(text: &str, section_bytes: usize) -> Result<Vec<Transaction>, String> {
    let mut script = Script::new("s", text.as_bytes(), section_bytes);
    std::iter::from_fn(|| script.next().map_err(|error| error.to_string()).transpose()).collect()
}

/// In the smallest sections that there can be.
fn read(text: &str) -> Result<Vec<Transaction>, String> {
    read_in_sections(text, 1)
}

/// Each transaction as its statements, joined by ` | `.
fn cut(text: &str) -> Vec<String> {
    let transactions = read(text).unwrap();
    let shown = transactions.iter().map(|transaction| {
        let statements = transaction.statements.iter().map(|statement| statement.text());
        statements.chain(transaction.rolls_back.then(|| "undone".to_owned())).collect::<Vec<_>>().join(" | ")
    });
    shown.collect()
}

#[test]
fn only_a_bare_semicolon_ends_a_statement() {
    let text = r#"// it's; here
        RETURN 'a;\'', "b\\" ; ; /* ; ' */ RETURN `c;``\` /*/;*/ + 'http://d';
        MATCH (n
        :Label) RETURN n // no semicolon"#;
    let expected = [
        r#"RETURN 'a;\'', "b\\""#,
        r"RETURN `c;``\` /*/;*/ + 'http://d'",
        "MATCH (n\n        :Label) RETURN n",
    ];
    assert_eq!(cut(text), expected);
}

#[test]
fn commands_make_transactions() {
    let text = ":begin\nCREATE INDEX FOR (a:A) ON (a.b);\nDROP INDEX c;\n:commit\n\
                :begin\n:commit\n:BEGIN; CREATE index = (); RETURN 2; :commit // done\n:begin\nRETURN 3;\n:rollback";
    let expected = [
        "CREATE INDEX FOR (a:A) ON (a.b)",
        "DROP INDEX c",
        "CREATE index = () | RETURN 2",
        "RETURN 3 | undone",
    ];
    assert_eq!(cut(text), expected);
}

#[test]
fn a_parameter_is_written_out_as_it_was_last_defined() {
    let text = ":param a => 1 + 2\nRETURN $a * 3, '$a', $ab;\n:params {\n a: [$a, 4],\n `b c`: {d: 5, e: 6}\n};\n\
                CREATE (n $`b c`) SET n.a = $a;\n:param clear\nRETURN $a";
    let expected =
        ["RETURN (1 + 2) * 3, '$a', $ab", "CREATE (n {d: 5, e: 6}) SET n.a = ([(1 + 2), 4])", "RETURN $a"];
    assert_eq!(cut(text), expected);
}

#[test]
fn a_place_in_a_statement_is_found_in_the_script() {
    let text = ":param a => ['é', x]\nRETURN 1; RETURN $a, y,\n  z";
    let transactions = read(text).unwrap();
    let statement = &transactions[1].statements[0];
    assert_eq!(statement.text(), "RETURN (['é', x]), y,\n  z");
    let rest = |line, column| statement.place_of(line, column).rest().to_owned();
    assert_eq!([rest(1, 20), rest(2, 3), rest(2, 4)], ["y,\n  z", "z", ""]);
    let pointer = statement.place_of(1, 15).point_at("no");
    assert_eq!(pointer, "s:1:19: no\n 1 | :param a => ['é', x]\n   |                   ^");
}

#[test]
fn a_flawed_script_is_refused_whole() {
    let doubling = ":param a => 1\n".to_owned() + &":param a => [$a, $a]\n".repeat(64);
    for (text, expected) in [
        ("RETURN 1;\nRETURN 'a;", "s:2:8: this string is never closed"),
        ("RETURN 1 /* ;", "s:1:10: this comment"),
        ("RETURN `a``", "s:1:8: this backtick"),
        ("RETURN 1;\n:use neo4j", "s:2:1: there is no command :use"),
        (":begin\nRETURN 1;", "s:1:1: this :begin has no :commit"),
        (":begin\n:begin", "s:2:1: a transaction is open"),
        (":begin RETURN 1;", "s:1:8: :begin takes nothing"),
        (":commit", "s:1:1: there is no transaction"),
        (":begin\nMATCH (n) SET n:A\n:commit", "s:2:18: a `;` is missing"),
        (":begin\nCREATE ();\nDROP INDEX a;\n:commit", "s:3:1: a transaction cannot hold both"),
        (":begin\nDROP INDEX a;\n:rollback", "s:3:1: schema commands cannot"),
        (":param a", "s:1:1: expected `:param name"),
        (":param a => [1,\nRETURN 1;", "s:1:1: expected `:param name"),
        (":param a => date({timezone: 'UTC'})", "s:1:13: date() would give another value"),
        (":param a => [randomUUID()]", "s:1:14: randomUUID() would give another value"),
        ("BEGIN\nCREATE ();\nCOMMIT", "s:1:1: BEGIN and COMMIT"),
        (&doubling, "too long to send"),
    ] {
        let error = read(text).err().unwrap_or_else(|| panic!("{text}"));
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn any_script_has_the_same_places_in_sections_of_any_size() {
    const PARTS: [&str; 20] = [
        ":",
        ":param ",
        "\n:begin\n",
        "\n:commit\n",
        "a",
        "$a",
        "$",
        "=>",
        "{",
        "}",
        "(",
        ")",
        ",",
        ";",
        "\n",
        "'é'",
        "\\",
        "`",
        "/*",
        "é",
    ];
    for seed in 0..20_000 {
        let mut rng = StdRng::seed_from_u64(seed);
        let start = [":param a => é\n", ":param {a:", ""][seed as usize % 3];
        let text: String =
            [start].into_iter().chain((0..seed % 10).map(|_| *PARTS.choose(&mut rng).unwrap())).collect();
        let places = |transactions: Vec<Transaction>| {
            let statements = transactions.into_iter().flat_map(|transaction| transaction.statements);
            let shown = statements
                .map(|it| [1, 2, 4, 9, 19].map(|column| it.place_of(1, column).point_at(&it.text())));
            Vec::from_iter(shown)
        };
        let whole = read_in_sections(&text, SECTION_BYTES).map(places);
        assert_eq!(read(&text).map(places), whole, "seed {seed}: {text:?}");
    }
}
