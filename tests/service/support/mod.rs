//! What the tests share. Only CoinPayments is mocked.

mod browser;
mod database;
mod forms;
pub mod legacy_api;
mod link;
mod notifications;
mod pooler;
mod process;
mod proxy;
mod service;
mod sink;
mod slow_api;
pub mod v2_api;

use std::time::{Duration, Instant};

pub use serde_json::{Value, json};

pub(crate) use self::database::on_both;
pub use self::{
    browser::*, database::*, forms::*, link::*, notifications::*, pooler::*, process::*, proxy::*,
    service::*, sink::*, slow_api::*,
};

pub async fn pause(millis: u64) {
    tokio::time::sleep(Duration::from_millis(millis)).await;
}

/// Waits for a condition, and fails after the 30 s within which a takeover is promised.
pub async fn eventually(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !condition().await {
        assert!(started.elapsed() < Duration::from_secs(30), "gave up waiting for {what}");
        pause(20).await;
    }
}

/// A text member of each value, by JSON pointer; `null` for none.
pub fn column<'a>(values: impl IntoIterator<Item = &'a Value>, pointer: &str) -> Vec<String> {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    values.into_iter().map(|value| text(value.pointer(pointer).unwrap_or(&Value::Null))).collect()
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().or(list["items"].as_array()).unwrap_or_else(|| panic!("no list: {list}"))
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

pub fn project_file(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}
