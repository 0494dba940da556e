//! The real program, in a folder of its own.

use std::{collections::BTreeMap, fs, path::PathBuf};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use tokio::process::Command;

use super::*;

pub const TOKEN: &str = "test-admin-token-0123456789";
pub const PROGRAM: &str = env!("CARGO_BIN_EXE_coinhook");

pub struct Service {
    pub port: u16,
    pub admin_port: u16,
    pub program: PathBuf,
    folder: TempDir,
    settings: BTreeMap<String, Value>,
    process: Option<Process>,
    _database: Database,
}

impl Service {
    /// Set up for both platforms, and not started yet.
    pub fn on(database: &Database) -> Self {
        let (port, admin_port, folder) = (free_port(), free_port(), TempDir::new().unwrap());
        let service = Self {
            port,
            admin_port,
            program: PROGRAM.into(),
            folder,
            settings: BTreeMap::new(),
            process: None,
            _database: database.clone(),
        };
        service.with(json!({
            "listen": format!("127.0.0.1:{port}"), "database": database.setting(), "retry": vec!["100ms"; 300],
            "admin.listen": format!("127.0.0.1:{admin_port}"), "admin.token": TOKEN, "reconcile.every": "off",
            "require_order": false,
            "legacy.merchant_id": MERCHANT, "legacy.ipn_secret": IPN_SECRET, "legacy.api_url": "http://127.0.0.1:1/",
            "v2.client_id": CLIENT_ID, "v2.client_secret": CLIENT_SECRET, "v2.webhook_urls": [WEBHOOK_URL],
            "v2.api_url": "http://127.0.0.1:1/",
        }))
    }

    pub fn new() -> Self {
        Self::on(&Database::sqlite())
    }

    /// One that takes the samples of `send`.
    pub fn sandbox() -> Self {
        Self::new().with(json!({"sandbox": true}))
    }

    /// Changes settings, given by their dotted keys. `null` removes a key, or a whole table.
    pub fn with(mut self, changes: Value) -> Self {
        for (key, value) in changes.as_object().unwrap() {
            self.settings.retain(|known, _| known != key && !known.starts_with(&format!("{key}.")));
            self.settings.extend((!value.is_null()).then(|| (key.clone(), value.clone())));
        }
        self.write(
            "coinhook.toml",
            self.settings
                .iter()
                .map(|(key, value)| format!("{key} = {value}\n"))
                .collect::<String>(),
        );
        self
    }

    pub fn handler(self, name: &str, keys: Value) -> Self {
        self.with(
            keys.as_object()
                .unwrap()
                .iter()
                .map(|(key, value)| (format!("handlers.{name}.{key}"), value.clone()))
                .collect(),
        )
    }

    /// Adds a handler that posts to `sink`, with further keys.
    pub fn to(self, sink: &Sink, name: &str, keys: Value) -> Self {
        self.handler(name, json!({"url": sink.url(name), "secret": HANDLER_SECRET}))
            .handler(name, keys)
    }

    /// Starts it; after `kill -9` if it is running.
    pub async fn start(self) -> Self {
        self.start_under(&[]).await
    }

    /// Starts it as the last arguments of another command.
    pub async fn start_under(mut self, wrapper: &[&str]) -> Self {
        self.kill().await;
        let log = || fs::File::options().create(true).append(true).open(self.path("log")).unwrap();
        let mut process =
            Process::spawn(self.wrapped(wrapper, &["serve"]).stdout(log()).stderr(log()));
        eventually("the service", async || {
            assert!(!process.has_ended(), "it did not start: {}", self.log());
            self.get("/readyz").await.status == 200
        })
        .await;
        self.process = Some(process);
        self
    }

    /// Runs `sandbox` in its place. Gives that process, and what it prints at its start.
    pub async fn start_sandbox(&self) -> (Process, Value) {
        let file = |name| fs::File::create(self.path(name)).unwrap();
        let mut command = self.command(&["sandbox", "--json"]);
        let mut process = Process::spawn(command.stdout(file("out")).stderr(file("log")));
        eventually("the sandbox", async || {
            assert!(!process.has_ended(), "it did not start: {}", self.log());
            self.get("/readyz").await.status == 200
        })
        .await;
        (process, serde_json::from_slice(&fs::read(self.path("out")).unwrap()).unwrap())
    }

    pub async fn kill(&mut self) {
        if let Some(process) = self.process.take() {
            process.end(Signal::KILL).await;
        }
    }

