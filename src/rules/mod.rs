//! The decisions about payments and orders. Nothing here does I/O or reads a clock.

mod checks;
mod facts;
mod ids;
pub(crate) mod ladder;
mod order;
mod report;
mod snapshot;
mod sums;

pub(crate) use self::{
    checks::{Checks, Policy, Unjudged},
    facts::{CoinEvidence, CoinFacts, Fact, Facts, Provenance},
    ids::{plain_id, plain_payment_id},
    ladder::Step,
    order::{OrderRecord, Tolerance},
    report::{
        CoinAttempt, Key, Owner, Report, ReportedStatus, ReportedSum, RestoreDoubt, Stage,
        is_before_payout, is_test_coin,
    },
    snapshot::{Binding, Decision, Effect, Snapshot},
};
