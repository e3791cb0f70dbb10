//! Too many connections, and clients that stall.

use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::running;
use crate::bolt::TORRENT;
use crate::bolt::connection::{Connection, HELLO, Reply, serve};
use crate::cluster::testbed::poll_until;
use crate::database::{Database, raw, refusal};

#[tokio::test]
async fn past_the_limit_a_connection_is_told_so_and_probes_still_pass() {
    let (database, address) = serve(&["--max-connections", "2"]).await;
    let (mut first, mut second) = (database.client(), database.client());
    for client in [&mut first, &mut second] {
        client.query("RETURN 1").await.unwrap();
    }
    assert!(refusal(database.client().query("RETURN 1").await, "Overloaded").contains("--max-connections"));
    database.client().get_text("/health/ready").await.unwrap();
    drop(second);
    poll_until("there is room", async || database.client().query("RETURN 1").await.is_ok()).await;

    let _held = [Connection::open(&address).await, Connection::open(&address).await];
    let reply = Connection::offering(&address, 5, 4).await.0.send(HELLO, json!([{}])).reply().await;
    assert!(
        matches!(&reply, Reply::Failure(_, message) if message.contains("--max-connections")),
        "{reply:?}"
    );
}

#[tokio::test]
async fn a_client_that_stalls_is_let_go_with_all_that_it_holds() {
    let database = Database::start(1, &["--client-timeout", "2s", "--query-timeout", "1h"]).await;
    let (url, mut client) = (database.server.url(), database.client());
    let head =
        "POST /v1/query HTTP/1.1\r\nContent-Type: application/json\r\nAccept: application/x-ndjson\r\n";
    let body = json!({"query": TORRENT}).to_string();
    let whole = format!("{head}Content-Length: {}\r\n\r\n{body}", body.len());

    let never_reading = async {
        let mut socket = TcpStream::connect(url.trim_start_matches("http://")).await.unwrap();
        socket.write_all(whole.as_bytes()).await.unwrap();
        running(&mut client, "UNWIND", 1).await;
        running(&mut client, "UNWIND", 0).await;
    };
    let (silent, in_head, in_body, ()) =
        tokio::join!(raw(url, ""), raw(url, head), raw(url, &whole[..whole.len() - 1]), never_reading);
    assert!(!silent.contains("200") && !in_head.contains("200"));
    assert!(in_body.contains("--client-timeout"), "{in_body}");
}
