//! Logins and roles, over HTTP, Bolt and the command line.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use yoredb_loadgen::client::Login;

use super::{PASSWORD, WITH_ADMIN, add_user, log_in};
use crate::bolt::connection::{COMMIT, Connection, HELLO, LOGOFF, LOGON, Reply, serve};
use crate::database::{BINARY, Database, raw, refusal};

const ROLES: [&str; 3] = ["reader", "writer", "admin"];

async fn with_roles(database: &Database) {
    let mut admin = log_in(database.client(), "admin");
    for role in &ROLES[..2] {
        add_user(&mut admin, role, role).await;
    }
}

#[tokio::test]
async fn every_route_but_the_probes_needs_a_login_and_the_admin_routes_an_admin() {
    let database = Database::start(1, &WITH_ADMIN).await;
    with_roles(&database).await;
    let api: Value = database.client().get("/openapi.json").await.unwrap();
    let mut guarded = 0;
    for (path, methods) in api["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys() {
            let call = async |login: Login| {
                let (method, path) = (method.to_uppercase().parse().unwrap(), path.replace(['{', '}'], ""));
                database.client().with(&login).exchange(method, &path, "{}".into()).await
            };
            if !path.starts_with("/v1/") {
                call(Login::default()).await.unwrap();
                continue;
            }
            guarded += 1;
            for login in
                [Login::default(), Login::new("admin", "not the password"), Login::new("nobody", PASSWORD)]
            {
                refusal(call(login).await, "Unauthenticated");
            }
            if path.starts_with("/v1/admin/") {
                refusal(call(Login::new("writer", PASSWORD)).await, "Forbidden");
            }
        }
    }
    assert!(guarded >= 18, "{guarded}");
    let failures = database.client().metric("yoredb_login_failures_total").await.unwrap();
    assert_eq!(failures, Some(f64::from(2 * guarded)));
    let challenge = raw(database.server.url(), "GET /v1/cluster HTTP/1.1\r\nConnection: close\r\n\r\n").await;
    assert!(challenge.contains("www-authenticate: Basic"), "{challenge}");
    assert!(!database.server.stderr().contains(PASSWORD));
}

#[tokio::test]
async fn each_role_may_do_what_is_stated_and_commits_name_their_user() {
    let database = Database::start(2, &WITH_ADMIN).await;
    with_roles(&database).await;
    let log =
        json!({"label": "A", "type": "B", "events": [{"time": "2020-01-01T00:00:00Z", "from": 1, "to": 2}]});
    refusal(log_in(database.client(), "reader").post::<Value>("/v1/backfill", &log).await, "Forbidden");
    log_in(database.client(), "writer").post::<Value>("/v1/backfill", &log).await.unwrap();

    for (query, least) in [
        ("MATCH (n) FOR TT ALL RETURN count(n)", 0),
        ("EXPLAIN CALL temporal.erase(1)", 0),
        ("CREATE (:N)", 1),
        ("PROFILE CALL { MATCH (n:Absent) SET n.x = 1 } RETURN 1", 1),
        ("CALL temporal.revert(datetime())", 2),
        ("MATCH (n:Absent) CALL { WITH n CALL temporal.erase(id(n)) } RETURN 1", 2),
    ] {
        for (rank, role) in ROLES.iter().enumerate() {
            let mut client = log_in(database.client(), role);
            let transaction = client.begin().await.unwrap();
            for outcome in [client.query_in(&transaction, query).await, client.query(query).await] {
                if rank < least {
                    assert!(refusal(outcome, "Forbidden").contains(ROLES[least]));
                } else {
                    outcome.unwrap_or_else(|error| panic!("{role}, {query}: {error}"));
                }
            }
        }
    }
    let (mut reader, index) = (log_in(database.client(), "reader"), "CREATE INDEX FOR (n:Other) ON (n.x)");
    refusal(reader.query(index).await, "Forbidden");
    let users =
        reader.query("CALL temporal.commits(null, null) YIELD user RETURN collect(user)").await.unwrap();
    assert_eq!(users.single(), Some(&json!(["writer", "writer", "admin"])));
    log_in(database.client(), "writer").query(index).await.unwrap();
}

