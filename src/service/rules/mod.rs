//! The decisions about payments and orders. Nothing here does I/O or reads a clock.
//!
//! A [`Report`] adds to a payment's [`Facts`]. Those say which [`Stage`] it has reached at
//! CoinPayments, and the [`ladder`] then moves its [`Standing`] and names the event:
//!
//! | Standing | Stage pending | Stage failed | Stage paid | Stage reversed |
//! |---|---|---|---|---|
//! | Unplaced | Pending: `pending` | Failed: `failed` | The checks decide | Reversed: `reversed` |
//! | Pending | `pending`, on progress | Failed: `failed` | The checks decide | Reversed: `reversed` |
//! | Failed | | `updated`, on more funds | The checks decide | Reversed: `reversed` |
//! | Held | | | The checks decide, on news | Reversed: `reversed` |
//! | Completed | | | `updated`, on a higher status | Reversed: `reversed` |
//! | Reversed, Payout, Merged | | | | |
//!
//! The checks give Held with `held`, or Completed with `completed`. A wallet's receipt that has not
//! completed becomes Payout once an invoice names it. A payment that is not known to be ours moves
//! in the same way without events, except that one in doubt is reported when it is held.
//!
//! A [`withdrawal`] that this store has made has a record and a table of its own.

mod attempts;
mod books;
mod checks;
mod facts;
mod ids;
pub(crate) mod ladder;
mod order;
mod progress;
mod report;
mod shown;
mod snapshot;
mod standing;
pub(crate) mod sums;
#[cfg(test)]
mod tests;
mod trust;
mod withdrawal;

pub(crate) use self::{
    attempts::{Attempt, Funds, sort_attempts},
    books::Proceeds,
    checks::{Checks, Policy, Unjudged},
    facts::Facts,
    ids::{plain_address, plain_id, plain_payment_id},
    ladder::Step,
    order::{OrderRecord, Tolerance},
    progress::PaymentProgress,
    report::{
        Key, Owner, Phase, Report, ReportedAttempt, ReportedStatus, ReportedSum, Stage,
        is_before_payout, is_housekeeping, is_test_coin,
    },
    snapshot::{Binding, CheckoutAddress, Decision, Effect, Snapshot},
    standing::{Closure, Concern, Milestone, Oddities, Standing},
    trust::{Fact, Provenance},
    withdrawal::{
        Change, MAX_REFERENCE_CHARS, Outcome, OwnNote, OwnWithdrawal, SpendMarks, StoreName, Terms,
        WithdrawalRecord,
    },
};
pub use self::{
    progress::OrderProgress,
    standing::CloseOutcome,
    withdrawal::{Failure, WithdrawalState},
};
