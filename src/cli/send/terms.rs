//! The flags that set a sample's order and sums, whatever its platform calls those fields.

use std::time::Duration;

use anyhow::{Result, bail};

use crate::service::{
    observe::v2::currencies::{Currencies, KnownCurrency},
    settings::Settings,
};
use crate::{
    cli::{
        context::open_if_there,
        samples::{Sample, bill::Bill},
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
        if let Some(reference) = &self.reference {
            let problem = format!(
                "a sample of type {} has no reference; leave out --reference",
                sample.r#type
            );
            let field = sample.field_of_reference().ok_or_else(|| usage(problem))?;
            sample = sample.with(field, reference);
        }
        let amount = self.amount.as_ref().map(ToString::to_string);
        let fields = match (sample.platform, sample.kind()) {
            (Platform::V2, Kind::Payment) => {
                sample.bill = self.bill(settings).await?;
                return Ok(sample);
            }
            (Platform::Legacy, Kind::Payment) => vec![
                ("amount1", amount),
                ("currency1", self.currency.clone()),
                ("currency2", self.coin.clone()),
            ],
            (Platform::Legacy, _) => {
                // The same sum in satoshis would contradict it.
                let satoshis = amount.as_ref().map(|_| String::new());
                vec![("amount", amount), ("amounti", satoshis), ("currency", self.only_coin()?)]
            }
            (Platform::V2, _) => vec![("amount", amount), ("symbol", self.only_coin()?)],
        };
        sample
            .changes
            .extend(fields.into_iter().filter_map(|(name, value)| Some((name.into(), value?))));
        Ok(sample)
    }

    fn only_coin(&self) -> Result<Option<String>> {
        match (&self.currency, &self.coin) {
            (Some(currency), Some(coin)) if !currency.eq_ignore_ascii_case(coin) => {
                Err(usage("only a payment has both a currency and a coin; give one of them"))
            }
            (currency, coin) => Ok(coin.clone().or(currency.clone())),
        }
    }

    async fn bill(&self, settings: &Settings) -> Result<Bill> {
        if self.amount.is_none() && self.currency.is_none() && self.coin.is_none() {
            return Ok(Bill::default());
        }
        let currency = find(settings, self.currency.as_deref().unwrap_or("USD")).await?;
        let coin = find(settings, self.coin.as_deref().unwrap_or("BTC")).await?;
        Bill::new(self.amount.as_ref().unwrap_or(&25.into()), currency, coin)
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
    if let Some(stored) = instance.currencies.known().find(name) {
        return Ok(stored.clone());
    }
    let fetched = instance.currencies.find(client, name).await;
    let fetched = fetched.map_err(|error| problem(&error))?;
    tokio::time::sleep(SERVICE_RELOAD).await;
    Ok(fetched)
}
