//! The flags that set a sample's reference and sums on either platform.

use std::time::Duration;

use anyhow::{Result, bail};

use crate::service::{
    observe::v2::currencies::{Currencies, KnownCurrency},
    settings::Settings,
};
use crate::{
    cli::{
        context::open_if_there,
        samples::{Sample, ticker},
        usage,
    },
    payment::{Kind, Platform},
    values::Amount,
};

/// A running service looks this often for currencies that another process has stored.
const SERVICE_RELOAD: Duration = Duration::from_millis(2500);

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
