//! Made-up notifications and secrets, for `send` and `demo`.

mod ipn;
mod webhook;

use anyhow::Result;
use base64::{Engine, prelude::BASE64_STANDARD};

use super::usage;
use crate::payment::Platform;

/// One made-up payment, which can be shown at any status.
pub(super) struct Sample {
    pub platform: Platform,
    pub r#type: String,
    pub id: String,
    /// Fields to replace. An empty value removes one.
    pub changes: Vec<(String, String)>,
    merchant_id: String,
}

impl Sample {
    pub(super) fn new(platform: Platform, r#type: Option<&str>, merchant_id: &str) -> Result<Self> {
        let (usual, id) = match platform {
            Platform::Legacy => ("api", ipn::new_id(r#type.unwrap_or_default())),
            Platform::V2 => ("invoice", webhook::new_id()),
        };
        let r#type = r#type.unwrap_or(usual).to_ascii_lowercase();
        if platform == Platform::V2 && !webhook::TYPES.contains(&r#type.as_str()) {
            return Err(usage(format!(
                "on the new platform, --type is one of: {}",
                webhook::TYPES.join(", ")
            )));
        }
        Ok(Self { platform, r#type, id, changes: Vec::new(), merchant_id: merchant_id.to_owned() })
    }

    pub(super) fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.changes.push((name.to_owned(), value.to_string()));
        self
    }

    /// Its statuses from new to complete.
    pub(super) fn life_cycle(&self) -> &'static [&'static str] {
        match (self.platform, self.r#type.as_str()) {
            (Platform::Legacy, "deposit") => &["0", "100"],
            (Platform::Legacy, "withdrawal" | "transfer") => &["0", "1", "2"],
            (Platform::Legacy, _) => &["0", "1", "100"],
            (Platform::V2, "invoice") => &["unpaid", "pending", "paid", "completed"],
            (Platform::V2, "transfer") => &["pending", "completed"],
            (Platform::V2, _) => &["pending", "completed", "confirmedOnBlockchain"],
        }
    }

    /// Each call makes another notification, with an id of its own.
    pub(super) fn body(&self, status: &str) -> String {
        match self.platform {
            Platform::Legacy => ipn::body(self, status),
            Platform::V2 => webhook::body(self, status),
        }
    }
}

/// Thirty-two hex digits. They are not fit for a secret.
pub(super) fn hex_id() -> String {
    format!("{:032x}", fastrand::u128(..))
}

/// A Standard Webhooks secret, from the system's source of randomness.
pub(super) fn secret() -> Result<String> {
    // A multiple of three, so that there is no `=` to lose when it is copied.
    let mut bytes = [0; 33];
    getrandom::fill(&mut bytes)?;
    Ok(format!("whsec_{}", BASE64_STANDARD.encode(bytes)))
}
