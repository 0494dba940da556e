//! What each type of IPN carries.

mod movement;
mod purchase;

pub use self::{
    movement::{Deposit, FiatValue, Transfer, Withdrawal},
    purchase::{
        ApiPayment, ButtonPayment, Buyer, CartItem, CartPayment, Charge, Donation, Item,
        ItemOption, ShippingAddress, SimplePayment, Totals,
    },
};
use super::{Fields, IpnType, ParseError};

/// The part of an IPN that depends on its type.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Details {
    /// From a simple button.
    Simple(SimplePayment),
    /// From an advanced button.
    Button(ButtonPayment),
    /// From a cart button.
    Cart(CartPayment),
    /// From a donation button.
    Donation(Donation),
    /// From `create_transaction`.
    Api(ApiPayment),
    /// To a callback address.
    Deposit(Deposit),
    /// From `create_withdrawal`.
    Withdrawal(Withdrawal),
    /// Between two accounts.
    Transfer(Transfer),
    /// A type that this release does not know. Its data is in [`Ipn::fields`](super::Ipn::fields).
    Unknown,
}

impl Details {
    /// The price and its payment, for the five types that have one.
    pub fn charge(&self) -> Option<&Charge> {
        match self {
            Self::Simple(SimplePayment { charge, .. })
            | Self::Button(ButtonPayment { charge, .. })
            | Self::Cart(CartPayment { charge, .. })
            | Self::Donation(Donation { charge, .. })
            | Self::Api(ApiPayment { charge, .. }) => Some(charge),
            _ => None,
        }
    }

    pub(super) fn read(ipn_type: &IpnType, fields: &Fields) -> Result<Self, ParseError> {
        Ok(match ipn_type {
            IpnType::Simple => Self::Simple(SimplePayment::read(fields)?),
            IpnType::Button => Self::Button(ButtonPayment::read(fields)?),
            IpnType::Cart => Self::Cart(CartPayment::read(fields)?),
            IpnType::Donation => Self::Donation(Donation::read(fields)?),
            IpnType::Api => Self::Api(ApiPayment::read(fields)?),
            IpnType::Deposit => Self::Deposit(Deposit::read(fields)?),
            IpnType::Withdrawal => Self::Withdrawal(Withdrawal::read(fields)?),
            IpnType::Transfer => Self::Transfer(Transfer::read(fields)?),
            IpnType::Other(_) => Self::Unknown,
        })
    }
}

/// Defines public structs together with how each of their fields is read from the form.
macro_rules! from_form {
    ($($(#[$meta:meta])* pub struct $name:ident from $fields:ident {
        $($(#[$field_meta:meta])* $field:ident: $type:ty = $read:expr,)+
    })+) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$field_meta])* pub $field: $type,)+
        }

        impl $name {
            pub(super) fn read($fields: &Fields) -> Result<Self, ParseError> {
                Ok(Self { $($field: $read,)+ })
            }
        }
    )+};
}
use from_form;
