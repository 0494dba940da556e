//! The API clients that the settings allow.

use jiff::SignedDuration;

use super::Error;
use crate::{legacy, payment::Platform, v2};

#[derive(Debug, Clone, Default)]
pub(crate) struct Clients {
    pub legacy: Option<legacy::client::Client>,
    pub v2: Option<v2::client::Client>,
    /// Whether every invoice that `v2` can see is this shop's.
    pub only_integration: bool,
}

impl Clients {
    pub(crate) fn any(&self) -> bool {
        self.legacy.is_some() || self.v2.is_some()
    }

    /// What to add to our clock to get a platform's, once it has replied.
    pub(crate) fn clock_offset(&self, platform: Platform) -> Option<SignedDuration> {
        match platform {
            Platform::Legacy => self.legacy.as_ref()?.clock_offset(),
            Platform::V2 => self.v2.as_ref()?.clock_offset(),
        }
    }

    pub(crate) fn missing(platform: Option<Platform>) -> Error {
        let legacy = "legacy.public_key and legacy.private_key";
        let v2 = "v2.client_id and v2.client_secret";
        Error::Setup(match platform {
            Some(Platform::Legacy) => format!("this needs API keys; set {legacy}"),
            Some(Platform::V2) => format!("this needs API credentials; set {v2}"),
            None => format!("this needs API credentials; set {legacy}, or {v2}"),
        })
    }
}
