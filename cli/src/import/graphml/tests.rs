//! From the bytes of a document to the nodes and edges that would be sent.

use clap::Parser;
use serde_json::{Value, json};

use super::*;

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    options: Options,
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Value, String> {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("g.graphml");
    std::fs::write(&path, bytes).unwrap();
    let options = Flags::try_parse_from(["graphml", path.to_str().unwrap()]).unwrap().options;
    Document::survey(&options).and_then(|it| graph::checked_rows(&it)).map_err(|error| format!("{error:#}"))
}

fn document(keys: &str, graph: &str) -> String {
    format!(
        "<graphml xmlns=\"http://graphml.graphdrawing.org/xmlns\">{keys}\n<graph>\n{graph}</graph></graphml>"
    )
}

#[test]
fn labels_are_read_as_neo4j_writes_them() {
    let keys = r#"<key id="born" for="node" attr.name="born" attr.type="long"/>
        <key id="roles" for="edge" attr.name="roles" attr.type="string" attr.list="string"/>"#;
    let graph = r#"<node id="n0" labels=":Person:Actor"><data key="labels">:Person:Actor</data><data key="born">1964</data></node>
        <node id="n1"><data key="title"> 7 </data></node>
        <edge id="e0" source="n0" target="n1" label="IN"><data key="label">IN</data><data key="roles">["a;b"]</data></edge>"#;
    let expected =
        json!([["Actor:Person", {"born": 1964}], ["", {"title": " 7 "}], ["n0 IN n1", {"roles": ["a;b"]}]]);
    assert_eq!(read(document(keys, graph)), Ok(expected));
}

#[test]
fn labels_are_read_as_tinkerpop_writes_them() {
    let keys = r#"<key id="labelV" for="node" attr.name="labelV" attr.type="string"/>
        <key id="labelE" for="edge" attr.name="labelE" attr.type="string"/>
        <key id="label" for="all" attr.name="label" attr.type="string"/>
        <key id="w" for="edge" attr.name="weight" attr.type="double"><default>1</default></key>"#;
    let graph = r#"<edge id="7" source="1" target="2"><data key="label">old</data><data key="labelE">knows</data></edge>
        <node id="1"><data key="labelV">person</data><data key="label">Al</data></node><node id="2"/>
        <edge source="2" target="2"><data key="w">0.5</data></edge>"#;
    let expected = json!([
        ["person", {"label": "Al", "id": 1}],
        ["", {"id": 2}],
        ["1 knows 2", {"label": "old", "weight": 1.0}],
        ["2 RELATED 2", {"weight": 0.5}],
    ]);
    assert_eq!(read(document(keys, graph)), Ok(expected));
}

#[test]
fn text_is_read_however_it_was_saved() {
    let text =
        document("", "<node id='007'><data key='p'>é &lt;&#x26;<![CDATA[<b>]]><!-- no -->\n!</data></node>");
    let expected = Ok(json!([["", {"p": "é <&<b>\n!", "id": "007"}]]));
    assert_eq!(read(text.replace('\n', "\r\n")), expected);
    assert_eq!(
        read(Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes))),
        expected
    );
    let declared = format!("<?xml version='1.0' encoding='ISO-8859-1'?>{text}");
    assert_eq!(read(encoding_rs::WINDOWS_1252.encode(&declared).0), expected);
    assert_eq!(read(encoding_rs::WINDOWS_1252.encode(&text).0), expected);
    let error =
        read([&b"\xef\xbb\xbf"[..], &encoding_rs::WINDOWS_1252.encode(&text).0].concat()).unwrap_err();
    assert!(error.contains("line 3") && error.contains("byte-order mark"), "{error}");
}

#[test]
fn an_error_names_the_place() {
    let key = r#"<key id="d0" for="node" attr.name="age" attr.type="int"/>"#;
    for (text, expected) in [
        (document(key, "<node id='a'><data key='d0'>old</data></node>"), "line 3, key `age`: `old`"),
        (document(key, "<node id='a'><data key='d0'>1</data><data key='d0'>2</data></node>"), "given twice"),
        (document("", "<node id='a'/>\n<node id='a'/>"), "line 4, attribute `id`"),
        (document("", "<node id='a'/>\n<edge source='a' target='b'/>"), "line 4, attribute `target`"),
        (document("", "<hyperedge/>"), "line 3: a relationship joins two nodes"),
        (document("", "<node id='a'><data key='p'>&mine;</data></node>"), "the entity `mine`"),
        (document("", "<node id='a'></edge>"), "line 3: this is not well-formed XML"),
        (document("", "<node id='a'/>").replace("</graph></graphml>", ""), "cut short"),
        ("<gexf/>".to_owned(), "not <graphml>"),
        ("id,name".to_owned(), "not GraphML"),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.contains("g.graphml: ") && error.contains(expected), "{error}");
    }
}

#[test]
fn what_other_programs_make_of_a_document_is_understood() {
    let keys = r#"<key id="labelV" for="node"/><key id="code" for="edge" attr.type="long"/>
        <key id="d" for="node" attr.name="day" ns1:type="date"/>"#;
    let graph = r#"<node id="n0"><data key="labelV">Person:Actor</data><data key="code">007</data></node>
        <node id="n1"><data key="labelV">Film</data><data key="d">2020-04-13</data></node>"#;
    let text = document(keys, graph).replace("<graphml ", "<graphml xmlns:ns1='urn:yoredb:graphml' ");
    let expected = json!([
        ["Actor:Person", {"code": "007", "id": "n0"}],
        ["Film", {"day": {"date": "2020-04-13"}, "id": "n1"}],
    ]);
    assert_eq!(read(&text), Ok(expected));
    // Labels are sorted, so this is one.
    assert_eq!(read(text.replace("n1", "m1")).unwrap()[0][0], "Person:Actor");
}
