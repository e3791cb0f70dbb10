//! The HTTP API: the shapes of its answers, and what bad requests get.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};
use yoredb_loadgen::client::{Client, Query, format_time, parse_time};

use crate::database::{Database, NO_GC};

/// Sends one request as it is, and returns the status and the body.
fn raw(database: &Database, head: &str, body: &[u8]) -> (u16, Value) {
    let mut socket = TcpStream::connect(database.server.url().trim_start_matches("http://")).unwrap();
    let (line, headers) =
        head.split_once('\n').map_or((head, String::new()), |(a, b)| (a, format!("{b}\r\n")));
    let head = format!("{line} HTTP/1.0\r\n{headers}Content-Length: {}\r\n\r\n", body.len());
    socket.write_all(&[head.as_bytes(), body].concat()).unwrap();
    let mut answer = String::new();
    socket.read_to_string(&mut answer).unwrap();
    (answer[9..12].parse().unwrap(), serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap())
}

const QUERY: &str = "POST /v1/query\nContent-Type: application/json";

async fn refusal(client: &mut Client, query: impl Into<Query>) -> (u16, String) {
    let error = client.query(query).await.unwrap_err();
    let error = error.server().unwrap_or_else(|| panic!("{error}"));
    (error.status, error.code.clone())
}

#[tokio::test]
async fn answers_carry_objects_with_their_periods() {
    let database = Database::start(4, NO_GC).await;
    let mut client = database.client();
    let created = client.query("CREATE p = (:Phone {no: 7})-[:CALLED {s: 1.5}]->() RETURN p").await.unwrap();
    let born = created.commit_time.clone().unwrap();
    assert_eq!((created.stat("nodesCreated"), created.stat("relationshipsCreated")), (2, 1));
    let path = created.single().unwrap();
    let (start, end) = (&path["nodes"][0]["id"], &path["nodes"][1]["id"]);
    let always = json!({"from": null, "to": null});
    assert_eq!(
        path["relationships"],
        json!([{"id": path["relationships"][0]["id"], "type": "CALLED", "start": start, "end": end,
                "properties": {"s": 1.5}, "tt": {"from": born, "to": null}, "vt": always}])
    );

    let changed = client.query("MATCH (p:Phone) SET p.city = 'Oslo'").await.unwrap().commit_time.unwrap();
    let past =
        client.query(Query::new("MATCH (p:Phone) RETURN p, tt(p).to").as_of(born.clone())).await.unwrap();
    let phone = json!({"id": start, "labels": ["Phone"], "properties": {"no": 7},
                       "tt": {"from": born, "to": changed}, "vt": always});
    assert_eq!(past.rows, [[phone, json!(changed)]]);
    assert!(past.commit_time.is_none() && past.stats.is_empty() && past.warnings.is_empty());

    let unchanged = client.query("MATCH (p:Phone) SET p.city = 'Oslo'").await.unwrap();
    assert_eq!(unchanged.commit_time, None);

    let early = client.query("MATCH (p) FOR TT AS OF 1767225600 RETURN p").await.unwrap();
    assert!(early.rows.is_empty() && early.warnings[0].contains(&born), "{early:?}");

    let odd =
        client.query("RETURN 0.0 / 0.0, -1.0 / 0.0, date('2026-03-01'), duration('PT90S')").await.unwrap();
    assert_eq!(odd.rows, [[json!("NaN"), json!("-Infinity"), json!("2026-03-01"), json!("PT1M30S")]]);
}

