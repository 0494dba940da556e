//! The `[handlers.NAME]` tables.

use std::sync::Arc;

use super::{
    Result, Settings,
    keys::{SCRIPT_KEYS, URL_KEYS, nearest},
    sources::Sources,
    values,
};
use crate::service::delivery::{
    HandlerOptions, Registration, Target,
    command::Command,
    script::{Passing, Script},
    url::{Endpoint, ExtraHeaders, signing_key},
};
use crate::{
    dispatch::Selector,
    legacy::IpnType,
    payment::{Kind, State},
    values::words,
};

/// The new platform's status words that are not also the name of a state.
const V2_STATUSES: [&str; 16] = [
    "draft",
    "scheduled",
    "unpaid",
    "paid",
    "scheduledforpayout",
    "cancelling",
    "cancelled",
    "timedout",
    "deleted",
    "created",
    "processing",
    "pendingreceive",
    "confirmedonblockchain",
    "failedonblockchain",
    "expired",
    "rejected",
];

words! {
    enum HandlerFormat {
        Json = "json",
        Ipn = "ipn",
    }
}

pub(super) fn read(sources: &Sources, name: &str, settings: &Settings) -> Result<Registration> {
    let key = |field: &str| format!("handlers.{name}.{field}");
    let wrong = |field, problem: &str| Err(sources.fault(&key(field), problem));
    let r#type = sources.optional(&key("type"), type_name)?;
    let selector = match (r#type, sources.optional(&key("status"), status_name)?) {
        (Some(r#type), Some(status)) => Selector::of_type(r#type).status(status),
        (Some(r#type), None) => Selector::of_type(r#type),
        (None, None) => Selector::any(),
        (None, Some(_)) => {
            let problem = r#"it needs `type` too: write type = "payment", or type = "any" if a withdrawal should match as well"#;
            return wrong("status", problem);
        }
    };
    let mut options = HandlerOptions::new(name, selector);
    let number = |text: &str| text.parse().map_err(|_| "write a number from 1 to 1024");
    let HandlerOptions { route, timeout, concurrency, .. } = &mut options;
    route.group = sources.text(&key("group"))?.unwrap_or(name.into());
    *timeout = sources.optional(&key("timeout"), values::duration)?.unwrap_or(*timeout);
    *concurrency = sources.optional(&key("concurrency"), number)?.unwrap_or(*concurrency);

    let format = sources.optional(&key("format"), str::parse)?.unwrap_or(HandlerFormat::Json);
    let command = sources.list(&key("command"), str::parse)?;
    let target = match (sources.optional(&key("url"), values::http_url)?, Command::new(&command)) {
        (Some(url), None) => Target::Url(Arc::new(endpoint(sources, &key, url, format, settings)?)),
        (None, Some(_)) if format == HandlerFormat::Ipn => {
            return wrong("format", "a command always gets JSON; remove this");
        }
        (None, Some(command)) => {
            refuse(sources, &key, &URL_KEYS, "only a `url` takes this; remove it")?;
            refuse(sources, &key, &SCRIPT_KEYS, "a command always gets JSON; remove this")?;
            Target::Command(command)
        }
        (Some(_), Some(_)) => return wrong("command", "`url` is set as well; keep one of the two"),
        (None, None) => return wrong("url", "a handler needs a `url` or a `command`"),
    };
    Ok(Registration { options, target })
}

fn endpoint(
    sources: &Sources,
    key: &dyn Fn(&str) -> String,
    url: reqwest::Url,
    format: HandlerFormat,
    settings: &Settings,
) -> Result<Endpoint> {
    let secret = |field| {
        let problem = "write whsec_ and the base64 of 24 to 64 bytes; `coinhook secret` makes one";
        sources.optional(&key(field), |secret| signing_key(secret).ok_or(problem))
    };
    let is_on = |field| Ok(sources.optional(&key(field), values::flag)?.unwrap_or(false));
    let current = secret("secret")?;
    let previous = secret("previous_secret")?;
    let script = match (format, &settings.ipn_key) {
        (HandlerFormat::Json, _) if current.is_none() => {
            let problem = format!(
                "it needs `{}` too, so that the receiver can refuse forgeries; `coinhook secret` makes one",
                key("secret")
            );
            return Err(sources.fault(&key("url"), problem));
        }
        (HandlerFormat::Json, _) => {
            refuse(sources, key, &SCRIPT_KEYS, r#"it needs format = "ipn" too"#)?;
            None
        }
        (HandlerFormat::Ipn, Some(_)) if !sources.has(&key("success_text")) => {
            let problem = format!(
                "it needs `{}` too, since a script can refuse a payment with a 200. Write what yours prints \
                 once it has acted, as in [\"IPN OK\"], or [] if it prints nothing and refuses with an error status",
                key("success_text")
            );
            return Err(sources.fault(&key("format"), problem));
        }
        (HandlerFormat::Ipn, Some(ipn_key)) => Some(Script {
            account: settings.account.clone(),
            key: ipn_key.clone(),
            ipn_type: sources.optional(&key("ipn_type"), ipn_type)?.unwrap_or(IpnType::Api),
            passing: Passing {
                query: is_on("pass_query")?,
                path_below: is_on("pass_path")?.then(|| settings.ipn_path.clone()),
            },
        }),
        (HandlerFormat::Ipn, None) => {
            return Err(sources.missing("legacy.ipn_secret", &key("format")));
        }
    };
    let http = Endpoint::client(&url).map_err(|problem| {
        sources.fault(&key("url"), format_args!("{problem}; install the ca-certificates package"))
    })?;
    let keys = current.into_iter().chain(previous).collect();
    let headers = headers(sources, &key("headers"))?;
    let success_texts = sources.list(&key("success_text"), |text| match text.trim() {
        "" => Err("every reply contains an empty text; write what the script answers"),
        _ => Ok(text.to_owned()),
    })?;
    Ok(Endpoint { url, http, keys, headers, success_texts, script })
}

fn headers(sources: &Sources, table: &str) -> Result<ExtraHeaders> {
    if sources.entry(table).is_some() {
        return Err(sources.fault(table, r#"write a table, such as { Host = "shop.example.com" }"#));
    }
    let mut headers = ExtraHeaders::default();
    for (name, is_variable) in sources.keys_below(table) {
        let name = if is_variable { name.replace('_', "-") } else { name.to_owned() };
        // A wrong name is not quoted: it may be a whole header, with its value.
        let parsed = ExtraHeaders::name(&name).map_err(|problem| sources.fault(table, problem))?;
        let key = format!("{table}.{name}");
        if let Some(value) = sources.text(&key)? {
            headers.add(parsed, value.trim()).map_err(|problem| sources.fault(&key, problem))?;
        }
    }
    Ok(headers)
}

/// Fails if one of these keys is set where it would have no effect.
fn refuse(
    sources: &Sources,
    key: &dyn Fn(&str) -> String,
    fields: &[&str],
    problem: &str,
) -> Result<()> {
    let set = fields.iter().map(|field| key(field)).find(|key| sources.has(key));
    set.map_or(Ok(()), |key| Err(sources.fault(&key, problem)))
}

fn ipn_type(word: &str) -> Result<IpnType, String> {
    known_word(word, IpnType::PAYMENTS.iter().map(IpnType::as_str)).map(|it| it.as_str().into())
}

/// A misspelt selector would silently match nothing, so only known words pass.
fn known_word<'a>(
    word: &str,
    known: impl Iterator<Item = &'a str> + Clone,
) -> Result<String, String> {
    let word = word.to_ascii_lowercase();
    match nearest(&word, known.clone()) {
        Some(right) if right != word => Err(format!(
            "did you mean \"{right}\"? The choices are: {}",
            known.collect::<Vec<_>>().join(", ")
        )),
        _ => Ok(word),
    }
}

/// Checks a selector's words as those in the settings are checked.
pub(super) fn check_selector(selector: &Selector) -> Result<(), String> {
    let check = |what, word: Option<&str>, read: fn(&str) -> Result<String, String>| {
        let Some(word) = word else { return Ok(()) };
        let problem = match read(word) {
            Ok(read) if read == word => return Ok(()),
            Ok(read) => format!("write {read}"),
            Err(problem) => problem,
        };
        Err(format!("no event has the {what} {word:?}; {problem}"))
    };
    check("type", selector.exact_type(), type_name)?;
    check("status", selector.exact_status(), status_name)
}

fn type_name(word: &str) -> Result<String, String> {
    let kinds = Kind::ALL.iter().map(|kind| kind.as_str());
    known_word(
        word,
        kinds.chain(IpnType::PAYMENTS.iter().map(IpnType::as_str)).chain(["invoice", "any"]),
    )
}

fn status_name(word: &str) -> Result<String, String> {
    match word.parse::<i32>() {
        Ok(code) => Ok(code.to_string()),
        Err(_) => {
            known_word(word, State::ALL.iter().map(|state| state.as_str()).chain(V2_STATUSES))
        }
    }
}
