//! From the bytes of a file and the flags to the events that would be sent.

use std::io::Write;

use clap::Parser;
use serde_json::{Value, json};

use super::batch::Batches;
use super::order::{Event, Sorter};
use super::*;

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    options: Options,
}

fn read(bytes: impl AsRef<[u8]>, flags: &[&str]) -> Result<EventLog> {
    let dir = tempfile::tempdir()?;
    let path = dir.path().join("log.csv");
    std::fs::write(&path, bytes)?;
    let usual = ["events", path.to_str().unwrap(), "--from", "a", "--to", "b", "--time", "t"];
    EventLog::read(&Flags::try_parse_from(usual.iter().chain(flags))?.options)
}

fn events(bytes: impl AsRef<[u8]>, flags: &[&str]) -> Value {
    let log = read(bytes, flags).unwrap();
    log.events.read().unwrap().map(|event| json!(log.wire(&event.unwrap()))).collect()
}

fn one_column(name: &str, cells: &[&str]) -> String {
    let (header, start) = if name == "t" { ("a;b", "1;2") } else { ("a;b;t", "1;2;5") };
    cells.iter().fold(format!("{header};{name}\n"), |text, cell| format!("{text}{start};{cell}\n"))
}

#[test]
fn files_as_people_save_them_give_the_same_events() {
    let clean = "a,b,t\n#é,y,20\nx,y,10\n";
    let expected = json!([
        {"time": "1970-01-01T00:00:10.000000Z", "from": "x", "to": "y"},
        {"time": "1970-01-01T00:00:20.000000Z", "from": "#é", "to": "y"},
    ]);
    for text in [
        clean,
        "\u{feff}a,b,t\r\n#é,y,20\r\nx,y,10",
        "a|b|t\r#é|y|20\rx|y|10\r",
        "My log;;\n\n A ; B ;T;\n\"#é\" ; y;\"20\";\n;;;\nx;y;10\n",
        "% by \"me\n# a b t\n#é   y\t20 \n  x y 10\n# that is the end\n",
        "a\tb\tt\tunused\n#é\ty\t20\t\nx\ty\t10\t\n",
    ] {
        assert_eq!(events(text, &[]), expected, "{text:?}");
    }
    assert_eq!(events("% two words\n#é y 20\nx y 10\n", &["--columns", "a,b,t"]), expected);
    assert_eq!(events(b"a:b:t\n#\xe9:y:20\nx:y:10", &["--encoding", "latin1", "--delimiter", ":"]), expected);
    let utf16: Vec<u8> = format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_be_bytes).collect();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&utf16).unwrap();
    assert_eq!(events(gzip.finish().unwrap(), &[]), expected);
}

#[test]
fn a_column_gets_one_type() {
    for (cells, expected) in [
        (["1", "-2"], json!([1, -2])),
        (["1", ""], json!([1, null])),
        (["1", "2.5e1"], json!([1.0, 25.0])),
        (["1,5", "2"], json!([1.5, 2.0])),
        (["1,500", "2"], json!(["1,500", "2"])),
        (["1.500", "2"], json!(["1.500", "2"])),
        (["TRUE", "false"], json!([true, false])),
        (["007", "8"], json!(["007", "8"])),
        (["+65", "NaN"], json!(["+65", "NaN"])),
        (["9223372036854775808", "1"], json!(["9223372036854775808", "1"])),
        (["9007199254740993", "0.5"], json!(["9007199254740993", "0.5"])),
        (["\"x;\"\"\ny\"", "5\" nail"], json!(["x;\"\ny", "5\" nail"])),
    ] {
        let events = events(one_column("p", &cells), &[]);
        assert_eq!(json!([events[0]["properties"]["p"], events[1]["properties"]["p"]]), expected);
    }
    assert_eq!(events("a,b,t\n1,2.0,5", &[])[0]["to"], json!(2));
    assert_eq!(events("a,b,t\n1,007,5", &[])[0]["from"], json!("1"));
}

