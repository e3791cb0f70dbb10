//! The client against a scripted socket.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::mpsc::{Receiver, channel};

use serde_json::json;

use super::*;

/// Accepts a connection for each inner list, and answers its requests in turn. `None` hangs up on a
/// request. The receiver gets the request bodies of a connection once that is closed.
fn scripted(connections: Vec<Vec<Option<(u16, &'static str)>>>) -> (Client, Receiver<Vec<String>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let client = Client::new(&listener.local_addr().unwrap().to_string()).unwrap();
    let (closed, receiver) = channel();
    std::thread::spawn(move || {
        for replies in connections {
            let mut socket = BufReader::new(listener.accept().unwrap().0);
            let mut requests = Vec::new();
            for reply in replies {
                let head = socket.by_ref().lines().map(|line| line.unwrap());
                let length = head
                    .take_while(|line| !line.is_empty())
                    .filter_map(|line| line.strip_prefix("content-length: ")?.parse::<usize>().ok());
                let mut body = vec![0; length.sum()];
                socket.read_exact(&mut body).unwrap();
                requests.push(String::from_utf8(body).unwrap());
                if let Some((status, body)) = reply {
                    let reply = format!("HTTP/1.1 {status} \r\ncontent-length: {}\r\n\r\n{body}", body.len());
                    socket.get_mut().write_all(reply.as_bytes()).unwrap();
                }
            }
            drop(socket);
            closed.send(requests).ok();
        }
    });
    (client, receiver)
}

const ONE: Option<(u16, &str)> = Some((200, r#"{"columns":["n"],"rows":[[1]]}"#));

#[tokio::test]
async fn keeps_its_connection_and_replaces_a_closed_one() {
    let (mut client, closed) = scripted(vec![vec![ONE, ONE], vec![ONE]]);
    client.query("A").await.unwrap();
    client.query(Query::new("B").param("x", 1).as_of(5)).await.unwrap();
    assert_eq!(closed.recv().unwrap(), [r#"{"query":"A"}"#, r#"{"query":"B","params":{"x":1},"asOf":5}"#]);
    // That wait blocked the runtime, so hyper cannot have seen the close.
    assert_eq!(client.query("C").await.unwrap().single(), Some(&json!(1)));
}

#[tokio::test]
async fn an_unanswered_statement_is_not_sent_again_but_a_get_is() {
    let metrics = Some((200, "m{a=\"x y\"} 2\nm 3\nmore 9\n"));
    let (mut client, _closed) = scripted(vec![vec![ONE, None], vec![ONE, None], vec![metrics]]);
    client.query("A").await.unwrap();
    assert!(client.query("CREATE ()").await.unwrap_err().outcome_unknown());
    client.query("B").await.unwrap();
    assert_eq!(client.metric("m").await.unwrap(), Some(5.0));
}

#[tokio::test]
async fn tells_server_errors_from_foreign_answers() {
    let refusal = r#"{"error":{"code":"SyntaxError","message":"no","retryable":false,"line":2,"column":3}}"#;
    let (mut client, _closed) = scripted(vec![vec![Some((400, refusal)), Some((502, "<html>"))]]);
    let error = client.query("A").await.unwrap_err();
    let error = error.server().unwrap();
    assert_eq!(
        (error.status, &*error.code, error.line, error.column),
        (400, "SyntaxError", Some(2), Some(3))
    );
    assert!(matches!(client.query("A").await, Err(Error::Malformed { .. })));
}

#[tokio::test]
async fn a_stream_is_complete_only_with_its_closing_line() {
    let (mut client, _closed) = scripted(vec![
        vec![
            Some((200, "{\"columns\":[\"n\"]}\n[1]\n[2]\n{\"readTime\":\"t\"}\n")),
            Some((200, "{\"columns\":[\"n\"]}\n[1]\n")),
        ],
        vec![Some((200, "{\"columns\":[]}\n{\"error\":{\"code\":\"Timeout\",\"message\":\"\"}}\n"))],
    ]);
    let mut stream = client.query_stream("A").await.unwrap();
    assert_eq!(stream.next_row().await.unwrap(), Some(vec![json!(1)]));
    let rest = stream.finish().await.unwrap();
    assert_eq!((rest.single(), rest.read_time.as_deref()), (Some(&json!(2)), Some("t")));
    let cut = client.query_stream("B").await.unwrap().finish().await;
    assert!(matches!(cut, Err(Error::Interrupted { .. })));
    let failed = client.query_stream("C").await.unwrap().finish().await;
    assert_eq!(failed.unwrap_err().code(), Some("Timeout"));
}

#[test]
fn refuses_urls_that_it_would_misread() {
    for url in ["ftp://localhost", "http://", "localhost:99999", "http://u:p@localhost:1", "a b"] {
        assert!(matches!(Client::new(url), Err(Error::InvalidUrl { .. })), "{url}");
    }
    assert_eq!(Client::new("localhost:1/db/").unwrap().url(), "http://localhost:1/db");
}
