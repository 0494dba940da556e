//! A payment as formats 2 and 3 wrote it: with facts for each coin, and flags for its state.

use jiff::Timestamp;
use serde::{Deserialize, de::IgnoredAny};

use crate::service::rules::{
    Attempt, Closure, Fact, Facts, Funds, Key, Milestone, Oddities, Owner, Phase, ReportedStatus,
    ReportedSum, Snapshot, Standing, sort_attempts,
};
use crate::{
    payment::{Hold, Platform, Source, State},
    values::Amount,
};

/// Each of these is an array of its fields. Format 2 lacks those that have a default.
#[derive(Deserialize)]
struct OldPayment {
    platform: Platform,
    state: Option<State>,
    hold: Option<Hold>,
    sequence: u32,
    source: Source,
    route: Option<String>,
    needs_attention: bool,
    closed: Option<String>,
    facts: OldFacts,
    #[serde(default)]
    bound_to: Option<String>,
}

#[derive(Deserialize)]
struct OldFacts {
    status: ReportedStatus,
    owner: Owner,
    notified: bool,
    r#type: Fact<Option<String>>,
    reference: Fact<Option<String>>,
    email: Fact<Option<String>>,
    price: Fact<ReportedSum>,
    coins: Vec<OldCoin>,
    #[serde(default)]
    paid_at: Option<Timestamp>,
    #[serde(default)]
    _restore: Option<String>,
}

#[derive(Deserialize)]
struct OldCoin {
    coin: Option<String>,
    /// The sum of [`FUNDED`], [`PAID`] and [`LIVE`], where they apply.
    evidence: u8,
    due: Fact<Option<Amount>>,
    fee: Fact<Option<Amount>>,
    address: Fact<Option<String>>,
    received: Option<Amount>,
    confirmations: Option<u32>,
    #[serde(default)]
    refunded: bool,
    #[serde(default)]
    in_full_at: Option<Timestamp>,
}

const FUNDED: u8 = 1;
const PAID: u8 = 2;
const LIVE: u8 = 4;

/// Whether format 3 has written this. Its array has ten places, and those of earlier formats fewer.
pub(super) fn has_written(data: &str) -> bool {
    serde_json::from_str::<[IgnoredAny; 10]>(data).is_ok()
}

pub(super) fn unpack(data: &str, key: Key) -> serde_json::Result<Snapshot> {
    let old: OldPayment = serde_json::from_str(data)?;
    let OldFacts {
        status, owner, notified, r#type, reference, email, price, coins, paid_at, ..
    } = old.facts;
    let mut attempts = coins.into_iter().map(OldCoin::into_attempt).collect();
    sort_attempts(&mut attempts, paid_at.is_some());
    let facts = Facts {
        status,
        owner,
        notified,
        r#type,
        reference,
        email,
        price,
        attempts,
        paid_at,
        custom: Fact::default(),
        dest_tag: Fact::default(),
        hash: Fact::default(),
        fiat: Fact::default(),
    };
    let standing = match standing(old.state, old.hold) {
        Standing::Reversed if old.needs_attention => Standing::ChargedBack,
        Standing::Pending | Standing::Failed | Standing::Held(_) if owner == Owner::Payout => {
            Standing::Payout
        }
        standing => standing,
    };
    let mut payment = Snapshot {
        key,
        oddities: Oddities::default(),
        own: None,
        is_sample: false,
        backdated_to: None,
        checkout: None,
        platform: old.platform,
        facts,
        standing,
        sequence: old.sequence,
        source: old.source,
        route: old.route,
        closed: None,
        bound_to: old.bound_to,
    };
    let covers = if old.needs_attention { Milestone::default() } else { payment.milestone() };
    payment.closed =
        old.closed.map(|note| Closure { note, covers, outcome: None, stays_open: false });
    Ok(payment)
}

pub(super) fn standing(state: Option<State>, hold: Option<Hold>) -> Standing {
    match state {
        None => Standing::Unplaced,
        Some(State::Pending) => Standing::Pending,
        Some(State::Failed) => Standing::Failed,
        Some(State::Held) => Standing::Held(hold.unwrap_or(Hold::UnknownOwner)),
        Some(State::Completed) => Standing::Completed,
        Some(State::Reversed) => Standing::Reversed,
    }
}

impl OldCoin {
    fn into_attempt(self) -> Attempt {
        let Self { coin, evidence, due, fee, address, confirmations, refunded, in_full_at, .. } =
            self;
        let sum = self.received;
        let phase = match in_full_at {
            _ if evidence & PAID != 0 => Phase::Paid,
            _ if refunded || evidence & LIVE == 0 => Phase::Ended,
            Some(_) => Phase::InFull,
            None => Phase::Open,
        };
        // These formats took every attempt that had timed out for one with funds.
        let is_something =
            sum.as_ref().map_or(evidence & FUNDED != 0 && !refunded, Amount::is_positive);
        let funds = Some(Funds { is_final: false, is_something, sum });
        Attempt {
            address,
            coin,
            phase,
            funds,
            due,
            fee,
            confirmations,
            in_full_at,
            ..Attempt::default()
        }
    }
}