    pub fn terminate(&mut self) -> impl Future<Output = Option<i32>> + use<> {
        self.process.take().unwrap().end(Signal::TERM)
    }

    pub fn id(&self) -> Pid {
        self.process.as_ref().unwrap().id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.id(), signal).unwrap();
    }

    /// Waits for it to end by itself, and gives its exit code.
    pub async fn ended(&mut self) -> Option<i32> {
        let mut process = self.process.take().unwrap();
        eventually("the end", async || process.has_ended()).await;
        process.exit_code().await
    }

    pub fn peak_mib(&self) -> u64 {
        let pid = self.id().as_raw_nonzero();
        let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
        let kib = status.split_whitespace().skip_while(|word| *word != "VmHWM:").nth(1);
        kib.unwrap().parse::<u64>().unwrap() / 1024
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        self.wrapped(&[], arguments)
    }

    pub fn wrapped(&self, wrapper: &[&str], arguments: &[&str]) -> Command {
        let line = [wrapper, &[self.program.to_str().unwrap()], arguments].concat();
        let mut command = Command::new(line[0]);
        command
            .args(&line[1..])
            .current_dir(&self.folder)
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command
    }

    /// Runs a command line whose arguments hold no spaces.
    pub async fn run(&self, line: &str) -> Output {
        Output::of(&mut self.command(&line.split_whitespace().collect::<Vec<_>>())).await
    }

    /// Runs a script in its folder, as an operator might.
    pub async fn shell(&self, script: &str) {
        Output::of(Command::new("sh").args(["-ec", script]).current_dir(&self.folder)).await.ok();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    pub async fn logged(&self, text: &str) {
        eventually(&format!("{text:?} in the log"), async || self.log().contains(text)).await;
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}{path}", self.port)
    }

    pub fn admin_url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}{path}", self.admin_port)
    }

    pub async fn get(&self, path: &str) -> Answer {
        Answer::to(http().get(self.url(path))).await
    }

    pub async fn offer(&self, ipn: &Ipn) -> u16 {
        Answer::to(ipn.request(&self.url("/ipn"))).await.status
    }

    pub async fn post(&self, ipn: Ipn) {
        assert_eq!(self.offer(&ipn).await, 200, "{}", self.log());
    }

    pub async fn webhook(&self, body: impl ToString) {
        assert_eq!(
            Answer::to(RIGHTLY.request(&self.url("/webhook"), body)).await.status,
            200,
            "{}",
            self.log()
        );
    }

    pub async fn admin(&self, path: &str) -> Answer {
        Answer::to(http().get(self.admin_url(path)).bearer_auth(TOKEN)).await
    }

    pub async fn read(&self, path: &str) -> Value {
        self.admin(&format!("/api/v1/{path}")).await.expect(200)
    }

    pub async fn act(&self, path: &str, body: Value) -> Answer {
        Answer::to(
            http()
                .post(self.admin_url(&format!("/api/v1/{path}")))
                .bearer_auth(TOKEN)
                .body(body.to_string()),
        )
        .await
    }

    pub async fn payment(&self, id: &str) -> Value {
        self.read(&format!("payments/{id}")).await
    }

    /// The types of a payment's events so far.
    pub async fn events(&self, id: &str) -> Vec<String> {
        column(items(&self.payment(id).await["events"]), "/type")
    }

    /// Its hold reason, or else its state.
    pub async fn standing(&self, id: &str) -> String {
        let payment = self.payment(id).await;
        payment["hold"].as_str().or(payment["state"].as_str()).unwrap().to_owned()
    }

    /// Waits until a scheduled reconciliation has begun and ended after this call.
    pub async fn await_a_whole_run(&self) {
        let last_run = async || {
            let status = self.run("status").await.ok();
            status.lines().find(|line| line.starts_with("Last reconciliation")).unwrap().to_owned()
        };
        // The first to end may have begun before.
        for _ in 0..2 {
            let before = last_run().await;
            eventually("a reconciliation", async || last_run().await != before).await;
        }
    }

    /// Waits until no delivery is waiting.
    pub async fn drain(&self) {
        self.deliveries_reach("waiting", 0).await;
    }

    pub async fn deliveries_reach(&self, state: &str, count: u64) {
        eventually(&format!("{count} {state}"), async || {
            self.read("status").await["deliveries"][state] == count
        })
        .await;
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            eprintln!(
                "The end of the log:\n{}",
                &log[log.ceil_char_boundary(log.len().saturating_sub(2000))..]
            );
        }
    }
}
