//! A checkout at the stand-in, and the notifications of each thing that its buyer can do.

use anyhow::{Context as _, Result, bail};

use super::currencies;
use crate::cli::samples::{Sample, Stage};
use crate::{payment::Platform, values::words};

words! {
    pub(in crate::cli) enum Story {
        Pay = "pay",
        Confirming = "confirming",
        Overpay = "overpay",
        Underpay = "underpay",
        Expire = "expire",
        TestCoin = "test_coin",
    }
}

impl Story {
    /// Whether the buyer's time runs out.
    pub(super) fn times_out(self) -> bool {
        matches!(self, Self::Underpay | Self::Expire)
    }

    /// Its button, and what comes of pressing it.
    pub(super) fn wording(self, platform: Platform) -> (&'static str, &'static str) {
        match (self, platform) {
            (Self::Pay, _) => {
                ("Pay in full", "The coins arrive and are confirmed. The payment completes.")
            }
            (Self::Confirming, _) => (
                "Pay, unconfirmed",
                "The coins arrive, and wait for confirmations until you pay in full.",
            ),
            (Self::Overpay, _) => {
                ("Pay too much", "Half as much again arrives. The payment completes.")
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
#[derive(Clone)]
pub(super) struct Purchase {
    pub sample: Sample,
    pub success_url: Option<String>,
    pub cancel_url: Option<String>,
    ended_attempts: u32,
    /// Why it can no longer be paid.
    end: Option<&'static str>,
}

impl Purchase {
    pub(super) fn new(
        sample: Sample,
        success_url: Option<String>,
        cancel_url: Option<String>,
    ) -> Self {
        Self { sample, success_url, cancel_url, ended_attempts: 0, end: None }
    }

    /// The notifications of a story. The error says why it cannot happen.
    pub(super) fn play(&mut self, story: Story) -> Result<Vec<String>> {
        self.check_open()?;
        let mut sample = self.sample.clone();
        if self.ended_attempts > 0 {
            // The service tells an invoice's attempts apart by their addresses.
            sample.address += &format!("-{}", self.ended_attempts + 1);
        }
        if story.times_out() {
            self.ended_attempts += 1;
        } else if story != Story::Confirming {
            self.end = Some("It has been paid already, so nothing was sent.");
        }
        let receiving = |sum| Sample { received: Some(sum), ..sample.clone() };
        Ok(match story {
            Story::Pay => sample.whole_life(),
            Story::Confirming => {
                vec![sample.body(Stage::New), receiving(sample.due()).body(Stage::Pending)]
            }
            Story::Overpay => {
                let sum = sample.due().checked_add(&sample.half_of_due());
                receiving(sum.context("The sum is too large, so nothing was sent.")?).whole_life()
            }
            Story::TestCoin => Sample { coin: currencies::find("LTCT")?, ..sample }.whole_life(),
            Story::Expire => {
                vec![sample.body(Stage::New), receiving(0.into()).body(Stage::Expired)]
            }
            // CoinPayments completes no payment that is short of coins. It waits, and gives up.
            Story::Underpay => {
                let short = receiving(sample.half_of_due());
                vec![
                    sample.body(Stage::New),
                    short.body(Stage::Pending),
                    short.body(Stage::Expired),
                ]
            }
        })
    }

    pub(super) fn cancel(&mut self) -> Result<Sample> {
        self.check_open()?;
        self.end = Some("The shop has cancelled this invoice, so nothing was sent.");
        Ok(self.sample.clone())
    }

    fn check_open(&self) -> Result<()> {
        self.end.map_or(Ok(()), |why| bail!(why))
    }
}
