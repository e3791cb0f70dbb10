//! From the bytes of files and the flags to the nodes and edges that would be sent.

use clap::Parser;
use serde_json::{Value, json};

use super::*;

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    options: Options,
}

/// In `flags`, `@` stands for the folder of the files, which are called `0.csv`, `1.csv` and so on.
fn read_files(files: &[&[u8]], flags: &str) -> Result<Value, String> {
    let dir = tempfile::tempdir().unwrap();
    for (number, bytes) in files.iter().enumerate() {
        std::fs::write(dir.path().join(format!("{number}.csv")), bytes).unwrap();
    }
    let flags = flags.split(' ').map(|flag| flag.replace('@', &format!("{}/", dir.path().display())));
    let options = Flags::try_parse_from(["csv".to_owned()].into_iter().chain(flags)).unwrap().options;
    Sheets::read(&options)
        .and_then(|sheets| graph::checked_rows(&sheets))
        .map_err(|error| format!("{error:#}"))
}

fn nodes(text: impl AsRef<[u8]>, flags: &str) -> Result<Value, String> {
    read_files(&[text.as_ref()], format!("--nodes @0.csv {flags}").trim_end())
}

fn both(nodes: &str, edges: &str) -> Result<Value, String> {
    read_files(&[nodes.as_bytes(), edges.as_bytes()], "--nodes @0.csv --relationships @1.csv")
}

/// The values that these cells of one column give.
fn column(heading: &str, cells: &[&str], flags: &str) -> Result<Value, String> {
    let rows = cells.iter().enumerate().map(|(id, cell)| format!("{id}\t{cell}\n"));
    let rows = nodes(format!("id\t{heading}\n{}", String::from_iter(rows)), flags)?;
    Ok(rows.as_array().unwrap().iter().map(|row| row[1]["p"].clone()).collect())
}

#[test]
fn the_three_kinds_of_header_give_the_same_graph() {
    let expected = json!([["A:B", {"id": 1, "n": 5}], ["A", {"id": 2}], ["1 KNOWS 2", {"w": 0.5}]]);
    for (nodes, edges) in [
        (
            "id:ID(P),:LABEL,n:int,:IGNORE,:IGNORE\n1,A;B,5,x,y\n2,A,,,",
            ":START_ID(P),:END_ID(P),:TYPE,w:float\n1,2,KNOWS,0.5",
        ),
        ("id : id,:label,:Label,n:Long\n1,A,B,5\n2,A,,", ":start id|:End_Id|:type|w\n1|2|KNOWS|0.5"),
        ("~id,~label,n:Int(single)\n1,B;A,5\n2,A,", "~from,~to,~label,w:Double\n1,2,KNOWS,0.5"),
        (" ID ,Labels,n\n1,A;B,5\n2.0,A,", "Source,Target,Type,w\n1,2,KNOWS,0.5"),
        ("id labels n\n1 A;B 5\n2 A \"\"", "# From Node Id\tTo Node Id\ttype\tw\n1\t2\tKNOWS\t0.5"),
    ] {
        assert_eq!(both(nodes, edges), Ok(expected.clone()), "{nodes}");
    }
}

#[test]
fn flags_name_what_the_files_do_not() {
    let files: [&[u8]; 4] = [b"no,type", b"7,x", b"8,y", b"5 7 8"];
    let flags = "--nodes A:B=@0.csv,@1.csv,@2.csv --id no --relationships MET=@3.csv --relationship-columns t,i,j --from i --to j";
    let expected =
        json!([["A:B", {"no": 7, "type": "x"}], ["A:B", {"no": 8, "type": "y"}], ["7 MET 8", {"t": 5}]]);
    assert_eq!(read_files(&files, flags), Ok(expected));
    assert_eq!(
        nodes("id,zip\n1,2000", "--text-ids --text-columns zip --label L"),
        Ok(json!([["L", {"id": "1", "zip": "2000"}]]))
    );
    assert_eq!(nodes("id\n1", "--text-columns id"), Ok(json!([["", {"id": "1"}]])));
    assert!(nodes("id,number\n1,2", "--id nubmer").unwrap_err().contains("--id names `nubmer`"));
}

