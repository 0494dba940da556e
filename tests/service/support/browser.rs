//! Headless Chromium, through the few WebDriver calls that the tests need.

use tempfile::TempDir;
use tokio::process::Command;

use super::{Answer, Process, Value, eventually, free_port, http, json};

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
    --disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server";
pub const ENTER: char = '\u{e007}';

pub struct Browser {
    session: String,
    _driver: Process,
    _profile: TempDir,
}

impl Browser {
    pub async fn open() -> Self {
        let (port, profile) = (free_port(), TempDir::new().unwrap());
        let driver =
            Process::listening(Command::new("chromedriver").arg(format!("--port={port}")), port)
                .await;
        let mut flags: Vec<_> = FLAGS.split_whitespace().map(str::to_owned).collect();
        flags.push(format!("--user-data-dir={}", profile.path().display()));
        flags.extend(rustix::process::geteuid().is_root().then(|| "--no-sandbox".into()));
        let mut browser = Self {
            session: format!("http://127.0.0.1:{port}/session"),
            _driver: driver,
            _profile: profile,
        };
        let wanted =
            json!({"goog:chromeOptions": {"args": flags}, "timeouts": {"implicit": 10_000}});
        let started = browser.call("", json!({"capabilities": {"alwaysMatch": wanted}})).await;
        browser.session = format!("{}/{}", browser.session, started["sessionId"].as_str().unwrap());
        browser
    }

    async fn ask(&self, path: &str, body: Value) -> Answer {
        Answer::to(http().post(format!("{}{path}", self.session)).body(body.to_string())).await
    }

    async fn call(&self, path: &str, body: Value) -> Value {
        self.ask(path, body).await.expect(200)["value"].take()
    }

    async fn find(&self, xpath: &str) -> String {
        let found = self.call("/element", json!({"using": "xpath", "value": xpath})).await;
        format!(
            "/element/{}",
            found.as_object().unwrap().values().next().unwrap().as_str().unwrap()
        )
    }

    pub async fn go(&self, url: &str) {
        self.call("/url", json!({"url": url})).await;
    }

    /// Clicks the first link or button whose text starts with `label`.
    pub async fn click(&self, label: &str) {
        self.click_among("//a | //button", label).await;
    }

    pub async fn choose(&self, option: &str) {
        self.click_among("//option", option).await;
    }

    async fn click_among(&self, elements: &str, label: &str) {
        let element =
            self.find(&format!("({elements})[starts-with(normalize-space(), '{label}')]")).await;
        self.call(&format!("{element}/click"), json!({})).await;
    }

    pub async fn type_into(&self, field: &str, text: &str) {
        let element = self.find(&format!("//input[@name='{field}']")).await;
        self.call(&format!("{element}/value"), json!({"text": text})).await;
    }

    pub async fn evaluate(&self, expression: &str) -> Value {
        self.call("/execute/sync", json!({"script": format!("return {expression}"), "args": []}))
            .await
    }

    /// Waits until the page shows this text.
    pub async fn sees(&self, text: &str) {
        let script = json!({"script": "return document.body.innerText.includes(arguments[0])", "args": [text]});
        eventually(text, async || {
            self.ask("/execute/sync", script.clone()).await.text == r#"{"value":true}"#
        })
        .await;
    }

    pub async fn set_width(&self, width: u32) {
        let metrics =
            json!({"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": false});
        self.call(
            "/goog/cdp/execute",
            json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": metrics}),
        )
        .await;
    }
}
