//! Reading a checkout's call to either platform.

use anyhow::{Context as _, Result, ensure};
use parking_lot::Mutex;

use super::{
    currencies,
    stories::{ADDRESS, Purchase},
};
use crate::service::{
    observe::legacy::{Account, LEGACY_DECIMALS},
    orders::{MAX_ITEM_TEXT, MAX_NAME},
};
use crate::{
    cli::samples::{
        Sample,
        bill::{Bill, RATE, share},
    },
    legacy::Fields,
    payment::Platform,
    values::{Amount, Json},
};

/// The fields of `create_transaction` that come back in its IPNs under the same name.
const IN_IPNS: [&str; 7] =
    ["currency1", "currency2", "buyer_name", "item_name", "item_number", "invoice", "custom"];
/// The members of a new invoice that come back in its webhooks, and their places there.
const IN_WEBHOOKS: [(&str, &str); 5] = [
    ("invoiceId", "invoice.invoiceId"),
    ("customData.custom", "invoice.customData.custom"),
    ("buyer.emailAddress", "invoice.buyer.email"),
    ("buyer.name.firstName", "invoice.buyer.firstName"),
    ("buyer.name.lastName", "invoice.buyer.lastName"),
];
/// What the buyer picks where the checkout names no coin.
const USUAL_COIN: &str = "BTC";

pub(super) fn create_transaction(request: &Fields, account: &Account) -> Result<Purchase> {
    let needed = |name| request.get(name).with_context(|| format!("`{name}` is missing"));
    let optional = |name| request.get(name).map(str::to_owned);
    let price: Amount = needed("amount")?.parse().context("`amount`")?;
    ensure!(price.is_positive(), "`amount` must be above zero");
    let currency = needed("currency1")?;
    let coin = needed("currency2")?;
    currencies::check_coin(coin)?;
    check_email(needed("buyer_email")?)?;
    let rate = if currency.eq_ignore_ascii_case(coin) { 1 } else { RATE };
    let due = share(&price.to_string().parse()?, rate, LEGACY_DECIMALS);
    let mut sample = Sample::new(Platform::Legacy, None, account)?
        .with("amount1", &price)
        .with("amount2", due.to_plain_string())
        .with("fee", share(&due, 200, LEGACY_DECIMALS).to_plain_string())
        .with("email", needed("buyer_email")?);
    for name in IN_IPNS {
        sample = sample.with(name, request.get(name).unwrap_or_default());
    }
    Ok(Purchase {
        sample,
        so_far: Mutex::default(),
        price: format!("{price} {currency}"),
        due,
        coin: coin.to_owned(),
        item: optional("item_name"),
        reference: optional(account.reference_field.as_str()),
        ipn_url: optional("ipn_url"),
        success_url: optional("success_url"),
        cancel_url: optional("cancel_url"),
    })
}

pub(super) fn create_invoice(request: &Json, account: &Account) -> Result<Purchase> {
    let text = |path| request.get::<String>(path);
    let find = |name: &str| currencies::table().find(name).cloned().context("unknown currency");
    let price: Amount = request.get("amount.total").context("`amount.total` is missing")?;
    ensure!(price.is_positive(), "`amount.total` must be above zero");
    let currency = find(&text("currency").context("`currency` is missing")?)?;
    let coin = find(text("payment.paymentCurrency").as_deref().unwrap_or(USUAL_COIN))?;
    let item = request.get::<Vec<Json>>("items").unwrap_or_default().pop().unwrap_or_default();
    let of_item = |name| item.get::<String>(name).unwrap_or_default();

    currencies::check_coin(&coin.symbol)?;
    text("payment.refundEmail").as_deref().map_or(Ok(()), check_email)?;
    let of_items = ["name", "customId", "sku"].map(|name| (name, item.get(name), MAX_ITEM_TEXT));
    let own = [
        ("invoiceId", MAX_ITEM_TEXT),
        ("buyer.name.firstName", MAX_NAME),
        ("buyer.name.lastName", MAX_NAME),
    ];
    for (name, text, most) in
        own.map(|(path, most)| (path, text(path), most)).into_iter().chain(of_items)
    {
        ensure!(
            text.unwrap_or_default().encode_utf16().count() <= most,
            "`{name}` has more than {most} characters"
        );
    }
    let bill =
        Bill { address: ADDRESS.into(), ..Bill::new(&price, currency.clone(), coin.clone())? };
    let due = bill.due.amount.clone();
    let mut sample = Sample::new(Platform::V2, None, account)?
        .with("invoice.lineItems.0.name", of_item("name"))
        .with("invoice.lineItems.0.customId", of_item("customId"));
    sample.bill = bill;
    sample
        .changes
        .extend(IN_WEBHOOKS.iter().filter_map(|(from, to)| Some(((*to).to_owned(), text(from)?))));
    Ok(Purchase {
        sample,
        so_far: Mutex::default(),
        price: format!("{price} {}", currency.symbol),
        due,
        coin: coin.symbol,
        item: item.get("name"),
        reference: text("invoiceId"),
        ipn_url: None,
        success_url: text("successUrl"),
        cancel_url: text("cancelUrl"),
    })
}

fn check_email(text: &str) -> Result<()> {
    let halves = text.split_once('@').filter(|(user, host)| !user.is_empty() && !host.is_empty());
    halves.map(drop).context("the buyer's e-mail is not an e-mail address")
}
