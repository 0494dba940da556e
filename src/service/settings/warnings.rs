//! Settings that are valid, and surely not what was meant.

use super::{
    Settings, database,
    keys::is_secret,
    program,
    sources::{Entry, Origin, Raw, Sources},
    values::{QUOTED, is_quoted, looks_like_a_list},
};
use crate::service::delivery::{HandlerOptions, Registration, Target};
use crate::{
    dispatch::{Selector, selector::StatusMatch},
    legacy::IpnType,
    payment::{Kind, Platform, State},
};

const PADDED: &str =
    "the value has whitespace at an end, which can count as part of it; remove that";
const WRITE_A_STATE: &str = r#"write a state, such as status = "completed""#;
const EMPTY_FILE: &str = "the file is empty, so this is not set";
const WHOLE_TEXT: &str = r#"the reply must contain this whole text. To say so, write ["a, b"]; for either of two texts, write ["a", "b"]"#;

pub(super) fn of_values(sources: &Sources, settings: &Settings) -> Vec<String> {
    let warning = |(plain_key, entry): (&String, &Entry)| {
        let key = entry.spelling.as_ref().unwrap_or(plain_key);
        Some(sources.fault(key, slip(sources, key, entry)?).to_string())
    };
    let mut warnings: Vec<_> = sources.entries.iter().filter_map(warning).collect();
    warnings.extend(api_paths(sources));
    warnings.extend(database::unused_url(sources));
    let fault = settings.alerts.command.as_ref().and_then(program::fault);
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
                && let Some(fault) = program::fault(command)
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

/// What is amiss with a value for which any text is valid, such as a secret or an id.
fn slip(sources: &Sources, key: &str, entry: &Entry) -> Option<&'static str> {
    let texts = match (&entry.raw, &entry.origin) {
        (Raw::Text(text), Origin::File(_)) if key.ends_with(".success_text") => {
            return looks_like_a_list(text).then_some(WHOLE_TEXT);
        }
        _ if key.ends_with("_urls") => sources.list(key, str::parse).ok()?,
        _ if is_secret(key) || key.ends_with("_id") || key.ends_with("url") => {
            let Some(text) = sources.text(key).ok()? else { return Some(EMPTY_FILE) };
            vec![text]
        }
        _ => return None,
    };
    let is_padded = texts.iter().any(|text| text.trim() != text);
    texts.iter().any(|text| is_quoted(text)).then_some(QUOTED).or(is_padded.then_some(PADDED))
}

/// Other clients take a base URL that ends in the API's path. Ours add that path themselves.
fn api_paths(sources: &Sources) -> impl Iterator<Item = String> {
    let fixes = [
        ("v2.api_url", "remove that, since coinhook adds the path itself"),
        ("legacy.api_url", "the legacy API's URL ends in /api.php"),
    ];
    fixes.into_iter().filter_map(|(key, fix)| {
        let url = sources.text(key).ok()??.to_ascii_lowercase();
        let url = url.trim().trim_end_matches('/');
        let path = ["/api", "/api/v1", "/api/v2"].into_iter().find(|path| url.ends_with(path))?;
        // As in `http://api`.
        let is_host = url.strip_suffix(path)?.ends_with(":/");
        (!is_host).then(|| sources.fault(key, format_args!("it ends in {path}; {fix}")).to_string())
    })
}

/// The warning for a handler that selects what no platform of these settings sends.
pub(super) fn never_matched(handler: &HandlerOptions, settings: &Settings) -> Option<String> {
    let problem = why_unmatched(&handler.route.selector, settings)?;
    Some(format!("handler `{}` will never get an event: {problem}", handler.name))
}

fn why_unmatched(selector: &Selector, settings: &Settings) -> Option<String> {
    let of_type = selector.exact_type().and_then(|word| Some((only_sender_of_type(word)?, word)));
    let status = match selector.status {
        StatusMatch::State(state) => Some(state.as_str()),
        _ => selector.exact_status(),
    };
    let of_status = status.and_then(|word| Some((only_sender_of_status(word)?, word)));
    let is_set_up = |platform| match platform {
        Platform::Legacy => settings.ipn_key.is_some() || settings.clients.legacy.is_some(),
        Platform::V2 => settings.clients.v2.is_some(),
    };
    let (key, (platform, word), fix) = match (of_type, of_status) {
        (Some((one, r#type)), Some((other, status))) if one != other => {
            return Some(format!(
                "only [{one}] sends the type \"{type}\", and only [{other}] the status \"{status}\"; {WRITE_A_STATE}"
            ));
        }
        (Some(of_type), _) => ("type", of_type, r#"write type = "payment""#),
        (None, of_status) => ("status", of_status?, WRITE_A_STATE),
    };
    // It is an error of its own if no platform is set up.
    (!is_set_up(platform) && Platform::ALL.iter().copied().any(is_set_up)).then(|| {
        format!(
            "only [{platform}] sends the {key} \"{word}\", and that platform is not set up; {fix}"
        )
    })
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