#[tokio::test]
async fn errors_have_their_status_and_change_nothing() {
    let database = Database::start(4, &["--query-memory", "4MiB"]).await;
    let mut client = database.client();
    client.query("CREATE CONSTRAINT FOR (u:User) REQUIRE u.id IS UNIQUE").await.unwrap();
    let born =
        client.query("CREATE (:User {id: 1})-[:KNOWS]->(:User {id: 2})").await.unwrap().commit_time.unwrap();

    let cases = [
        ("CREATE (:User {id: 3}) RETURN", 400, "SyntaxError"),
        ("CREATE (:User {id: $missing})", 400, "ParameterMissing"),
        ("CREATE (:User {id: 3}), (:User {id: {a: 1}})", 400, "TypeError"),
        ("UNWIND [3, 0] AS n CREATE (:User {id: 9 / n})", 400, "ArithmeticError"),
        ("CREATE (:User {id: 3}), (:User {id: 1.0})", 409, "ConstraintViolation"),
        ("MATCH (u:User {id: 2}) DELETE u", 409, "ConstraintViolation"),
        ("MATCH (u) FOR TT AS OF $born SET u.id = 5", 400, "HistoryIsReadOnly"),
        ("MATCH (u) FOR TT AS OF '2999-01-01' RETURN u", 400, "FutureTime"),
        ("MATCH (u) FOR TT AS OF 'yesterday' RETURN u", 400, "ArgumentError"),
        ("MATCH (u) FOR TT FROM '2021-01-01' TO '2020-01-01' RETURN u", 400, "ArgumentError"),
        ("CREATE CONSTRAINT FOR (u:User) REQUIRE u.id IS UNIQUE", 400, "SchemaError"),
        ("DROP INDEX nothing", 400, "SchemaError"),
        ("UNWIND range(1, 100000000) AS n RETURN collect(n)", 422, "LimitExceeded"),
        ("UNWIND range(1, 100000000) AS n RETURN n", 422, "LimitExceeded"),
        ("UNWIND range(3, 100000000) AS n CREATE (:User {id: n})", 422, "LimitExceeded"),
    ];
    for (query, status, code) in cases {
        let refused = refusal(&mut client, Query::new(query).param("born", born.clone())).await;
        assert_eq!(refused, (status, code.to_owned()), "{query}");
    }
    let endless =
        Query::new("UNWIND range(1, 100000000000) AS n WITH count(n) AS n CREATE ({n: n})").timeout_ms(50);
    assert_eq!(refusal(&mut client, endless).await, (504, "Timeout".to_owned()));

    let error = client.query("MATCH (u)\nRETURN u.id +* 2").await.unwrap_err();
    assert_eq!(error.server().map(|error| (error.line, error.column)), Some((Some(2), Some(14))));
    let versions = client.query("MATCH (u) FOR TT ALL RETURN u.id, tt(u).to ORDER BY u.id").await.unwrap();
    assert_eq!(versions.rows, [[json!(1), json!(null)], [json!(2), json!(null)]]);
}

