//! What each type of IPN carries.

use std::collections::BTreeSet;

use super::{Fields, IpnType, ParseError};
use crate::values::Amount;

/// The part of an IPN that depends on its type.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Details {
    /// From a simple button.
    Simple(Purchase),
    /// From an advanced button.
    Button(Purchase),
    /// From a cart button.
    Cart(Purchase),
    /// From a donation button.
    Donation(Purchase),
    /// From `create_transaction`.
    Api(Purchase),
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
            Self::Simple(purchase)
            | Self::Button(purchase)
            | Self::Cart(purchase)
            | Self::Donation(purchase)
            | Self::Api(purchase) => Some(&purchase.charge),
            _ => None,
        }
    }

    pub(super) fn read(ipn_type: &IpnType, fields: &Fields) -> Result<Self, ParseError> {
        Ok(match ipn_type {
            IpnType::Simple => Self::Simple(Purchase::read(fields)?),
            IpnType::Button => Self::Button(Purchase::read(fields)?),
            IpnType::Cart => {
                Self::Cart(Purchase { items: Item::of_cart(fields), ..Purchase::read(fields)? })
            }
            IpnType::Donation => Self::Donation(Purchase::read(fields)?),
            IpnType::Api => Self::Api(Purchase::read(fields)?),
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
            fn read($fields: &Fields) -> Result<Self, ParseError> {
                Ok(Self { $($field: $read,)+ })
            }
        }
    )+};
}

from_form! {
    /// A payment in which a buyer pays a price.
    pub struct Purchase from form {
        /// The price and its payment.
        charge: Charge = Charge::read(form)?,
        /// The parts of the price. An `api` payment has none.
        totals: Totals = Totals::read(form)?,
        /// One item, or a cart's items in the order of their positions, which may have gaps.
        items: Vec<Item> = vec![Item::single(form)],
        /// Who bought it.
        buyer: Buyer = Buyer::read(form)?,
    }

    /// A price and its payment. On a button, the buyer can edit the price and the references.
    pub struct Charge from form {
        /// The price (`amount1`).
        amount: Amount = form.required_amount("amount1")?,
        /// The currency of the price (`currency1`).
        currency: String = form.required("currency1")?.to_owned(),
        /// The coin that the buyer pays in (`currency2`).
        coin: Option<String> = form.text("currency2"),
        /// The price in `coin` (`amount2`). It can include a large fee.
        coin_due: Option<Amount> = form.number("amount2"),
        /// How much of `coin` has arrived (`received_amount`).
        coin_received: Option<Amount> = form.number("received_amount"),
        /// The confirmations of what has arrived (`received_confirms`).
        confirmations: Option<u32> = form.number("received_confirms"),
        /// CoinPayments' fee, in `coin`.
        fee: Option<Amount> = form.number("fee"),
        /// What the merchant gets, in `coin`.
        net: Option<Amount> = form.number("net"),
        /// A reference passed through.
        invoice: Option<String> = form.text("invoice"),
        /// Free text passed through.
        custom: Option<String> = form.text("custom"),
        /// The payout's transaction.
        send_tx: Option<String> = form.text("send_tx"),
    }

    /// The parts of a price, in its currency.
    pub struct Totals from form {
        /// Before shipping and tax.
        subtotal: Option<Amount> = form.number("subtotal"),
        /// The shipping charge.
        shipping: Option<Amount> = form.number("shipping"),
        /// The tax.
        tax: Option<Amount> = form.number("tax"),
    }

    /// What a buyer says about themselves.
    pub struct Buyer from form {
        /// `first_name`
        first_name: Option<String> = form.text("first_name"),
        /// `last_name`
        last_name: Option<String> = form.text("last_name"),
        /// The whole name in an `api` payment (`buyer_name`); often a placeholder.
        name: Option<String> = form.text("buyer_name"),
        /// `company`
        company: Option<String> = form.text("company"),
        /// `email`
        email: Option<String> = form.text("email"),
        /// A note to the merchant (`extra`).
        note: Option<String> = form.text("extra"),
        /// Filled when the button asks for it.
        shipping: ShippingAddress = ShippingAddress::read(form)?,
    }

    /// Where to ship.
    pub struct ShippingAddress from form {
        /// The first line.
        address1: Option<String> = form.text("address1"),
        /// The second line.
        address2: Option<String> = form.text("address2"),
        /// The city.
        city: Option<String> = form.text("city"),
        /// The state or province.
        state: Option<String> = form.text("state"),
        /// The postal code.
        zip: Option<String> = form.text("zip"),
        /// The two-letter ISO 3166 code.
        country: Option<String> = form.text("country"),
        /// The country, for display.
        country_name: Option<String> = form.text("country_name"),
        /// The phone number.
        phone: Option<String> = form.text("phone"),
    }

    /// Coins that arrived at a callback address.
    pub struct Deposit from form {
        /// The sum, before the fee.
        amount: Amount = form.required_amount("amount")?,
        /// The coin.
        currency: String = form.required("currency")?.to_owned(),
        /// The receiving address.
        address: Option<String> = form.text("address"),
        /// The destination tag, for coins that use one.
        dest_tag: Option<String> = form.text("dest_tag"),
        /// The address's label.
        label: Option<String> = form.text("label"),
        /// The transaction on the chain, which may pay other addresses too.
        txn_id: Option<String> = form.text("txn_id"),
        /// The confirmations so far (`confirms`).
        confirmations: Option<u32> = form.number("confirms"),
        /// CoinPayments' fee, once complete.
        fee: Option<Amount> = form.number("fee"),
        /// The value in the account's fiat currency.
        fiat: FiatValue = FiatValue::read(form)?,
    }

    /// Coins that the merchant sent out.
    pub struct Withdrawal from form {
        /// The sum.
        amount: Amount = form.required_amount("amount")?,
        /// The coin.
        currency: String = form.required("currency")?.to_owned(),
        /// The destination.
        address: Option<String> = form.text("address"),
        /// The transaction on the chain, once sent.
        txn_id: Option<String> = form.text("txn_id"),
    }

    /// Coins that moved between two accounts.
    pub struct Transfer from form {
        /// The sum.
        amount: Amount = form.required_amount("amount")?,
        /// The coin.
        currency: String = form.required("currency")?.to_owned(),
        /// Presumably the sender's merchant id.
        from: Option<String> = form.text("from"),
        /// CoinPayments' fee.
        fee: Option<Amount> = form.number("fee"),
        /// The value in the account's fiat currency.
        fiat: FiatValue = FiatValue::read(form)?,
    }

    /// A sum in the fiat currency that is chosen in the account's settings.
    pub struct FiatValue from form {
        /// `fiat_coin`; check it before you use the amounts.
        currency: Option<String> = form.text("fiat_coin"),
        /// `fiat_amount`
        amount: Option<Amount> = form.number("fiat_amount"),
        /// `fiat_fee`
        fee: Option<Amount> = form.number("fiat_fee"),
    }
}

