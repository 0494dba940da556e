//! Getting a message to a person, through a chat's URL or a command.

use std::time::Duration;

use futures_util::future::OptionFuture;
use reqwest::{Url, header::CONTENT_TYPE};
use serde::Serialize;
use serde_json::json;
use tokio::time::timeout;

use crate::service::delivery::command::Command;
use crate::{
    api::{
        causes, describe, excerpt,
        transport::{http_client, read_up_to},
    },
    values::{Json, words},
};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_NAME_CHARS: usize = 100;
/// How many bytes of a target's error reply are read.
const MAX_REPLY: usize = 4096;
/// Shorter parts of a URL or an argument are not masked in a reply, since they may be plain words.
const MIN_SECRET_CHARS: usize = 6;
const DISCORD_MAX_CHARS: usize = 2000;

words! {
    /// What an alert is about. Mattermost refuses a `type` that does not start with `custom_`, or
    /// has more than 26 characters.
    pub(crate) enum AlertType {
        Held = "custom_payment_held",
        FailedWithFunds = "custom_failed_with_funds",
        AttemptRefunded = "custom_attempt_refunded",
        Reversed = "custom_payment_reversed",
        Contradicted = "custom_reported_both_ways",
        WithdrawalUnknown = "custom_withdrawal_unknown",
        WithdrawalsStopped = "custom_withdrawals_stopped",
        Unhandled = "custom_payment_unhandled",
        UnknownStatus = "custom_status_unknown",
        Stalled = "custom_payment_stalled",
        HandlerMissing = "custom_handler_missing",
        Dead = "custom_delivery_dead",
        HandlerFailing = "custom_handler_failing",
        Refused = "custom_requests_refused",
        Unreadable = "custom_unreadable",
        Reconciliation = "custom_reconcile_failing",
        StoreDown = "custom_store_down",
        StorePaused = "custom_store_paused",
        Test = "custom_test",
    }
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Alert {
    pub r#type: AlertType,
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
    /// If it is unset, the URL's host decides.
    pub format: Option<ChatFormat>,
    pub command: Option<Command>,
}

impl Alerts {
    pub(crate) fn are_set(&self) -> bool {
        self.url.is_some() || self.command.is_some()
    }

    /// Sends the alert to all targets at once, and gives each one's setting with its result.
    pub(crate) async fn send(&self, alert: &Alert) -> Vec<(&'static str, Result<(), String>)> {
        let posting = self.url.as_ref().map(|url| {
            let format = self.format.unwrap_or_else(|| ChatFormat::usual_for(url));
            timeout(TIMEOUT, post(url, format, alert))
        });
        let running = self.command.as_ref().map(|command| timeout(TIMEOUT, run(command, alert)));
        let (posted, ran) = tokio::join!(OptionFuture::from(posting), OptionFuture::from(running));
        let late = |_| Err(format!("no answer within {} s", TIMEOUT.as_secs()));
        let outcomes = [("alerts.url", posted), ("alerts.command", ran)].into_iter();
        outcomes
            .filter_map(|(target, outcome)| Some((target, outcome?.unwrap_or_else(late))))
            .collect()
    }
}

async fn post(url: &Url, format: ChatFormat, alert: &Alert) -> Result<(), String> {
    let http = http_client(url).build().map_err(|error| causes(&error))?;
    let request = http.post(url.clone()).header(CONTENT_TYPE, format.media_type());
    let response = request.body(format.body(alert)).send().await.map_err(describe)?;
    let status = response.status();
    if status.is_success() {
        return Ok(());
    }
    let reply = read_up_to(response, MAX_REPLY).await.unwrap_or_default();
    let secrets = [Some(url.path()), url.query(), url.password()].into_iter().flatten();
    Err(refusal(&format!("HTTP {}", status.as_u16()), &reply, secrets))
}

async fn run(command: &Command, alert: &Alert) -> Result<(), String> {
    let outcome = command.run(&Json::of(alert), &[]).await;
    if outcome.succeeded {
        return Ok(());
    }
    Err(refusal(&outcome.summary, &outcome.reply, command.arguments.iter().map(String::as_str)))
}

/// A failure with the target's own reason, in which `*` stands for each part of a secret.
fn refusal<'s>(summary: &str, reply: &[u8], secrets: impl Iterator<Item = &'s str>) -> String {
    let parts = secrets.flat_map(|secret| secret.split(|c: char| "/?&=: \t\n'\"".contains(c)));
    let mut reason = String::from_utf8_lossy(reply).into_owned();
    for part in parts.filter(|part| part.len() >= MIN_SECRET_CHARS) {
        reason = reason.replace(part, "*");
    }
    match excerpt(reason.as_bytes()) {
        reason if reason.is_empty() => summary.to_owned(),
        reason => format!("{summary}, saying: {reason}"),
    }
}

