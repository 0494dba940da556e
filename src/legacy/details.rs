//! What each type of IPN carries.

use std::collections::BTreeSet;

use super::{Fields, IpnType, ParseError};
use crate::values::Amount;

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

from_form! {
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

from_form! {
    /// A payment through a simple button.
    pub struct SimplePayment from form {
        /// The price and its payment.
        charge: Charge = Charge::read(form)?,
        /// The parts of the price.
        totals: Totals = Totals::read(form)?,
        /// What was bought.
        item: Item = Item::read(form)?,
        /// Who bought it.
        buyer: Buyer = Buyer::read(form)?,
    }

    /// A payment through an advanced button.
    pub struct ButtonPayment from form {
        /// The price and its payment.
        charge: Charge = Charge::read(form)?,
        /// The parts of the price.
        totals: Totals = Totals::read(form)?,
        /// What was bought.
        item: Item = Item::read(form)?,
        /// How many were bought.
        quantity: Option<u32> = form.number("quantity"),
        /// Who bought it.
        buyer: Buyer = Buyer::read(form)?,
    }

    /// A payment through a cart button.
    pub struct CartPayment from form {
        /// The price and its payment.
        charge: Charge = Charge::read(form)?,
        /// The parts of the price.
        totals: Totals = Totals::read(form)?,
        /// What was bought, in the order of the numbers, which may have gaps.
        items: Vec<CartItem> = CartItem::read_all(form),
        /// Who bought it.
        buyer: Buyer = Buyer::read(form)?,
    }

    /// A payment through a donation button.
    pub struct Donation from form {
        /// The sum and its payment.
        charge: Charge = Charge::read(form)?,
        /// The parts of the sum.
        totals: Totals = Totals::read(form)?,
        /// What it is for.
        item: Item = Item::read(form)?,
        /// Who gave it.
        buyer: Buyer = Buyer::read(form)?,
    }

    /// A payment made with `create_transaction`.
    pub struct ApiPayment from form {
        /// The price and its payment.
        charge: Charge = Charge::read(form)?,
        /// What was bought.
        item: Item = Item::read(form)?,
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

    /// The one item of a payment.
    pub struct Item from form {
        /// `item_name`
        name: Option<String> = form.text("item_name"),
        /// `item_desc`
        description: Option<String> = form.text("item_desc"),
        /// `item_number`
        number: Option<String> = form.text("item_number"),
        /// The unit price (`item_amount`).
        amount: Option<Amount> = form.number("item_amount"),
        /// Up to two options.
        options: Vec<ItemOption> = ItemOption::read_all(form, [["on1", "ov1"], ["on2", "ov2"]]),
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

impl ItemOption {
    fn read_all(form: &Fields, names: [[impl AsRef<str>; 2]; 2]) -> Vec<Self> {
        let read = |[name, value]: &[_; 2]| {
            let text = |field| form.text(AsRef::<str>::as_ref(field));
            Some(Self { name: text(name)?, value: text(value) })
        };
        names.iter().filter_map(read).collect()
    }
}

/// One line of a cart.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CartItem {
    /// The `N` of its fields, from 1.
    pub position: u32,
    /// `item_name_N`
    pub name: Option<String>,
    /// `item_number_N`
    pub number: Option<String>,
    /// The unit price (`item_amount_N`).
    pub amount: Option<Amount>,
    /// `item_quantity_N`
    pub quantity: Option<u32>,
    /// Up to two options.
    pub options: Vec<ItemOption>,
}

impl CartItem {
    fn read_all(form: &Fields) -> Vec<Self> {
        let positions: BTreeSet<u32> = form
            .iter()
            .filter_map(|(name, _)| name.strip_prefix("item_")?.rsplit_once('_')?.1.parse().ok())
            .collect();
        let read = |position| {
            let field = |name| format!("item_{name}_{position}");
            let options = [["on1", "ov1"], ["on2", "ov2"]].map(|names| names.map(field));
            Self {
                position,
                name: form.text(&field("name")),
                number: form.text(&field("number")),
                amount: form.number(&field("amount")),
                quantity: form.number(&field("quantity")),
                options: ItemOption::read_all(form, options),
            }
        };
        positions.into_iter().map(read).collect()
    }
}
