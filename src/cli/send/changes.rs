//! `NAME=VALUE`: changes to the fields of a sample's notifications.

use anyhow::Result;
use serde_json::Value;

use crate::cli::{
    calls::Pair,
    output::warn,
    samples::{Sample, Stage, types},
    usage,
};
use crate::{payment::Platform, service::settings::nearest, v2::client::member_at};

/// A notification of `sample`, with the changes made. An empty value removes its field.
pub(super) fn body(sample: &Sample, status: &str, changes: &[Pair]) -> String {
    let mut fields = sample.fields(status);
    for (name, text) in changes {
        let field = match sample.platform {
            Platform::Legacy => &mut fields[name],
            Platform::V2 => member_at(&mut fields, name),
        };
        *field = match text.parse::<u64>() {
            _ if text.is_empty() => Value::Null,
            // Any other number stays text, so that money never passes through a float.
            Ok(number) if field.is_number() => number.into(),
            _ => text.as_str().into(),
        };
    }
    sample.encode(&fields)
}

/// Refuses a field that only the other platform has, and warns of any other that `sample` lacks.
pub(super) fn check(sample: &Sample, changes: &[Pair]) -> Result<()> {
    let (other, its_name, our_name) = match sample.platform {
        Platform::Legacy => (Platform::V2, "new", "legacy"),
        Platform::V2 => (Platform::Legacy, "legacy", "new"),
    };
    let is_field_of = |platform, name| {
        let mut samples =
            types(platform).iter().map(|r#type| Sample::new(platform, r#type, &sample.account));
        samples.any(|sample| field_names(&sample).contains(name))
    };
    let own = field_names(sample);
    let reference_field = sample.account.reference_field.as_str();
    let sets_reference = changes.iter().any(|(name, _)| name == reference_field);
    for (name, _) in changes {
        if is_field_of(other, name) && !is_field_of(sample.platform, name) {
            return Err(usage(format!(
                "`{name}` is a field of the {its_name} platform, and this sample is for the {our_name} one, so \
                 nothing was sent. --reference, --amount, --currency and --coin work on both"
            )));
        } else if !own.contains(name) {
            let meant = match name.as_str() {
                "reference" | "amount" | "currency" | "coin" => &format!("--{name}"),
                _ => nearest(name, own.iter().map(String::as_str)).unwrap_or_default(),
            };
            warn(format_args!(
                "a sample of type {} has no field `{name}`, so it may only show among the \
                 event's `fields`; did you mean `{meant}`?",
                sample.r#type
            ));
        } else if name == "invoice" && !sets_reference {
            warn(format_args!(
                "`invoice` does not set the reference, since legacy.reference_field is \
                 \"{reference_field}\"; write {reference_field}=…"
            ));
        }
    }
    Ok(())
}

fn field_names(sample: &Sample) -> Vec<String> {
    paths("", &sample.fields(sample.status(Stage::Complete)))
}

/// The dotted path of each value that is neither an object nor a list.
fn paths(path: &str, value: &Value) -> Vec<String> {
    let below = |name: &dyn std::fmt::Display, member| paths(&format!("{path}.{name}"), member);
    match value {
        Value::Object(members) => members.iter().flat_map(|(name, it)| below(name, it)).collect(),
        Value::Array(items) => {
            items.iter().enumerate().flat_map(|(at, it)| below(&at, it)).collect()
        }
        _ => vec![path.trim_start_matches('.').to_owned()],
    }
}