#[tokio::test]
async fn bad_requests_are_named() {
    let database = Database::start(1, &["--request-size", "4KiB"]).await;
    let deep = format!(r#"{{"query": "RETURN 1", "params": {{"a": {}}}}}"#, "[".repeat(1000));
    let large = json!({"query": format!("RETURN '{}'", "x".repeat(5000))}).to_string();
    let cases: [(&str, &[u8], u16, &str, &str); 16] = [
        (QUERY, b"", 400, "BadRequest", "JSON object"),
        (QUERY, b"[\"RETURN 1\"]", 400, "BadRequest", "JSON object"),
        (QUERY, b"{\"query\":\n \"RETURN 1\",}", 400, "BadRequest", "line 2"),
        (QUERY, b"{}", 400, "BadRequest", "`query`"),
        (QUERY, b"{\"query\": \"\xff\"}", 400, "BadRequest", "column"),
        (QUERY, br#"{"query": "RETURN 1", "asof": 1}"#, 400, "BadRequest", "`asof`"),
        (QUERY, br#"{"query": "RETURN 1", "params": [1]}"#, 400, "BadRequest", "an object"),
        (QUERY, br#"{"query": "RETURN 1", "timeoutMs": -1}"#, 400, "BadRequest", "-1"),
        (
            QUERY,
            br#"{"query": "RETURN $a", "params": {"a": 9223372036854775808}}"#,
            400,
            "BadRequest",
            "64-bit",
        ),
        (QUERY, br#"{"query": "MATCH (n) RETURN n", "asOf": "noon"}"#, 400, "ArgumentError", "noon"),
        (QUERY, deep.as_bytes(), 400, "BadRequest", "recursion"),
        (QUERY, large.as_bytes(), 413, "LimitExceeded", "--request-size"),
        (
            "POST /v1/query\nContent-Type: text/plain",
            br#"{"query": "RETURN 1"}"#,
            400,
            "BadRequest",
            "Content-Type",
        ),
        ("GET /v1/query", b"", 405, "BadRequest", "GET"),
        ("GET /v2/query", b"", 404, "NotFound", "/v2/query"),
        ("POST /v1/transactions/%ff/commit", b"", 404, "NotFound", "transaction"),
    ];
    for (head, body, status, code, cause) in cases {
        let (got, answer) = raw(&database, head, body);
        let error = &answer["error"];
        assert_eq!(
            (got, &error["code"], &error["retryable"]),
            (status, &json!(code), &json!(false)),
            "{answer}"
        );
        assert!(error["message"].as_str().unwrap().contains(cause), "{answer}");
    }
    let marked =
        raw(&database, &format!("{QUERY}; charset=utf-8"), "\u{feff}{\"query\": \"RETURN 1\"}".as_bytes());
    assert_eq!((marked.0, &marked.1["rows"]), (200, &json!([[1]])));
}

#[tokio::test]
async fn deep_and_long_queries_leave_the_server_up() {
    let database = Database::start(2, &[]).await;
    let mut client = database.client();
    let times = 100_000;
    let queries = [
        format!("RETURN {}1{}", "(".repeat(times), ")".repeat(times)),
        format!("RETURN {}1{}", "[".repeat(times), "]".repeat(times)),
        format!("RETURN {}1{}", "{a: ".repeat(times), "}".repeat(times)),
        format!("RETURN {}true", "NOT ".repeat(times)),
        format!("RETURN {}1", "- ".repeat(times)),
        format!("RETURN 1{}", " + 1".repeat(times)),
        format!("RETURN null{}", ".a".repeat(times)),
        format!("WITH 1 AS x {} RETURN x", "WITH [x] AS x ".repeat(times / 10)),
        format!("MATCH (a){} RETURN a", "-->()".repeat(times / 10)),
        format!("RETURN 1 AS a{}", " UNION RETURN 1 AS a".repeat(times / 10)),
        format!("RETURN reduce(a = [], x IN range(1, {times}) | [a])"),
        format!("RETURN reduce(a = {{}}, x IN range(1, {times}) | {{a: a}})"),
    ];
    for query in queries {
        if let Err(error) = client.query(query.as_str()).await {
            assert_eq!(error.code(), Some("LimitExceeded"), "{query:.40}: {error}");
        }
        assert_eq!(client.query("RETURN 1").await.unwrap().rows, [[1]]);
    }
}

#[tokio::test]
async fn a_request_with_a_token_runs_once() {
    let database = Database::start(1, NO_GC).await;
    let send =
        |token| raw(&database, &format!("{QUERY}\r\nYoreDB-Once: {token}"), br#"{"query": "CREATE ()"}"#).0;
    assert_eq!(["a", "b", "a"].map(send), [200, 200, 504]);
    assert_eq!(database.client().query("MATCH (n) RETURN count(n)").await.unwrap().rows, [[json!(2)]]);
}

#[tokio::test]
async fn results_stream() {
    let database = Database::start(4, &["--query-memory", "1MiB"]).await;
    let mut client = database.client();
    // Larger than the memory limit, which the rows never take up all at once.
    let mut rows = client.query_stream("UNWIND range(1, 200000) AS n RETURN n, 'row' AS what").await.unwrap();
    assert_eq!(rows.columns(), ["n", "what"]);
    for n in 1..=200_000 {
        assert_eq!(rows.next_row().await.unwrap(), Some(vec![json!(n), json!("row")]));
    }
    assert!(rows.finish().await.unwrap().read_time.is_some());

    let failing = client.query_stream("UNWIND range(50000, 0, -1) AS n RETURN 1 / n").await.unwrap();
    assert_eq!(failing.finish().await.unwrap_err().code(), Some("ArithmeticError"));
    let Err(unparsed) = client.query_stream("RETURN").await else { panic!("it should not begin") };
    assert_eq!(unparsed.server().map(|error| error.status), Some(400));

    let mut written = client.query_stream("CREATE (n) RETURN n").await.unwrap();
    let node = written.next_row().await.unwrap().unwrap().remove(0);
    assert_eq!(node["tt"]["from"], json!(written.finish().await.unwrap().commit_time.unwrap()));
}

#[tokio::test]
async fn explicit_transactions_are_all_or_nothing() {
    let database = Database::start(4, &[]).await;
    let (mut client, mut other) = (database.client(), database.client());
    let count = "MATCH (n:Note) RETURN count(n)";

    let kept = client.begin().await.unwrap();
    let draft = client.query_in(&kept, "CREATE (n:Note {v: 1}) RETURN tt(n).from").await.unwrap();
    assert_eq!((draft.single(), &draft.commit_time), (Some(&Value::Null), &None));
    client.query_in(&kept, "MATCH (n:Note) SET n.v = n.v + 1").await.unwrap();
    assert_eq!(other.query(count).await.unwrap().rows, [[0]]);
    let time = other.commit(&kept).await.unwrap().commit_time.unwrap();
    let versions = other.query("MATCH (n:Note) FOR TT ALL RETURN n.v, tt(n).from").await.unwrap();
    assert_eq!(versions.rows, [[json!(2), json!(time)]]);
    assert_eq!(client.commit(&kept).await.unwrap_err().code(), Some("NotFound"));

    let dropped = client.begin().await.unwrap();
    client.query_in(&dropped, "CREATE (:Note)").await.unwrap();
    client.rollback(&dropped).await.unwrap();
    for statement in ["RETURN 1 / 0", "RETURN", "CREATE INDEX FOR (n:Note) ON (n.v)"] {
        let failed = client.begin().await.unwrap();
        client.query_in(&failed, "CREATE (:Note)").await.unwrap();
        client.query_in(&failed, statement).await.unwrap_err();
        assert_eq!(client.commit(&failed).await.unwrap_err().code(), Some("NotFound"));
    }
    assert_eq!(other.query(count).await.unwrap().rows, [[1]]);
}

#[tokio::test]
async fn an_idle_transaction_is_rolled_back() {
    let database = Database::start(1, &["--transaction-idle", "10ms"]).await;
    let mut client = database.client();
    let idle = client.begin().await.unwrap();
    while client.metric("yoredb_open_transactions").await.unwrap() != Some(0.0) {
        tokio::time::sleep(std::time::Duration::from_millis(50)).await;
    }
    assert_eq!(client.commit(&idle).await.unwrap_err().code(), Some("NotFound"));
}

#[tokio::test]
async fn a_time_just_ahead_is_waited_for() {
    let database = Database::start(2, &[]).await;
    let mut client = database.client();
    let created = client.query("CREATE (:Note)").await.unwrap().commit_time.unwrap();
    let soon = format_time(parse_time(&created).unwrap() + 400_000);
    let answer = client.query(Query::new("MATCH (n) RETURN count(n)").as_of(soon.clone())).await.unwrap();
    assert_eq!(answer.rows, [[1]]);
    assert!(answer.read_time.unwrap() >= soon);
    assert!(client.query("CREATE (:Note)").await.unwrap().commit_time.unwrap() > soon);
}

#[tokio::test]
async fn a_lookup_by_unique_key_asks_the_one_shard_that_holds_the_vertex() {
    let database = Database::start(4, &[]).await;
    let mut client = database.client();
    let explain = async |client: &mut Client, id: u64| {
        let plan = client
            .query(Query::new("EXPLAIN MATCH (u:User {id: $id}) RETURN u").param("id", id))
            .await
            .unwrap();
        assert_eq!(plan.columns, ["operator", "details", "shards"]);
        (plan.rows[0][1].as_str().unwrap().to_owned(), plan.rows[0][2].clone())
    };
    assert_eq!(explain(&mut client, 0).await.1, 4);
    client.query("CREATE CONSTRAINT user_id FOR (u:User) REQUIRE u.id IS UNIQUE").await.unwrap();

    let mut expected = [0; 4];
    for id in 0..40 {
        let (details, shards) = explain(&mut client, id).await;
        assert!(shards == 1 && details.contains("user_id"), "{details}");
        expected[(0..4).find(|shard| details.contains(&format!("shard {shard}"))).unwrap()] += 1;
        client.query(Query::new("CREATE (:User {id: $id})").param("id", id)).await.unwrap();
        let shards = client.cluster().await.unwrap().shards;
        assert_eq!(shards.iter().map(|shard| shard.vertices).collect::<Vec<_>>(), expected);
    }
    assert!(!expected.contains(&0));
}

#[tokio::test]
async fn operators_see_migration_happen() {
    let database = Database::start(4, NO_GC).await;
    let mut client = database.client();
    client.query("UNWIND range(1, 50) AS n CREATE ({n: n})-[:TO]->()").await.unwrap();
    client.query("MATCH (a)-->() SET a.n = -a.n").await.unwrap();
    let totals = async |client: &mut Client| {
        let shards = client.cluster().await.unwrap().shards;
        let counts =
            shards.iter().map(|shard| [shard.slots, shard.vertices, shard.edges, shard.unmigrated_versions]);
        counts.fold([0; 4], |sum, counts| std::array::from_fn(|column| sum[column] + counts[column]))
    };
    assert_eq!(totals(&mut client).await, [1024, 100, 50, 50]);
    assert_eq!(client.migrate().await.unwrap().migrated_versions, 50);
    assert_eq!(totals(&mut client).await, [1024, 100, 50, 0]);
    assert!(client.compact().await.unwrap().history_bytes > 0);

    assert_eq!(client.metric("yoredb_migrated_versions_total").await.unwrap(), Some(50.0));
    let metrics = client.get_text("/metrics").await.unwrap();
    assert!(metrics.contains("yoredb_queries_total{kind=\"write\",outcome=\"ok\"} 2"), "{metrics}");
    for name in
        ["query_duration_seconds_bucket", "log_fsync_seconds_bucket", "log_bytes", "checkpoints_total"]
    {
        assert!(metrics.contains(&format!("\nyoredb_{name}")), "{name}: {metrics}");
    }
    assert_eq!(client.get::<Value>("/health/ready").await.unwrap(), json!({"status": "ready"}));
    assert_eq!(client.get::<Value>("/health/live").await.unwrap(), json!({"status": "live"}));
}

#[tokio::test]
async fn the_description_names_routes_that_exist_and_the_fields_that_they_answer_with() {
    let database = Database::start(1, &[]).await;
    let api: Value = database.client().get("/openapi.json").await.unwrap();
    let paths = api["paths"].as_object().unwrap();
    assert_eq!(paths.len(), 24);
    let mut compared = 0;
    let is_json = |path: &str| !["/metrics", "/v1/changes"].contains(&path);
    for (path, operations) in paths.iter().filter(|(path, _)| is_json(path)) {
        for (method, operation) in operations.as_object().unwrap() {
            let (status, answer) = raw(
                &database,
                &format!("{} {}", method.to_uppercase(), path.replace("{id}", "7").replace("{name}", "ann")),
                b"",
            );
            assert!(status != 405 && !answer.to_string().contains("nothing at"), "{method} {path}: {answer}");

            let response = &operation["responses"][if status == 200 { "200" } else { "default" }];
            let reference = response["content"]["application/json"]["schema"]["$ref"].as_str().unwrap();
            let described = api.pointer(&reference[1..]).unwrap()["properties"].as_object().unwrap();
            assert!(answer.as_object().unwrap().keys().all(|field| described.contains_key(field)), "{path}");
            compared += usize::from(status == 200);
        }
    }
    assert_eq!(compared, 10);
}
