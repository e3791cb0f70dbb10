//! `yoredb shell` on a pipe and at a terminal, and `yoredb completions`.

use std::process::Stdio;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::{Child, Command};
use tokio::time::timeout;

use crate::cluster::testbed::poll_until;
use crate::database::{BINARY, Database, yoredb};

const PATIENCE: Duration = Duration::from_secs(120);
/// One expression that takes hours, so that the server would not notice a client that merely hangs up.
const SPINNING: &str = "WITH range(1, 10000) AS l \
    RETURN reduce(x = 0, a IN l | reduce(y = 0, b IN l | reduce(z = 0, c IN l | z + a + b + c)))";
const SERVER_FLAGS: &[&str] = &["--query-timeout", "1h", "--transaction-idle", "1h"];

/// A shell that prints CSV, and whose input stays open until it is finished.
struct Shell(Child);

impl Shell {
    fn spawn(database: &Database, command: &mut Command) -> Self {
        command.env("YOREDB_URL", database.server.url()).env("YOREDB_FORMAT", "csv");
        command.env("YOREDB_HISTORY_FILE", database.dir.path().join("history"));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        Self(command.kill_on_drop(true).spawn().unwrap())
    }

    fn on_pipe(database: &Database) -> Self {
        Self::spawn(database, Command::new(BINARY).arg("shell"))
    }

    async fn send(&mut self, text: &str) {
        self.0.stdin.as_mut().unwrap().write_all(text.as_bytes()).await.unwrap();
    }

    /// Reads stdout up to the end of `needle`.
    async fn read_until(&mut self, needle: &str) -> String {
        let (stdout, mut seen) = (self.0.stdout.as_mut().unwrap(), Vec::new());
        while !seen.ends_with(needle.as_bytes()) {
            match timeout(PATIENCE, stdout.read_u8()).await {
                Ok(Ok(byte)) => seen.push(byte),
                _ => panic!("no {needle:?} in {:?}", String::from_utf8_lossy(&seen)),
            }
        }
        String::from_utf8(seen).unwrap()
    }

    /// Gives its stdout if it succeeds, and its stderr if it fails.
    async fn finish(self) -> Result<String, String> {
        let output = timeout(PATIENCE, self.0.wait_with_output()).await.unwrap().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    }
}

async fn pipe(database: &Database, script: &str) -> Result<String, String> {
    let mut shell = Shell::on_pipe(database);
    shell.send(script).await;
    shell.finish().await
}

async fn single(database: &Database, query: &str) -> Value {
    database.client().query(query).await.unwrap().single().unwrap().clone()
}

async fn numbers(database: &Database) -> Value {
    single(database, "MATCH (n) WITH n ORDER BY n.n RETURN collect(n.n)").await
}

/// Waits until so many statements spin. That goes on for hours unless they are terminated.
async fn spinning(database: &Database, count: usize) {
    let listing =
        "SHOW TRANSACTIONS YIELD currentQuery AS q WHERE q CONTAINS 'AS l' + ' RETURN' RETURN count(q)";
    poll_until(listing, async || single(database, listing).await == count).await;
}

#[tokio::test]
async fn a_script_has_parameters_transactions_and_a_past() {
    let database = Database::start(1, SERVER_FLAGS).await;
    let script = "
        :param n => 1 + 1
        :param {text: 'a;b', next: $n + 1}
        CREATE (:P {n: $n, // not the end;
                    text: $text});
        :begin
        CREATE (:P {n: 9}); MATCH (p:P) RETURN count(p) AS within;
        :rollback
        :param before => datetime()
        :begin
        MATCH (p:P) SET p.n = $next;
        :commit
        :asof $before
        MATCH (p:P) RETURN p.n AS earlier, p.text AS text;
        :asof 2020-01-01
        :asof
        MATCH (p:P) RETURN count(p) AS none;
        :asof now
        MATCH (p:P) RETURN p.n AS later";
    let printed = pipe(&database, script).await.unwrap();
    assert_eq!(printed, "within\n2\nearlier,text\n2,a;b\n2020-01-01\nnone\n0\nlater\n3\n");
    assert_eq!(pipe(&database, "RETURN 1;\n:exit\nCREATE ({n: 4});").await.unwrap(), "1\n1\n");
    assert_eq!(numbers(&database).await, json!([3]));
    assert!(pipe(&database, ":help").await.unwrap().contains(":asof TIME"));
}

