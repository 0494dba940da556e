//! The types of IPN, and their status codes, which mean different things for different types.

use derive_more::Display;

use crate::{
    payment::{Kind, State},
    values::open_words,
};

/// An IPN's status: first its class, then its code.
///
/// ```
/// use coinhook::legacy::{Completed, IpnType, Pending, Status};
///
/// assert_eq!(Status::new(&IpnType::Api, 2), Status::Completed(Completed::QueuedForPayout));
/// assert_eq!(Status::new(&IpnType::Deposit, 2), Status::Pending(Pending::Other(2)));
/// ```
#[derive(Debug, Display, Clone, Copy, PartialEq, Eq, Hash)]
#[display("{}", self.code())]
#[non_exhaustive]
pub enum Status {
    /// Below 0.
    Failed(Failed),
    /// From 0 to 99, except where 2 completes.
    Pending(Pending),
    /// 100 and up; and 2 for a payment, withdrawal or transfer.
    Completed(Completed),
}

/// The codes of a failure.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Failed {
    /// -2: a payment was refunded or reversed at PayPal.
    Reversed,
    /// -1: cancelled or timed out.
    Cancelled,
    /// A code without a known meaning.
    Other(i32),
}

/// The codes of something under way.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Pending {
    /// 0: waiting for funds or confirmations; for a withdrawal, for the e-mail confirmation.
    Waiting,
    /// 1: CoinPayments has the coins, or the order to send them, and has not passed them on.
    Confirmed,
    /// 2, after [`Status::wait_for_payout`]: queued for the nightly payout.
    QueuedForPayout,
    /// 3: pending at PayPal.
    PayPalPending,
    /// 5: in escrow.
    InEscrow,
    /// A code without a known meaning.
    Other(i32),
}

/// The codes of a success.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Completed {
    /// 2, for a payment: queued for the nightly payout, and safe to ship.
    QueuedForPayout,
    /// 2, for a withdrawal or transfer: sent.
    Sent,
    /// 100: complete.
    Complete,
    /// A code above 100.
    Other(i32),
}

impl Status {
    /// The meaning of `code` in an IPN of this type.
    pub fn new(ipn_type: &IpnType, code: i32) -> Self {
        Self::of_kind(ipn_type.kind(), code)
    }

    pub(crate) fn of_kind(kind: Kind, code: i32) -> Self {
        match (code, kind) {
            (-2, Kind::Payment) => Self::Failed(Failed::Reversed),
            (-1, _) => Self::Failed(Failed::Cancelled),
            (..0, _) => Self::Failed(Failed::Other(code)),
            (0, _) => Self::Pending(Pending::Waiting),
            (1, _) => Self::Pending(Pending::Confirmed),
            (2, Kind::Payment) => Self::Completed(Completed::QueuedForPayout),
            (2, Kind::Withdrawal | Kind::Transfer) => Self::Completed(Completed::Sent),
            (3, Kind::Payment) => Self::Pending(Pending::PayPalPending),
            (5, Kind::Payment) => Self::Pending(Pending::InEscrow),
            (2..100, _) => Self::Pending(Pending::Other(code)),
            (100, _) => Self::Completed(Completed::Complete),
            (101.., _) => Self::Completed(Completed::Other(code)),
        }
    }

    /// Keeps a payment's 2 pending, for merchants who ship only once they are paid out.
    #[must_use]
    pub fn wait_for_payout(self) -> Self {
        match self {
            Self::Completed(Completed::QueuedForPayout) => Self::Pending(Pending::QueuedForPayout),
            other => other,
        }
    }

    /// The code on the wire.
    pub fn code(self) -> i32 {
        match self {
            Self::Failed(Failed::Reversed) => -2,
            Self::Failed(Failed::Cancelled) => -1,
            Self::Pending(Pending::Waiting) => 0,
            Self::Pending(Pending::Confirmed) => 1,
            Self::Pending(Pending::QueuedForPayout)
            | Self::Completed(Completed::QueuedForPayout | Completed::Sent) => 2,
            Self::Pending(Pending::PayPalPending) => 3,
            Self::Pending(Pending::InEscrow) => 5,
            Self::Completed(Completed::Complete) => 100,
            Self::Failed(Failed::Other(code))
            | Self::Pending(Pending::Other(code))
            | Self::Completed(Completed::Other(code)) => code,
        }
    }

    /// Whether CoinPayments counts this as a success.
    pub fn is_completed(self) -> bool {
        matches!(self, Self::Completed(_))
    }

    /// The state that this status reports, before any check.
    pub fn state(self) -> State {
        match self {
            Self::Failed(Failed::Reversed) => State::Reversed,
            Self::Failed(_) => State::Failed,
            Self::Pending(_) => State::Pending,
            Self::Completed(_) => State::Completed,
        }
    }
}

open_words! {
    /// What an IPN is about.
    pub enum IpnType {
        Simple = "simple",
        Button = "button",
        Cart = "cart",
        Donation = "donation",
        Api = "api",
        Deposit = "deposit",
        Withdrawal = "withdrawal",
        Transfer = "transfer",
    }
}

impl IpnType {
    /// The types of the kind `payment`.
    pub const PAYMENTS: &[Self] =
        &[Self::Simple, Self::Button, Self::Cart, Self::Donation, Self::Api];

    /// The kind of money movement.
    pub fn kind(&self) -> Kind {
        match self {
            Self::Simple | Self::Button | Self::Cart | Self::Donation | Self::Api => Kind::Payment,
            Self::Deposit => Kind::Deposit,
            Self::Withdrawal => Kind::Withdrawal,
            Self::Transfer => Kind::Transfer,
            Self::Other(_) => Kind::Other,
        }
    }
}
