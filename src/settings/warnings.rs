//! Settings that are valid, and surely not what was meant.

use std::collections::BTreeSet;

use super::{
    Settings, program,
    sources::{Sources, is_secret},
    values::{QUOTED, is_quoted},
};
use crate::{
    delivery::{Registration, Target},
    legacy::IpnType,
    payment::{Kind, Platform, State},
};

pub(super) fn of_values(sources: &Sources, settings: &Settings) -> Vec<String> {
    let mut warnings = quoted(sources);
    for Registration { options, .. } in &settings.handlers {
        let word = |field| sources.text(&format!("handlers.{}.{field}", options.name)).ok()?;
        let problem = unmatched(word("type"), word("status"), settings);
        warnings.extend(problem.map(|problem| {
            format!("handler `{}` will never get an event: {problem}", options.name)
        }));
    }
    let alerts = settings.alerts.command.as_ref();
    let fault = alerts.and_then(|command| program::fault(&command.program, &command.arguments));
    warnings.extend(fault.map(|fault| format!("alerts.command: {fault}")));
    if settings.policy.allow_test_coins {
        warnings
            .push("allow_test_coins is on: payments in the worthless coin LTCT complete".into());
    }
    warnings
}

impl Settings {
    /// Every warning, with those about the handlers as they are now, Rust ones included.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        for Registration { options, target } in &self.handlers {
            if let Target::Command(command) = target
                && let Some(fault) = program::fault(&command.program, &command.arguments)
            {
                warnings.push(format!("handler `{}`: {fault}", options.name));
            }
        }
        warnings.extend(self.handlers.iter().filter_map(|handler| self.ships_early(handler)));
        if self.handlers.is_empty() {
            warnings.push(
                "there is no handler, so events are only stored; add a [handlers.NAME] table"
                    .into(),
            );
        }
        warnings
    }

    /// The warning for a handler that selects "paid" while that is no completion.
    fn ships_early(&self, Registration { options, .. }: &Registration) -> Option<String> {
        let selector = &options.route.selector;
        let status = selector.paid_status().filter(|_| selector.takes_kind(Kind::Payment))?;
        let platform = only_sender_of_status(status)?;
        let waits = match platform {
            Platform::Legacy => self.account.wait_for_payout,
            Platform::V2 => self.v2_wait_for_payout,
        };
        waits.then(|| {
            format!(
                "handler `{}` selects the status \"{status}\", which is a pending state under \
                 {platform}.wait_for_payout. It can get a payment twice, and misses one that is released \
                 or recovered later. To ship, write status = \"completed\"; to ship before the payout, \
                 also set wait_for_payout = false under [{platform}]",
                options.name
            )
        })
    }
}

/// Any text is a valid secret or id, so nothing else would tell of quotes around one.
fn quoted(sources: &Sources) -> Vec<String> {
    let keys = sources.layers.iter().flat_map(|layer| layer.values.keys());
    let keys: BTreeSet<_> = keys.map(|key| key.strip_suffix("_file").unwrap_or(key)).collect();
    keys.into_iter()
        .filter(|key| is_secret(key) || key.ends_with("_id"))
        .filter(|key| matches!(sources.text(key), Ok(Some(text)) if is_quoted(&text)))
        .map(|key| sources.fault(key, QUOTED).to_string())
        .collect()
}

/// Why no platform of these settings sends what a handler selects.
fn unmatched(
    r#type: Option<String>,
    status: Option<String>,
    settings: &Settings,
) -> Option<String> {
    let plain = |word: Option<String>| word.map(|word| word.trim().to_ascii_lowercase());
    let of_type = plain(r#type).and_then(|word| Some((only_sender_of_type(&word)?, word)));
    let of_status = plain(status).and_then(|word| Some((only_sender_of_status(&word)?, word)));
    let is_set_up = |platform| match platform {
        Platform::Legacy => settings.ipn_key.is_some() || settings.clients.legacy.is_some(),
        Platform::V2 => settings.clients.v2.is_some(),
    };
    let not_set_up = |key, word, platform, fix| {
        format!(
            "only [{platform}] sends the {key} \"{word}\", and that platform is not set up; {fix}"
        )
    };
    match (of_type, of_status) {
        (Some((one, r#type)), Some((other, status))) if one != other => Some(format!(
            "only [{one}] sends the type \"{type}\", and only [{other}] the status \"{status}\"; \
             write a state, such as status = \"completed\""
        )),
        // That is an error of its own.
        _ if !Platform::ALL.iter().copied().any(is_set_up) => None,
        (Some((platform, word)), _) if !is_set_up(platform) => {
            Some(not_set_up("type", word, platform, r#"write type = "payment""#))
        }
        (_, Some((platform, word))) if !is_set_up(platform) => Some(not_set_up(
            "status",
            word,
            platform,
            r#"write a state, such as status = "completed""#,
        )),
        _ => None,
    }
}

fn only_sender_of_type(word: &str) -> Option<Platform> {
    let is_legacy = IpnType::PAYMENTS.iter().any(|known| known.as_str() == word);
    is_legacy.then_some(Platform::Legacy).or((word == "invoice").then_some(Platform::V2))
}

fn only_sender_of_status(word: &str) -> Option<Platform> {
    match (word.parse::<State>(), word.parse::<i32>()) {
        (Ok(State::Reversed), _) | (_, Ok(_)) => Some(Platform::Legacy),
        (Ok(_), _) => None,
        _ => Some(Platform::V2),
    }
}