#[tokio::test]
async fn parameters_keep_their_types_and_values() {
    let database = Database::start(1, SERVER_FLAGS).await;
    let value = "{`a b`: [date('2020-01-02'), '2020-01-02', {c: duration('-P1DT0.5S')}], d: 'P1D \"\\n', e: 1.0,
        f: [localtime('10:00'), time('10:00-02:00'), localdatetime('2020-01-02T10:00:00.123456789')],
        g: [datetime('2020-01-02T10:00[Europe/Oslo]'), datetime('2020-01-02T10:00Z'), -1.0 / 0.0, 1e300, null]}";
    let script = format!(
        ":param v => {value}
         :param dice => randomUUID()
         RETURN $v.`a b` = {value}.`a b` AND $v.f = {value}.f AND $v.g[..4] = {value}.g[..4] AS same,
                $v.d = {value}.d AND $dice = $dice AS text, $v.e AS e;
         :param clear
         :param {{day: date('2020-01-02'), text: '2020-01-02'}}
         :param"
    );
    let listed = ":param day => date(\"2020-01-02\")\n:param text => \"2020-01-02\"\n";
    assert_eq!(pipe(&database, &script).await.unwrap(), format!("same,text,e\ntrue,true,1.0\n{listed}"));
    let script = "CREATE ()-[:R]->();\n:param `a``b` => COLLECT { MATCH p = ()-->() RETURN p }[0]\n\
                  RETURN size($`a``b`.nodes) AS n";
    assert_eq!(pipe(&database, script).await.unwrap(), "n\n2\n");
}

#[tokio::test]
async fn a_script_stops_at_its_first_error_and_leaves_no_transaction() {
    let database = Database::start(1, SERVER_FLAGS).await;
    let long = format!("RETURN oops, '{}';", "x".repeat(3000));
    let cases = [
        (
            "CREATE ({n: 1});\nMATCH (n)\nRETURN oops;\nCREATE ({n: 2});",
            " 3 | RETURN oops\n   |        ^\nThe script stopped at line 2.",
        ),
        (&long, "xxx\n   |        ^\n"),
        ("RETURN 1 +;", " 1 | RETURN 1 +\n   |           ^\n"),
        ("\n:param a => 1 + oops", " 2 | 1 + oops\n   |     ^\n"),
        (":begin\nCREATE ({n: 3});\nRETURN 1 / 0;\n:commit", "The transaction was rolled back."),
        (":begin\nCREATE ({n: 4});", "without a :commit.\nThe open transaction was rolled back."),
        (":begin\nCREATE ({n: 5});\n:begin", "line 3.\nThe open transaction was rolled back."),
        (":begin\nCREATE (a {n: 6}) SET a.b = a\n:commit", "a `;` is missing here"),
        (":begin\nCREATE (a {n: 6}) SET a:Seen\n:ROLLBACK;", "a `;` is missing here"),
        ("RETURN date('\\u001b[2J');", "'\\u{1b}[2J'"),
        ("RETURN '漢字', oops;", "oops\n   |                ^\n"),
        ("CREATE ({n: 7, s: 'open});", "this string is never closed"),
        (":commit", "there is no transaction to commit"),
        (":comit", "there is no such command"),
        (":asof yesterday", " 1 | yesterday\n   | ^\n"),
        (":asof 2999-01-01", "FutureTime"),
    ];
    for (script, expected) in cases {
        let error = pipe(&database, script).await.unwrap_err();
        assert!(error.contains(expected), "{script}\n{error}");
    }
    assert_eq!(numbers(&database).await, json!([1]));
    let idle = "SHOW TRANSACTIONS YIELD status WHERE status = 'idle' RETURN count(status)";
    assert_eq!(single(&database, idle).await, 0);
}

