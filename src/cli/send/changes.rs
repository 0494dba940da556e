//! Changing a sample: its terms by flags that fit either platform, and any field by `NAME=VALUE`.

use std::time::Duration;

use anyhow::{Result, bail};
use serde_json::Value;

use crate::{
    cli::{
        calls::Pair,
        context::open_if_there,
        output::warn,
        samples::{Sample, Stage, ticker, types},
        usage,
    },
    payment::{Kind, Platform},
    service::{
        observe::v2::currencies::{Currencies, KnownCurrency},
        settings::{Settings, nearest},
    },
    v2::client::member_at,
    values::Amount,
};

/// A running service looks this often for currencies that another process has stored.
const SERVICE_RELOAD: Duration = Duration::from_millis(2500);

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

#[derive(clap::Args)]
pub(super) struct Terms {
    /// Your order's reference, or a legacy deposit's label
    #[arg(long, value_name = "TEXT")]
    reference: Option<String>,
    /// The price, or the sum that is moved [default for a payment: 25]
    #[arg(long)]
    amount: Option<Amount>,
    /// The currency of --amount [default for a payment: USD]
    #[arg(long)]
    currency: Option<String>,
    /// The coin that it is paid in; the test coin LTCT gets it held
    #[arg(long)]
    coin: Option<String>,
}

impl Terms {
    pub(super) async fn apply(&self, mut sample: Sample, settings: &Settings) -> Result<Sample> {
        let is_payment = sample.kind() == Kind::Payment;
        let is_invoice = is_payment && sample.platform == Platform::V2;
        let has_label = sample.kind() == Kind::Deposit && sample.platform == Platform::Legacy;
        if self.reference.is_some() && !is_payment && !has_label {
            let r#type = sample.r#type;
            bail!(usage(format!(
                "a sample of type {type} has no reference; leave out --reference"
            )));
        }
        let named =
            async |name| if is_invoice { find(settings, name).await } else { Ok(ticker(name)) };
        sample.reference = self.reference.clone().or(sample.reference);
        sample.amount = self.amount.clone().unwrap_or(sample.amount);
        if let Some(currency) = &self.currency {
            sample.currency = named(currency).await?;
        }
        match &self.coin {
            Some(coin) if is_payment => sample.coin = named(coin).await?,
            Some(coin) if self.currency.iter().all(|it| it.eq_ignore_ascii_case(coin)) => {
                sample.currency = ticker(coin)
            }
            Some(_) => {
                bail!(usage("only a payment has both a currency and a coin; give one of them"))
            }
            None => {}
        }
        if is_invoice {
            sample.check_decimals()?;
        }
        Ok(sample)
    }
}

/// A webhook names a currency by its id, so this needs the table that the service reads it with.
async fn find(settings: &Settings, name: &str) -> Result<KnownCurrency> {
    let built_in = Currencies::default();
    if let Some(entry) = built_in.find(name) {
        return Ok(entry.clone());
    }
    let symbols: Vec<_> = built_in.entries().map(|entry| entry.symbol.as_str()).collect();
    let problem = |cause: &dyn std::fmt::Display| {
        usage(format!(
            "the new platform's id for {name:?} is not known ({cause}), so nothing was sent. \
             These need no lookup: {}",
            symbols.join(", ")
        ))
    };
    let instance = open_if_there(settings.clone()).await?;
    let Some((client, instance)) = settings.clients.v2.as_ref().zip(instance) else {
        bail!(problem(&"it needs the service's store and credentials"));
    };
    if let Some(stored) = instance.core.reader.currencies().find(name) {
        return Ok(stored.clone());
    }
    let fetched = instance.core.find_currency(client, name).await;
    let fetched = fetched.map_err(|error| problem(&error))?;
    tokio::time::sleep(SERVICE_RELOAD).await;
    Ok(fetched)
}
