//! A checkout at the stand-in, and the IPNs of each thing that its buyer can do.

use anyhow::{Context as _, Result, ensure};
use bigdecimal::{BigDecimal, RoundingMode};

use crate::{
    cli::samples::Sample,
    legacy::{Fields, observe::Account},
    payment::Platform,
    values::{Amount, words},
};

/// What the price of one coin is taken to be, in any other currency.
pub(super) const RATE: u32 = 100;
/// The fields of `create_transaction` that come back in its IPNs under the same name.
const PASSED_ON: [&str; 7] =
    ["currency1", "currency2", "buyer_name", "item_name", "item_number", "invoice", "custom"];

words! {
    pub(in crate::cli) enum Story {
        Pay = "pay",
        Underpay = "underpay",
        Expire = "expire",
        TestCoin = "test_coin",
    }
}

impl Story {
    /// Its button, and what comes of pressing it.
    pub(super) fn wording(self) -> (&'static str, &'static str) {
        match self {
            Self::Pay => {
                ("Pay in full", "The coins arrive and are confirmed. The payment completes.")
            }
            Self::Underpay => (
                "Pay too little",
                "Half arrives, and time runs out. The payment fails with funds to refund.",
            ),
            Self::Expire => {
                ("Let it expire", "Nothing arrives, and time runs out. The payment fails.")
            }
            Self::TestCoin => (
                "Pay in test coins",
                "Worthless LTCT arrives. The payment is held, unless test coins are allowed.",
            ),
        }
    }
}

/// A payment that `create_transaction` has made.
pub(super) struct Purchase {
    pub request: Fields,
    pub sample: Sample,
    pub due: BigDecimal,
}

impl Purchase {
    pub(super) fn new(request: Fields, account: &Account) -> Result<Self> {
        let needed = |name| request.get(name).with_context(|| format!("`{name}` is missing"));
        let price: Amount = needed("amount")?.parse().context("`amount`")?;
        ensure!(price.is_positive(), "`amount` must be above zero");
        let same = needed("currency1")?.eq_ignore_ascii_case(needed("currency2")?);
        let due = share(&price.to_string().parse()?, if same { 1 } else { RATE });
        let sample = Sample::new(Platform::Legacy, None, account)?
            .with("amount1", price)
            .with("amount2", due.to_plain_string())
            .with("fee", share(&due, 200).to_plain_string())
            .with("email", needed("buyer_email")?);
        let pass_on =
            |sample: Sample, name| sample.with(name, request.get(name).unwrap_or_default());
        Ok(Self { sample: PASSED_ON.into_iter().fold(sample, pass_on), request, due })
    }

    pub(super) fn ipns(&self, story: Story) -> Vec<String> {
        let sample = self.sample.clone();
        let paid = |sample: Sample| ["0", "1", "100"].map(|status| sample.body(status)).to_vec();
        match story {
            Story::Pay => paid(sample),
            Story::TestCoin => paid(sample.with("currency2", "LTCT")),
            Story::Expire => vec![sample.body("0"), sample.body("-1")],
            // CoinPayments completes no payment that is short of coins: it waits, and then gives up.
            Story::Underpay => {
                let half =
                    sample.clone().with("received_amount", self.due.half().to_plain_string());
                vec![sample.body("0"), half.body("0"), half.body("-1")]
            }
        }
    }
}

/// One of so many parts, rounded up to the legacy platform's eight decimals.
fn share(whole: &BigDecimal, parts: u32) -> BigDecimal {
    (whole / BigDecimal::from(parts)).with_scale_round(8, RoundingMode::Up).normalized()
}
