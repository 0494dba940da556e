//! The types of IPN.

use crate::{payment::Kind, values::open_words};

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
