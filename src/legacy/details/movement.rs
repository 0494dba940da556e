//! The three IPN types in which coins move without a price.

use super::from_form;
use crate::{
    legacy::{Fields, ParseError},
    values::Amount,
};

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