#[test]
fn reads_times_exactly() {
    let time = |cells: &[&str], flags: &[&str]| events(one_column("t", cells), flags)[0]["time"].clone();
    for cell in ["1586773800.000001", "1586773800000.001", "1586773800000001", "1586773800000001999"] {
        assert_eq!(time(&[cell], &[]), "2020-04-13T10:30:00.000001Z", "{cell}");
    }
    for cell in [
        "1.586773800e+09",
        "2020-04-13T12:30:00+02:00",
        "2020-04-13 10:30",
        "2020-04-13 10:30:00 UTC",
        "2020-04-13 05:30:00 -0500",
        "2020/4/13 10:30:00",
        "13.04.2020 10:30",
        "4/13/2020 10:30:00 AM",
        "April 13, 2020 12:30 PM +02:00",
        "13/Apr/2020:10:30:00 +0000",
        "Mon, 13 Apr 2020 10:30:00 GMT",
    ] {
        assert_eq!(time(&[cell], &[]), "2020-04-13T10:30:00.000000Z", "{cell}");
    }
    assert_eq!(time(&["03/04/2020", "13/04/2020"], &[]), "2020-04-03T00:00:00.000000Z");
    assert_eq!(time(&["03/04/2020"], &["--time-format", "%m/%d/%Y"]), "2020-03-04T00:00:00.000000Z");
    assert_eq!(time(&["1500"], &["--time-unit", "ms"]), "1970-01-01T00:00:01.500000Z");
}

#[test]
fn an_error_names_the_place_and_the_cure() {
    let cases: [(&[u8], &str, &str); 17] = [
        (b"a,b,t\n1,2,43924.4375", "row 2, column `t`", "spreadsheet"),
        (b"a,b,t\n1,1.23457E+11,5", "row 2, column `b`", "--text-ids"),
        (b"a,b,t\n\xc3\xa9,2,3\n\xe9,2,3", "row 3", "--encoding"),
        (b"a,b,t\n\"x\ny\",2,3\n\n1,2", "row 5, column `t`", "found 2"),
        (b"a,b,t\n1,2,3,4", "row 2, column 4", "found 4"),
        (b"a,b,t,p\n1,2,3,\"x\n1,2,4,y", "row 2, column 4", "never closed"),
        (b"a,b,t,p\n1,2,3,\"x\n1,2,4,\"y\"", "row 2, column 4", "closing quote"),
        (b"a,b,t\n1,,3", "row 2, column `b`", "missing"),
        (b"a,b,t\n1,2,3\n# 1,2,3", "row 3, column `a`", "comment or data"),
        (b"1,2,3\na,b,t\n1,2,3", "row 1", "header is in row 2"),
        (b"1 2 3", "row 1", "--columns"),
        (b"a,b,t\n1,2,03/04/2020", "row 2, column `t`", "--time-format '%d/%m/%Y'"),
        (b"a,b,t\n1,2,13/04/20", "row 2, column `t`", "--time-format"),
        (b"a,b,t\n1,2,13/04/2020\n1,2,04/14/2020", "row 3, column `t`", "--time-format"),
        (b"a,b,t\n1,2,20200403", "row 2, column `t`", "--time-format '%Y%m%d'"),
        (b"a,b,t\n1,2,1586773800\n1,2,1586773800000", "row 3, column `t`", "--time-unit"),
        (b"a,b,t\n1,2,1.58677E+09", "row 2, column `t`", "not a valid time"),
    ];
    for (bytes, place, cure) in cases {
        let error = format!("{:#}", read(bytes, &[]).err().expect(cure));
        assert!(error.contains(&format!("log.csv: {place}")) && error.contains(cure), "{error}");
    }
    let error = read("a,b,t,u\n1,2,5,5", &["--until", "u"]).err().unwrap().to_string();
    assert!(error.contains("row 2, column `u`: the end"), "{error}");
    let log = read("a,b,t,u\n1,2,5,\n1,2,5,9", &["--until", "u"]).unwrap();
    assert!(log.check_not_after(9_000_000).is_ok());
    assert!(log.check_not_after(8_999_999).unwrap_err().to_string().contains("row 3, column `u`"));
}