words! {
    /// What is posted to `alerts.url`.
    pub(crate) enum ChatFormat {
        Json = "json",
        Discord = "discord",
        GoogleChat = "google_chat",
        Teams = "teams",
        Text = "text",
    }
}

/// The domains of the chats that cannot show our own JSON.
const DOMAINS: [(&str, ChatFormat); 6] = [
    ("discord.com", ChatFormat::Discord),
    ("discordapp.com", ChatFormat::Discord),
    ("chat.googleapis.com", ChatFormat::GoogleChat),
    ("logic.azure.com", ChatFormat::Teams),
    ("api.powerplatform.com", ChatFormat::Teams),
    ("ntfy.sh", ChatFormat::Text),
];

impl ChatFormat {
    fn usual_for(url: &Url) -> Self {
        let host = format!(".{}", url.host_str().unwrap_or_default());
        let known = DOMAINS.iter().find(|(domain, _)| host.ends_with(&format!(".{domain}")));
        // Discord can be asked to take Slack's form, and ntfy to fill a template from JSON.
        match known.map_or(Self::Json, |(_, format)| *format) {
            Self::Discord if url.path().trim_end_matches('/').ends_with("/slack") => Self::Json,
            Self::Text
                if url.query_pairs().any(|(name, _)| name == "tpl" || name == "template") =>
            {
                Self::Json
            }
            format => format,
        }
    }

    pub(super) fn media_type(self) -> &'static str {
        if self == Self::Text { "text/plain; charset=utf-8" } else { "application/json" }
    }

    pub(super) fn body(self, alert: &Alert) -> String {
        let text = &alert.text;
        match self {
            Self::Json => Json::of(alert).to_string(),
            Self::Discord => {
                let content: String = text.chars().take(DISCORD_MAX_CHARS).collect();
                json!({"content": content}).to_string()
            }
            Self::GoogleChat => json!({"text": text}).to_string(),
            Self::Teams => {
                let card = json!({
                    "type": "AdaptiveCard",
                    "version": "1.2",
                    "body": [{"type": "TextBlock", "text": text, "wrap": true}],
                });
                let attachment = json!({"contentType": "application/vnd.microsoft.card.adaptive", "content": card});
                // Other flows have the same hosts, and may read `text`.
                json!({"type": "message", "text": text, "attachments": [attachment]}).to_string()
            }
            Self::Text => text.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_host_chooses_the_format_unless_the_url_asks_for_json() {
        for (url, format) in [
            ("discord.com/api/webhooks/1/x", ChatFormat::Discord),
            ("canary.discord.com/api/webhooks/1/x?wait=true", ChatFormat::Discord),
            ("discord.com/api/webhooks/1/x/slack?wait=true", ChatFormat::Json),
            ("notdiscord.com/api/webhooks/1/x", ChatFormat::Json),
            ("chat.googleapis.com/v1/spaces/x/messages", ChatFormat::GoogleChat),
            ("prod-1.westus.logic.azure.com:443/workflows/x", ChatFormat::Teams),
            ("x.environment.api.powerplatform.com/powerautomate/x", ChatFormat::Teams),
            ("ntfy.sh/topic", ChatFormat::Text),
            ("ntfy.sh/topic?tpl=1&m={{.text}}", ChatFormat::Json),
            ("hooks.slack.com/services/x", ChatFormat::Json),
            ("api.telegram.org/botx/sendMessage?chat_id=1", ChatFormat::Json),
        ] {
            assert_eq!(
                ChatFormat::usual_for(&format!("https://{url}").parse().unwrap()),
                format,
                "{url}"
            );
        }
    }
}