#[test]
fn the_ids_of_a_space_have_one_type_in_all_files() {
    let files: [&[u8]; 3] = [b"k:ID(A)\n7", b"k:ID(A)\n007", b"k:ID(B)\n7"];
    let expected = json!([["", {"k": "7"}], ["", {"k": "007"}], ["", {"k": 7}]]);
    assert_eq!(read_files(&files, "--nodes @0.csv @1.csv --nodes @2.csv"), Ok(expected));
}

#[test]
fn files_as_people_save_them_give_the_same_nodes() {
    let clean = "id,name,height,born\n1,\"Zoë, \"\"Z\"\"\nB\",1.5,2020-04-13\n2,Al,,2020-04-03\n";
    let expected = json!([
        ["", {"id": 1, "name": "Zoë, \"Z\"\nB", "height": 1.5, "born": {"date": "2020-04-13"}}],
        ["", {"id": 2, "name": "Al", "born": {"date": "2020-04-03"}}],
    ]);
    for text in [
        clean,
        &format!("\u{feff}{}\u{1a}", clean.replace('\n', "\r\n")),
        &clean.replace('\n', "\r"),
        &format!("The id of each person\n\n# id, and more\n{clean},,,\n# the end\n"),
        "sep=;\nid;name;height;born;\n1;\"Zoë, \"\"Z\"\"\nB\";1,5;13.04.2020;\n;;;;\n2; Al ;\"\";03.04.2020;\n",
        "id|name|height|born\n1|\"Zoë, \"\"Z\"\"\nB\"|1,5|April 13, 2020\n2|Al||3 Apr 2020",
    ] {
        assert_eq!(nodes(text, ""), Ok(expected.clone()), "{text:?}");
    }
    let utf16 = Vec::from_iter(clean.encode_utf16().flat_map(u16::to_le_bytes));
    assert_eq!(nodes(utf16, ""), Ok(expected.clone()));
    assert_eq!(nodes(encoding_rs::WINDOWS_1252.encode(clean).0, "--encoding cp1252"), Ok(expected));
}

#[test]
fn a_code_page_is_told_by_the_text_or_else_asked_for() {
    let saved = |encoding, names: &str| {
        let text = String::from_iter(names.split(',').enumerate().map(|(id, name)| format!("{id},{name}\n")));
        let encoding = crate::import::source::encoding(encoding).unwrap();
        (format!("id,name\n{text}"), encoding.encode(&format!("id,name\n{text}")).0.into_owned())
    };
    for (encoding, names) in [
        ("windows-1252", "José"),
        ("windows-1252", "Zoë"),
        ("windows-1252", &["£5"; 20].join(",")),
        ("windows-1252", "Müller,Straße"),
        ("windows-1252", "São Paulo,Köln,Málaga,Besançon,Århus"),
        ("windows-1252", "5 €,“quoted” – it’s"),
        (
            "windows-1250",
            "Łódź,Gdańsk,Wrocław,Białystok,Częstochowa,Świętochłowice,Żółkiewka,Poznań,Toruń,Elbląg",
        ),
        ("windows-1251", "Москва,Санкт-Петербург,Казань"),
        ("gbk", "金枫酒业,浦发银行,中国石油,贵州茅台"),
        ("shift_jis", "東京タワー,さくら銀行,やまだ商店"),
    ] {
        let (clean, legacy) = saved(encoding, names);
        assert_eq!(nodes(legacy, ""), Ok(nodes(clean, "").unwrap()), "{names}");
    }
    let error = nodes(saved("windows-1251", "Москва").1, "").unwrap_err();
    assert!(error.contains("`Москва`") && error.contains("--encoding windows-1251"), "{error}");
    let joined = [saved("windows-1252", "José,Zoë").1, "7,René\n".into()].concat();
    assert!(nodes(joined, "").unwrap_err().contains("row 2: the text is not UTF-8"));
}

#[test]
fn a_character_or_a_line_end_may_lie_across_two_pieces_of_a_file() {
    for padding in 65_520..65_530 {
        let long = "x".repeat(padding);
        let rows = nodes(format!("id,p\r\n1,\"{long}é\r\né\"\r\n2,y\r\n"), "").unwrap();
        assert!(
            rows == json!([["", {"id": 1, "p": format!("{long}é\né")}], ["", {"id": 2, "p": "y"}]]),
            "{padding}"
        );
    }
}

