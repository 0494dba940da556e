//! Getting a message to a person, through a chat's URL or a command.

use std::{env, fmt, process::Stdio, time::Duration};

use futures_util::future::OptionFuture;
use reqwest::{Url, header::CONTENT_TYPE};
use serde::Serialize;
use tokio::{io::AsyncWriteExt, process::Command, time::timeout};

use crate::{
    api::{causes, describe, http_client},
    values::{Json, words},
};

const PATIENCE: Duration = Duration::from_secs(10);
const MAX_NAME_CHARS: usize = 100;

words! {
    /// What an alert is about. Mattermost refuses a `type` that does not start with `custom_`, or
    /// has more than 26 characters.
    pub(crate) enum Topic {
        Held = "custom_payment_held",
        FailedWithFunds = "custom_failed_with_funds",
        Dead = "custom_delivery_dead",
        HandlerFailing = "custom_handler_failing",
        Refused = "custom_requests_refused",
        Unreadable = "custom_unreadable",
        Reconciliation = "custom_reconcile_failing",
        StoreDown = "custom_store_down",
        Test = "custom_test",
    }
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Alert {
    pub r#type: Topic,
    /// Only our own words, and ids that have passed [`inert`].
    pub text: String,
}

/// An id, without anything that a chat could take for a mention or a link.
pub(crate) fn inert(id: &str) -> String {
    let plain = |c: char| if c.is_ascii_alphanumeric() || ":_-".contains(c) { c } else { '?' };
    id.chars().take(MAX_NAME_CHARS).map(plain).collect()
}

/// Where alerts go. Neither the URL nor the command's arguments are ever shown.
#[derive(Clone, Default)]
pub(crate) struct Alerts {
    pub url: Option<Url>,
    pub command: Vec<String>,
}

impl Alerts {
    pub(crate) fn are_set(&self) -> bool {
        self.url.is_some() || !self.command.is_empty()
    }

    /// Tells each target at once, and gives its setting with how that went.
    pub(crate) async fn send(&self, alert: &Alert) -> Vec<(&'static str, Result<(), String>)> {
        let json = Json::of(alert);
        let posting =
            OptionFuture::from(self.url.as_ref().map(|url| timeout(PATIENCE, post(url, &json))));
        let running = self
            .command
            .split_first()
            .map(|(program, arguments)| timeout(PATIENCE, run(program, arguments, &json)));
        let (posted, ran) = tokio::join!(posting, OptionFuture::from(running));
        let late = |_| Err(format!("no answer within {} s", PATIENCE.as_secs()));
        let outcomes = [("alerts.url", posted), ("alerts.command", ran)].into_iter();
        outcomes
            .filter_map(|(target, outcome)| Some((target, outcome?.unwrap_or_else(late))))
            .collect()
    }
}

async fn post(url: &Url, json: &Json) -> Result<(), String> {
    let http = http_client(url).build().map_err(|error| causes(&error))?;
    let request =
        http.post(url.clone()).header(CONTENT_TYPE, "application/json").body(json.to_string());
    match request.send().await.map_err(describe)?.status() {
        status if status.is_success() => Ok(()),
        status => Err(format!("HTTP {}", status.as_u16())),
    }
}

async fn run(program: &str, arguments: &[String], json: &Json) -> Result<(), String> {
    let mut command = Command::new(program);
    command.args(arguments).env_clear().envs(env::var_os("PATH").map(|path| ("PATH", path)));
    command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).kill_on_drop(true);
    let mut child = command.spawn().map_err(|error| format!("cannot start {program}: {error}"))?;
    if let Some(mut input) = child.stdin.take() {
        // A program is free not to read its input.
        input.write_all(format!("{json}\n").as_bytes()).await.ok();
    }
    match child.wait().await.map_err(|error| error.to_string())? {
        exit if exit.success() => Ok(()),
        exit => Err(exit.to_string()),
    }
}

impl fmt::Debug for Alerts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Alerts").field("set", &self.are_set()).finish_non_exhaustive()
    }
}
