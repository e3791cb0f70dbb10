//! The driver against a scripted socket.

use std::io::{Read, Write};
use std::net::TcpListener;

use super::*;
use crate::client::{Client, Query};

const ONE: (u16, &str) = (200, r#"{"columns":["n"],"rows":[[1]]}"#);
const STALL: Duration = Duration::from_millis(300);

struct Any;

impl Statement for Any {
    fn query(&self) -> Query {
        Query::new("RETURN 1")
    }
}

/// Answers one connection in turn, each answer in two pieces and the first after `STALL`.
fn scripted(replies: Vec<(u16, &'static str)>) -> Driver<Http> {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let client = Client::new(&listener.local_addr().unwrap().to_string()).unwrap();
    std::thread::spawn(move || {
        let mut socket = listener.accept().unwrap().0;
        socket.set_nodelay(true).unwrap();
        for (number, (status, body)) in replies.into_iter().enumerate() {
            Read::bytes(&socket).find(|byte| *byte.as_ref().unwrap() == b'}');
            std::thread::sleep(STALL * u32::from(number == 0));
            let head = format!("HTTP/1.1 {status} \r\nContent-Length: {}\r\n\r\n", body.len());
            [&*head, body].iter().for_each(|piece| socket.write_all(piece.as_bytes()).unwrap());
        }
    });
    Driver::new(Http::new(&client), Vec::new())
}

async fn ask(replies: Vec<(u16, &'static str)>, count: usize, rate: Option<f64>) -> Result<Run> {
    let (load, statements) =
        (Load { caption: None, clients: 1, rate }, Vec::from_iter((0..count).map(|_| Any)));
    let is_one = |_: &_, answer: crate::client::Answer| {
        answer.single().filter(|it| **it == 1).map(drop).context("not 1")
    };
    scripted(replies).ask(load, &statements, async { Ok(()) }, is_one).await
}

#[tokio::test]
async fn at_a_fixed_rate_a_stall_counts_for_every_request_that_it_holds_up() {
    // All ten are due within 10 ms, so even the quickest has waited for nearly all of the stall.
    let run = ask(vec![ONE; 10], 10, Some(1000.0)).await.unwrap();
    assert!(Duration::from_nanos(run.latencies_ns.min()) > STALL * 9 / 10);
}

#[tokio::test]
async fn at_a_fixed_rate_no_request_is_early() {
    assert!(ask(vec![ONE; 3], 3, Some(4.0)).await.unwrap().elapsed >= Duration::from_millis(500));
}

#[tokio::test]
async fn a_conflict_is_counted_and_any_other_failure_ends_the_run() {
    let conflict = (409, r#"{"error":{"code":"Conflict","message":""}}"#);
    assert_eq!(ask(vec![conflict, conflict, ONE], 1, None).await.unwrap().conflicts, 2);

    let violation = (409, r#"{"error":{"code":"ConstraintViolation","message":""}}"#);
    let two = (200, r#"{"columns":["n"],"rows":[[2]]}"#);
    for (reply, complaint) in [(violation, "ConstraintViolation"), (two, "not 1"), ((502, "<html>"), "502")] {
        let error = format!("{:#}", ask(vec![reply], 1, None).await.err().unwrap());
        assert!(error.contains("RETURN 1") && error.contains(complaint), "{error}");
    }
}