#[test]
fn a_column_gets_one_type() {
    let datetime = |text: &str| json!({"datetime": text});
    for (cells, flags, expected) in [
        (["007", "8"], "", json!(["007", "8"])),
        (["20200403", "20200404"], "", json!([20200403, 20200404])),
        (["1,250.5", "2"], "", json!([1250.5, 2.0])),
        (["1.250,5", "2"], "", json!([1250.5, 2.0])),
        (["1,500", "2"], "", json!(["1,500", "2"])),
        (["1,500", "2"], "--decimal-mark point", json!([1500, 2])),
        (["1,500", "2"], "--decimal-mark comma", json!([1.5, 2.0])),
        (["1,5", "2.5"], "", json!(["1,5", "2.5"])),
        (["2020-04-13", "soon"], "", json!(["2020-04-13", "soon"])),
        (["03/04/2020", ""], "--date-order month-first", json!([{"date": "2020-03-04"}, null])),
        (["3/4/20", ""], "--time-format %d/%m/%y", json!([{"date": "2020-04-03"}, null])),
        (
            ["2020-04-13", "4/13/2020 1:30 PM +02:00"],
            "",
            json!([datetime("2020-04-13T00:00:00.000000Z"), datetime("2020-04-13T13:30:00.000000+02:00")]),
        ),
    ] {
        assert_eq!(column("p", &cells, flags), Ok(expected), "{cells:?}");
    }
}

#[test]
fn a_declared_type_is_obeyed() {
    for (heading, cell, expected) in [
        ("p:string", "7", json!("7")),
        ("p:int", "007", json!(7)),
        ("p:double", "2", json!(2.0)),
        ("p:double", "0,25", json!(0.25)),
        ("p:double", "1,250.25", json!(1250.25)),
        ("p:float", "-Infinity", json!({"double": "-Infinity"})),
        ("p:long[]", "1;2", json!([1, 2])),
        ("p:String[]", r"a\;b;c", json!(["a;b", "c"])),
        ("p:date[]", "2020-04-13;2020-04-14", json!([{"date": "2020-04-13"}, {"date": "2020-04-14"}])),
        ("p:time", "10:30+01:00", json!({"time": "10:30:00+01:00"})),
        ("p:duration", "P1DT-0.5S", json!({"duration": "P1DT-0.5S"})),
        (
            "p:datetime{timezone:Europe/Paris}",
            "2020-01-13 10:30",
            json!({"datetime": "2020-01-13T10:30:00.000000+01:00[Europe/Paris]"}),
        ),
        ("p:string{guarded:true}", "'=1", json!("=1")),
        ("p:string", "'=1", json!("'=1")),
    ] {
        assert_eq!(column(heading, &[cell], ""), Ok(json!([expected])), "{heading}");
    }
    for (heading, cell) in [
        ("p:int", "1.5"),
        ("p:long", "9223372036854775808"),
        ("p:double", "1e999"),
        ("p:double", "1,500"),
        ("p:boolean", "maybe"),
        ("p:date", "2020-04-13T10:30"),
        ("p:localdatetime", "2020-04-13T10:30Z"),
        ("p:duration", "P1X"),
        ("p:json", "[[1]]"),
    ] {
        let error = column(heading, &[cell], "").unwrap_err();
        assert!(error.contains(&format!("0.csv: row 2, column `{heading}`: `{cell}`")), "{error}");
    }
}

