//! A checkout at the stand-in, and the notifications of each thing that its buyer can do.

use bigdecimal::BigDecimal;
use parking_lot::Mutex;

use super::currencies;
use crate::{cli::samples::Sample, payment::Platform, values::words};

const TEST_COIN: &str = "LTCT";
pub(super) const ADDRESS: &str = "sandbox-send-no-coins";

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
    pub(super) fn wording(self, platform: Platform) -> (&'static str, &'static str) {
        match (self, platform) {
            (Self::Pay, _) => {
                ("Pay in full", "The coins arrive and are confirmed. The payment completes.")
            }
            (Self::Underpay, Platform::Legacy) => (
                "Pay too little",
                "Half arrives, and time runs out. The payment fails with funds to refund.",
            ),
            (Self::Underpay, Platform::V2) => (
                "Pay too little",
                "Half arrives, and time runs out. CoinPayments refunds it, and the invoice stays open.",
            ),
            (Self::Expire, Platform::V2) => (
                "Let it expire",
                "Nothing arrives, and the attempt ends. The invoice stays open for another.",
            ),
            (Self::Expire, Platform::Legacy) => {
                ("Let it expire", "Nothing arrives, and time runs out. The payment fails.")
            }
            (Self::TestCoin, _) => (
                "Pay in test coins",
                "Worthless LTCT arrives. The payment is held, unless test coins are allowed.",
            ),
        }
    }
}

/// A payment or an invoice that a checkout has made.
pub(super) struct Purchase {
    pub sample: Sample,
    /// With its currency.
    pub price: String,
    pub due: BigDecimal,
    pub coin: String,
    pub item: Option<String>,
    pub reference: Option<String>,
    pub ipn_url: Option<String>,
    pub success_url: Option<String>,
    pub cancel_url: Option<String>,
    pub so_far: Mutex<SoFar>,
}

/// What has become of a purchase.
#[derive(Default)]
pub(super) struct SoFar {
    attempts: u32,
    /// Why it can no longer be paid.
    pub end: Option<&'static str>,
}

impl Purchase {
    /// The notifications of a story, or why it cannot happen.
    pub(super) fn notifications(&self, story: Story) -> Result<Vec<String>, &'static str> {
        let mut so_far = self.so_far.lock();
        so_far.end.map_or(Ok(()), Err)?;
        so_far.attempts += 1;
        if matches!(story, Story::Pay | Story::TestCoin) {
            so_far.end = Some("It has been paid already, so nothing was sent.");
        }
        Ok(match self.sample.platform {
            Platform::Legacy => self.ipns(story),
            Platform::V2 => self.webhooks(story, so_far.attempts),
        })
    }

    fn ipns(&self, story: Story) -> Vec<String> {
        let sample = self.sample.clone();
        match story {
            Story::Pay => whole_life(&sample),
            Story::TestCoin => whole_life(&sample.with("currency2", TEST_COIN)),
            Story::Expire => vec![sample.body("0"), sample.body("-1")],
            // CoinPayments completes no payment that is short of coins: it waits, and then gives
            // up.
            Story::Underpay => {
                let half =
                    sample.clone().with("received_amount", self.due.half().to_plain_string());
                vec![sample.body("0"), half.body("0"), half.body("-1")]
            }
        }
    }

    fn webhooks(&self, story: Story, attempt: u32) -> Vec<String> {
        let mut sample = self.sample.clone();
        if attempt > 1 {
            sample.bill.address += &format!("-{attempt}");
        }
        match story {
            Story::Pay => whole_life(&sample),
            Story::TestCoin => {
                if let Some(coin) = currencies::table().find(TEST_COIN) {
                    sample.bill = sample.bill.paid_in(coin.clone());
                }
                whole_life(&sample)
            }
            Story::Expire => {
                sample.bill = sample.bill.unpaid();
                vec![sample.body("unpaid"), end_of_attempt(sample)]
            }
            Story::Underpay => {
                sample.bill = sample.bill.half_paid();
                vec![sample.body("unpaid"), sample.body("pending"), end_of_attempt(sample)]
            }
        }
    }
}

pub(super) fn whole_life(sample: &Sample) -> Vec<String> {
    sample.life_cycle().iter().map(|status| sample.body(status)).collect()
}

/// The attempt times out, and its invoice stays open.
fn end_of_attempt(sample: Sample) -> String {
    let ended = sample
        .with("type", "InvoicePaymentTimedOut")
        .with("invoice.state", "Unpaid")
        .with("invoice.payments.0.state", "TimedOutWaitingRefund")
        .with("invoice.payments.0.hotWallet.confirmations", 0);
    ended.body("pending")
}