#[tokio::test]
async fn users_outlast_a_crash_as_hashes_and_the_last_admin_stays() {
    let mut database = Database::start(1, &[]).await;
    let command = |database: &Database, args: &str, input: &str| {
        let mut command = Command::new(BINARY);
        command.args(["admin", "user"]).args(args.split(' ')).args(["--url", database.server.url()]);
        command
            .env("YOREDB_PASSWORD", PASSWORD)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        // A command that needs no input may have ended already.
        let _ = child.stdin.take().unwrap().write_all(format!("{input}\r\n").as_bytes());
        let output = child.wait_with_output().unwrap();
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    };
    for (args, input, expected) in [
        ("list", "", "no users"),
        ("add ann --role reader", PASSWORD, "no admin"),
        ("add admin --role admin", "short", "8 to 1024"),
        ("add a:b --role admin", PASSWORD, "a user's name"),
        ("add admin --role admin", PASSWORD, "admin  admin\n"),
        ("add ann@example.org --role reader", PASSWORD, "ann@example.org  reader\n"),
        ("add ann@example.org --role writer", PASSWORD, "already"),
        ("role ann@example.org writer", "", "ann@example.org  writer\n"),
        ("role admin reader", "", "no admin"),
        ("remove admin", "", "no admin"),
        ("remove nobody", "", "there is no user"),
        ("list --user ann@example.org", "", "Forbidden"),
        ("password --user ann@example.org", "pässword: her own", "changed"),
        ("password", "one that gets lost", "changed"),
    ] {
        let output = command(&database, args, input);
        assert!(output.contains(expected), "{args}: {output}");
    }

    database.launcher = database.launcher.args(WITH_ADMIN);
    database.crash().await;
    refusal(log_in(database.client(), "admin").query("RETURN 1").await, "Unauthenticated");
    database.launcher = database.launcher.args(["--reset-admin"]);
    database.restart().await;
    log_in(database.client(), "admin").compact().await.unwrap();
    database.crash().await;
    refusal(log_in(database.client(), "ann@example.org").query("RETURN 1").await, "Unauthenticated");
    database
        .client()
        .with(&Login::new("ann@example.org", "pässword: her own"))
        .query("CREATE ()")
        .await
        .unwrap();

    let files =
        ["checkpoints", "log"].into_iter().flat_map(|part| database.data().join(part).read_dir().unwrap());
    let bytes: Vec<u8> =
        files.flat_map(|file| std::fs::read(file.unwrap().path()).unwrap_or_default()).collect();
    let stored = String::from_utf8_lossy(&bytes);
    assert!(stored.contains("$argon2id$") && !stored.contains(PASSWORD) && !stored.contains("her own"));
}

#[tokio::test]
async fn what_a_user_has_under_way_ends_with_their_rights() {
    let (database, address) = serve(&WITH_ADMIN).await;
    with_roles(&database).await;
    let (mut admin, mut writer) = (log_in(database.client(), "admin"), log_in(database.client(), "writer"));
    let transaction = writer.begin().await.unwrap();
    writer.query_in(&transaction, "CREATE ()").await.unwrap();
    let mut feed = log_in(database.client(), "writer").changes(None, true).await.unwrap();

    let logon =
        |user: &str, password: &str| json!([{"scheme": "basic", "principal": user, "credentials": password}]);
    let (mut bolt, _) = Connection::offering(&address, 5, 4).await;
    bolt.send(HELLO, json!([{}])).success().await;
    bolt.send(LOGON, logon("reader", PASSWORD)).success().await;
    bolt.run("CREATE ()").failure("Forbidden").await;
    bolt.send(LOGOFF, json!([])).success().await;
    bolt.send(LOGON, logon("writer", PASSWORD)).success().await;
    bolt.begin().await;
    bolt.query("CREATE ()").await;

    admin.post::<Value>("/v1/admin/users/writer", &json!({"role": "reader"})).await.unwrap();
    refusal(writer.commit(&transaction).await, "Forbidden");
    bolt.send(COMMIT, json!([])).failure("Forbidden").await;
    assert_eq!(bolt.query("MATCH (n) RETURN count(n)").await, json!([[0]]));

    add_user(&mut admin, "deputy", "admin").await;
    let mut deputy = log_in(database.client(), "deputy");
    let transaction = deputy.begin().await.unwrap();
    deputy.query_in(&transaction, "CALL temporal.revert(datetime())").await.unwrap();
    admin.post::<Value>("/v1/admin/users/deputy", &json!({"role": "writer"})).await.unwrap();
    assert!(refusal(deputy.commit(&transaction).await, "Forbidden").contains("reverting"));

    admin.delete::<Value>("/v1/admin/users/writer").await.unwrap();
    refusal(writer.query("RETURN 1").await, "Unauthenticated");
    refusal(feed.next_commit().await, "Unauthenticated");
    bolt.run("RETURN 1").failure("Unauthorized").await;

    // Before 5.1 the login is part of the greeting.
    for (hello, is_right) in
        [(logon("reader", PASSWORD), true), (logon("reader", "wrong"), false), (json!([{}]), false)]
    {
        let (mut old, _) = Connection::offering(&address, 5, 0).await;
        let reply = old.send(HELLO, hello).run("RETURN 1").reply().await;
        assert_eq!(matches!(reply, Reply::Failure(code, _) if code == "Unauthorized"), !is_right);
        assert_eq!(old.reply().await == Reply::Closed, !is_right);
    }
}