#[test]
fn a_batch_holds_all_that_happens_in_its_stretch_of_time() {
    let log = read(one_column("t", &["1", "2", "2", "2", "4", "6"]), &[]).unwrap();
    let end = |second: i64| json!({"time": format!("1970-01-01T00:00:0{second}Z"), "id": second});
    let mut batches = Batches::new(&log, log.events.read().unwrap(), 2);
    let mut next = |deferred| {
        batches.defer(deferred).unwrap();
        batches.next().unwrap().map(|batch| (batch.events.len(), batch.ends))
    };
    assert_eq!(next(vec![]), Some((4, vec![])));
    assert_eq!(next(vec![end(9), end(4), end(3), end(7)]), Some((1, vec![end(3), end(4)])));
    assert_eq!(next(vec![end(5)]), Some((1, vec![end(5)])));
    assert_eq!(next(vec![]), Some((0, vec![end(7), end(9)])));
    assert_eq!(next(vec![]), None);
}

#[test]
fn json_lines_keep_the_types_that_they_have() {
    let text = "\u{feff}{\"t\": \"2020-04-13 10:30\", \"a\": 1, \"b\": 2, \"p\": \"7\", \"q\": 1, \"gone\": null}\r\n\r\n\
                // a comment\r\n\
                {\"b\": 1, \"a\": 3, \"t\": \"13 Apr 2019\", \"q\": 1.5, \"user\": {\"tags\": [\"x\", 2]}}";
    let expected = json!([
        {"time": "2019-04-13T00:00:00.000000Z", "from": 3, "to": 1, "properties": {"q": 1.5, "user.tags": ["x", 2]}},
        {"time": "2020-04-13T10:30:00.000000Z", "from": 1, "to": 2, "properties": {"p": "7", "q": 1.0}},
    ]);
    assert_eq!(events(text, &[]), expected);
    let exact = events(r#"{"a": "1", "b": 2, "t": 1586773800.000001}"#, &[]);
    assert_eq!(exact, json!([{"time": "2020-04-13T10:30:00.000001Z", "from": "1", "to": "2"}]));

    for (line, problem) in [
        (r#"{"a": 1, "b": 2, "t": 5"#, "row 2: it is not one JSON object"),
        (r#"{"a": 1, "t": 5}"#, "row 2, column `b`: the id is missing"),
        (r#"{"a": 1, "a": 2, "b": 2, "t": 5}"#, "row 2, column `a`: the object has this key twice"),
        (r#"{"a": 1, "b": 2, "t": 5, "p": 18446744073709551616}"#, "beyond 64 bits"),
        (r#"{"a": 1, "b": 2, "t": 5, "p": [{"x": 1}]}"#, "row 2, column `p`"),
    ] {
        let error = format!(
            "{:#}",
            read(format!("{{\"a\": 1, \"b\": 2, \"t\": 4}}\n{line}"), &[]).err().expect(line)
        );
        assert!(error.contains(problem), "{error}");
    }
    assert!(format!("{:#}", read("[\n  {\"a\": 1}\n]", &[]).err().unwrap()).contains("not JSON Lines"));
}

#[test]
fn events_that_do_not_fit_in_memory_come_out_in_order() {
    let mut events = Vec::from_iter((0..500).map(|row| Event {
        time: (row as i64 * 37) % 101,
        row,
        until: None,
        cells: vec![format!("line\n{row}")],
    }));
    let mut sorter = Sorter::new(5_000);
    events.iter().for_each(|event| sorter.add(event.clone()).unwrap());
    let sorted = sorter.finish();
    events.sort_by_key(|event| event.time);
    for _pass in 0..2 {
        assert!(sorted.read().unwrap().map(Result::unwrap).eq(events.iter().cloned()));
    }
}

#[test]
fn the_last_day_of_the_calendar_is_no_end() {
    let open =
        events("a,b,t,u\n1,2,2020-01-01,9999-12-31\n1,2,2020-01-02,12/31/9999 23:59:59", &["--until", "u"]);
    assert_eq!(
        [&open[0]["until"], &open[1]["until"], &open[1]["to"]],
        [&Value::Null, &Value::Null, &json!(2)]
    );
}