#[tokio::test]
async fn an_interrupt_ends_a_script_and_its_statement_on_the_server() {
    let database = Database::start(1, SERVER_FLAGS).await;
    // The server lists only the start of a long statement.
    let script = format!("CREATE ({{n: 1}}) {SPINNING}, '{}';\nCREATE ({{n: 2}});\n", "x".repeat(3000));
    let (mut busy, mut idle) = (Shell::on_pipe(&database), Shell::on_pipe(&database));
    busy.send(&script).await;
    idle.send(":begin\nCREATE ({n: 3}) RETURN 'waiting' AS state;\n").await;
    idle.read_until("waiting\n").await;
    spinning(&database, 1).await;

    for (mut shell, expected) in
        [(busy, "The script stopped at line 1."), (idle, "The open transaction was rolled back.")]
    {
        let _still_open = shell.0.stdin.take();
        let pid = Pid::from_raw(shell.0.id().unwrap().try_into().unwrap()).unwrap();
        kill_process(pid, Signal::INT).unwrap();
        let error = shell.finish().await.unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
    spinning(&database, 0).await;
    assert_eq!(numbers(&database).await, json!([]));
}

#[tokio::test]
async fn a_commit_fails_when_the_server_has_gone() {
    let mut database = Database::start(1, SERVER_FLAGS).await;
    let mut shell = Shell::on_pipe(&database);
    shell.send(":begin\nCREATE ({n: 1}) RETURN 'waiting' AS state;\n").await;
    shell.read_until("waiting\n").await;
    database.server.kill();
    shell.send(":commit\n").await;
    let error = shell.finish().await.unwrap_err();
    // Which it is depends on whether the shell has seen the connection close before it writes to it.
    assert!(error.contains("The commit was not sent") || error.contains("may have committed"), "{error}");
    database.crash().await;
    assert_eq!(numbers(&database).await, json!([]));
}

/// Under util-linux's `script`, which gives the shell a terminal.
#[cfg(target_os = "linux")]
mod terminal {
    use super::*;

    const UP: &str = "\x1b[A";
    const CTRL_C: &str = "\x03";
    const CTRL_D: &str = "\x04";
    /// The editor asks for pastes to be marked each time that it starts to read.
    const READING: &str = "\x1b[?2004h";

    async fn open(database: &Database) -> Shell {
        let mut command = Command::new("script");
        command.args(["--quiet", "--return", "--command", "exec \"$BINARY\" shell", "/dev/null"]);
        command.env("BINARY", BINARY).env("SHELL", "/bin/sh").env("TERM", "xterm");
        let mut shell = Shell::spawn(database, &mut command);
        press(&mut shell, "", "Connected to", "yoredb> ").await;
        shell
    }

    /// Types the keys, and checks what is shown before the next prompt, and that prompt.
    async fn press(shell: &mut Shell, keys: &str, expected: &str, prompt: &str) {
        shell.send(keys).await;
        let shown = shell.read_until(READING).await.replace('\r', "");
        assert!(shown.contains(expected), "{keys:?} gave {shown:?}");
        let shown = shell.read_until("> ").await;
        assert!(shown.ends_with(prompt), "{keys:?} led to {shown:?}");
    }

    #[tokio::test]
    async fn statements_are_typed_cancelled_and_recalled() {
        let database = Database::start(1, SERVER_FLAGS).await;
        let [plain, within, failed] = ["yoredb> ", "yoredb (transaction)> ", "yoredb (failed transaction)> "];
        let shell = &mut open(&database).await;
        press(shell, &format!("CREATE ({{n: 1}})\r{CTRL_C}"), "", plain).await;
        press(shell, "RETURN oops;\r", "   |        ^\n", plain).await;

        press(shell, ":begin\r", "", within).await;
        press(shell, "CREATE ({n: 2});\r", "1 node created", within).await;
        shell.send(&format!("{SPINNING};\r")).await;
        spinning(&database, 1).await;
        press(shell, CTRL_C, "The transaction was rolled back.", failed).await;
        spinning(&database, 0).await;
        press(shell, "CREATE ({n: 3});\r", "this was not run", failed).await;
        press(shell, ":rollback\r", "Rolled back.", plain).await;

        // What follows an error in a paste does not run, and neither does the transaction commit without it.
        press(shell, "RETURN oops;\rCREATE ({n: 5});\r", "oops", plain).await;
        press(shell, ":begin\r", "", within).await;
        press(shell, "CREATE ({n: 6})\r:commit\r", "The transaction was rolled back.", failed).await;
        press(shell, ":rollback\r", "Rolled back.", plain).await;

        press(shell, ":asof 2020-01-01\r", "", "yoredb as of 2020-01-01> ").await;
        press(shell, ":asof now\r", "", plain).await;
        press(shell, ":begin\r", "", within).await;
        press(shell, "CREATE ({n: 4})\rRETURN 6 * 7 AS n;\r", "\n42\n", within).await;
        shell.send(CTRL_D).await;
        shell.read_until("The open transaction was rolled back.").await;
        assert!(timeout(PATIENCE, shell.0.wait()).await.unwrap().unwrap().success());
        assert_eq!(numbers(&database).await, json!([]));

        // Another shell recalls both lines of the last statement.
        press(&mut open(&database).await, &format!("{UP}\r"), "\nTook ", plain).await;
        assert_eq!(numbers(&database).await, json!([4]));
    }
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = yoredb(&["completions", shell]).unwrap();
        assert!(script.contains("dev-cluster") && script.contains("history-file"), "{shell}");
    }
    assert!(yoredb(&["completions", "cmd"]).unwrap_err().contains("possible values"));
}