#[test]
fn an_error_names_the_place_and_the_cure() {
    const EDGES: &str = "src,dst\n1,1";
    const TIMED: &str = ":ID,:VALID_FROM,:VALID_TO\n1,2020-01-01,2021-01-01\n";
    for (nodes, edges, place, cure) in [
        ("id,d\n1,03/04/2020", EDGES, "0.csv: row 2, column `d`", "--date-order"),
        ("id,d\n1,13/04/2020\n2,04/14/2020", EDGES, "0.csv: row 3, column `d`", "--text-columns"),
        ("id\n1\n\n1", EDGES, "0.csv: row 4, column `id`", "unique"),
        ("id,p\n1,x\n,y", EDGES, "0.csv: row 3, column `id`", "missing"),
        ("id,p\n1,5\nTotal,5", EDGES, "0.csv: row 3, column `id`", "row of totals"),
        ("id,p\n-,kg\n1,5", EDGES, "0.csv: row 2, column `id`", "--text-ids"),
        ("id:long\n1\nx1", EDGES, "0.csv: row 3, column `id:long`", "no integer"),
        ("id\n1.23E+11", EDGES, "0.csv: row 2, column `id`", "--text-ids"),
        ("id,p\n1,x\nid,p\n2,y", EDGES, "0.csv: row 3", "repeats the header"),
        ("name,age\nAl,3", EDGES, "0.csv: row 1", "--id"),
        (":ID,p:point\n1,x", EDGES, "column `p:point`", ":IGNORE"),
        (":ID,p,p:int\n1,x,2", EDGES, "column `p:int`", "same property"),
        (EDGES, EDGES, "0.csv: row 1", "--id"),
        ("id\n1", "src,dst\n1,1\n1,2", "1.csv: row 3, column `dst`", "no node has the id `2`"),
        ("id\n1", "a,b\n1,1", "1.csv: row 1", "--from"),
        (":ID(A)\n1", EDGES, "column `src`", "same space"),
        (&format!("{TIMED}1,2020-12-31,"), EDGES, "0.csv: row 3, column `:ID`", "overlap"),
        (
            &format!("{TIMED}2,2021-01-01,2020-01-01"),
            EDGES,
            "0.csv: row 3, column `:VALID_TO`",
            "does not end after",
        ),
        (TIMED, "src,dst,:VALID_FROM\n1,1,2020-06-01", "1.csv: row 2, column `src`", "not valid"),
    ] {
        let error = both(nodes, edges).unwrap_err();
        assert!(error.contains(place) && error.contains(cure), "{error}");
    }
}

#[test]
fn only_the_header_is_taken_for_the_header() {
    let expected = nodes("id,name,age\n1,Ann,30", "").unwrap();
    for title in ["Sorted by: ID,,", "Sorted by:,ID,", "Node"] {
        assert_eq!(nodes(format!("{title}\nid,name,age\n1,Ann,30"), ""), Ok(expected.clone()), "{title}");
    }
    for parts in [[&b"id,age\n1,30"[..], b"ID,Age\n2,31"], [b"id\n1", b"id\n2"]] {
        assert!(read_files(&parts, "--nodes @0.csv,@1.csv").unwrap_err().contains("repeats the header"));
    }
    let ragged = nodes("id,host,role,\n2,b,node,spare\n3,c,master,", "").unwrap();
    assert_eq!(ragged[1], json!(["", {"id": 3, "host": "c", "role": "master"}]));
    assert_eq!(
        read_files(&[b"a,b\nA,B"], "--relationships @0.csv --from a --to b").unwrap()[0][0],
        "A RELATED B"
    );
    assert_eq!(nodes("ID\nIL", "--node-columns id"), Ok(json!([["", {"id": "ID"}], ["", {"id": "IL"}]])));
    assert_eq!(nodes("id,rdfs:label\n1,Ann", ""), Ok(json!([["", {"id": 1, "rdfs:label": "Ann"}]])));
    assert_eq!(nodes("id:id,kind:label\n1,Ann", ""), Ok(json!([["Ann", {"id": 1}]])));
    assert_eq!(both("id\n1", "src,dst,:TYPE\n1,1,\" \"").unwrap()[1][0], "1 RELATED 1");
}

#[test]
fn a_time_format_leaves_no_room_for_the_other_order() {
    let error = column("p", &["03/04/2020", "04/13/2020"], "--time-format %d/%m/%Y").unwrap_err();
    assert!(error.contains("row 3"), "{error}");
    let read = column("p", &["13/04/2020T10", "03/04/2020"], "--time-format %d/%m/%YT%H").unwrap();
    assert_eq!(read[1], json!({"datetime": "2020-04-03T00:00:00.000000Z"}));
}

#[test]
fn a_row_that_is_left_out_has_no_say_in_the_types() {
    let meaning = |text: &str| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let options = Flags::parse_from(["csv", "--nodes", file.path().to_str().unwrap()]).options;
        Sheets::read(&options).unwrap().facts().pop().unwrap().1
    };
    assert_eq!(meaning("id,age\n--,---\n1,30\n,n/a\nTotal,many"), "age = integer");
    assert!(meaning("id,age\n--,---\nann,30").starts_with("age = text"));
}
