//! The body that each chat takes.

use reqwest::Url;
use serde_json::json;

use super::Alert;
use crate::values::{Json, words};

const DISCORD_MAX_CHARS: usize = 2000;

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
    pub(super) fn usual_for(url: &Url) -> Self {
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