/// What was bought. In a cart, its fields are named like `item_name_N` and `item_quantity_N`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Item {
    /// The `N` of its fields in a cart, and otherwise 1.
    pub position: u32,
    /// `item_name`
    pub name: Option<String>,
    /// `item_desc`
    pub description: Option<String>,
    /// `item_number`
    pub number: Option<String>,
    /// The unit price (`item_amount`).
    pub amount: Option<Amount>,
    /// How many were bought, with an advanced button or a cart.
    pub quantity: Option<u32>,
    /// Up to two options.
    pub options: Vec<ItemOption>,
}

/// A choice such as size or colour.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ItemOption {
    /// What was chosen among.
    pub name: String,
    /// What was chosen.
    pub value: Option<String>,
}

impl Item {
    fn single(form: &Fields) -> Self {
        Self::read(form, 1, str::to_owned)
    }

    fn of_cart(form: &Fields) -> Vec<Self> {
        let positions: BTreeSet<u32> = form
            .iter()
            .filter_map(|(name, _)| name.strip_prefix("item_")?.rsplit_once('_')?.1.parse().ok())
            .collect();
        let read = |position| {
            let field =
                |name: &str| format!("item_{}_{position}", name.trim_start_matches("item_"));
            Self::read(form, position, field)
        };
        positions.into_iter().map(read).collect()
    }

    /// `field` turns the name of a single item's field into the name of this item's.
    fn read(form: &Fields, position: u32, field: impl Fn(&str) -> String) -> Self {
        let text = |name| form.text(&field(name));
        let option = |(name, value)| Some(ItemOption { name: text(name)?, value: text(value) });
        Self {
            position,
            name: text("item_name"),
            description: text("item_desc"),
            number: text("item_number"),
            amount: form.number(&field("item_amount")),
            quantity: form.number(&field("quantity")),
            options: [("on1", "ov1"), ("on2", "ov2")].into_iter().filter_map(option).collect(),
        }
    }
}
