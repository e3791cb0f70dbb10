//! Servers that strangers or web pages could reach.

use std::process::Command;

use yoredb_loadgen::client::Client;
use yoredb_loadgen::server::Server;

use super::{PASSWORD, log_in};
use crate::database::{BINARY, Database, raw, refusal, yoredb};

#[tokio::test]
async fn beyond_loopback_it_starts_only_with_users_or_when_told_to() {
    let dir = tempfile::tempdir().unwrap();
    let (data, file) = (dir.path().join("data"), dir.path().join("password"));
    let start = async |flags: &[&str]| {
        let mut command = Command::new(BINARY);
        let server =
            Server::start(command.args(["serve", "--shards", "1", "--data"]).arg(&data).args(flags)).await?;
        let client = Client::new(&server.url().replace("0.0.0.0", "127.0.0.1"))?;
        anyhow::Ok((server, client))
    };
    let exposed = ["--http", "0.0.0.0:0", "--bolt", "off"];
    let assert_refused = async |flags: &[&str]| {
        let error = start(flags).await.err().expect("it has started").to_string();
        assert!(error.contains("--admin-password-file") && error.contains("--insecure"), "{error}");
    };
    assert_refused(&exposed).await;
    assert_refused(&["--http", "127.0.0.1:0", "--bolt", "0.0.0.0:0"]).await;
    assert!(!data.exists());

    let (server, mut anybody) = start(&[&exposed[..], &["--insecure"]].concat()).await.unwrap();
    anybody.query("CREATE ()").await.unwrap();
    drop(server);
    assert_refused(&exposed).await;

    std::fs::write(&file, format!("{PASSWORD} \n")).unwrap();
    let unclear = start(&[&exposed[..], &["--admin-password-file", file.to_str().unwrap()]].concat()).await;
    assert!(unclear.err().expect("it has started").to_string().contains("no space at either end"));
    std::fs::write(&file, format!("\u{feff}{PASSWORD}\r\n \r\n")).unwrap();
    drop(start(&[&exposed[..], &["--admin-password-file", file.to_str().unwrap()]].concat()).await.unwrap());
    for flags in [&[][..], &["--insecure"]] {
        let (_server, mut anybody) = start(&[&exposed, flags].concat()).await.unwrap();
        refusal(anybody.query("RETURN 1").await, "Unauthenticated");
        assert_eq!(log_in(anybody, "admin").query("MATCH (n) RETURN n").await.unwrap().rows.len(), 1);
    }
}

#[test]
fn a_node_beyond_loopback_needs_credentials_that_are_worth_having() {
    let dir = tempfile::tempdir().unwrap();
    let shard = ["shard", "--data", dir.path().to_str().unwrap(), "--shard", "0", "--http", "127.0.0.1:0"];
    let place = ["--rpc", "0.0.0.0:0", "--advertise", "127.0.0.1:1", "--join", "127.0.0.1:1"];
    for (flags, complaint) in
        [(&[][..], "--cluster-secret-file"), (&["--cluster-secret", "short"], "at least 16")]
    {
        let error = yoredb(&[&shard, &place[..], flags].concat()).unwrap_err();
        assert!(error.contains(complaint), "{error}");
    }
}

#[tokio::test]
async fn a_page_from_another_origin_cannot_use_an_open_server() {
    let database = Database::start(1, &["--allow-host", "graph.example"]).await;
    let url = database.server.url();
    let (own, port) = (url.trim_start_matches("http://"), url.rsplit(':').next().unwrap());
    let status = async |path: &str, host: &str, origin: Option<&str>, media_type: &str| {
        let (body, origin) =
            (r#"{"query": "CREATE ()"}"#, origin.map(|it| format!("Origin: {it}\r\n")).unwrap_or_default());
        let head = format!(
            "POST {path} HTTP/1.1\r\nHost: {host}\r\n{origin}Content-Type: {media_type}\r\nConnection: close"
        );
        raw(url, &format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len())).await[9..12].to_owned()
    };
    let (json, rebound) = ("application/json", format!("page.example:{port}"));
    for (host, origin, expected) in [
        (own, None, "200"),
        (own, Some(url), "200"),
        (&format!("localhost:{port}"), Some(&format!("http://localhost:{port}")), "200"),
        ("graph.example", Some("https://graph.example"), "200"),
        (own, Some("https://graph.example"), "200"),
        (own, Some("https://page.example"), "403"),
        (own, Some("http://127.0.0.1:1"), "403"),
        (own, Some("null"), "403"),
        (&rebound, None, "403"),
        (&rebound, Some(&format!("http://{rebound}")), "403"),
        ("localhost.page.example", None, "403"),
    ] {
        assert_eq!(status("/v1/query", host, origin, json).await, expected, "{host}, from {origin:?}");
    }
    assert_eq!(status("/v1/query", own, None, "text/plain").await, "400");
    assert_eq!(status("/v1/admin/compact", own, Some("https://page.example"), "text/plain").await, "403");
    assert_eq!(database.client().query("MATCH (n) RETURN n").await.unwrap().rows.len(), 5);
}
