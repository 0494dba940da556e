//! Creating a checkout's payment on either platform.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::{Checkout, NewCheckout, register::check_decimals};
use crate::service::{
    clients::blame_terms,
    error::{Error, Result},
    intake::Core,
    observe::legacy::{DEFAULT_URL, LEGACY_DECIMALS, is_pattern},
    rules::plain_id,
};
use crate::{
    legacy::{self, client::CreateTransaction},
    payment::Platform,
    v2::{
        self,
        client::{CreateInvoice, NewItem, Price},
    },
};

/// The new platform's limits, in UTF-16 units: for an `invoiceId` and an item's name and id, and
/// for each half of a buyer's name.
pub(crate) const MAX_ITEM_TEXT: usize = 127;
pub(crate) const MAX_NAME: usize = 140;

/// Applies an option to a request, if it is set.
fn set<R>(request: R, option: fn(R, &str) -> R, value: &Option<String>) -> R {
    value.iter().fold(request, |request, value| option(request, value))
}

pub(super) async fn on_legacy(
    core: &Core,
    client: &legacy::client::Client,
    new: &NewCheckout,
) -> Result<Checkout> {
    let (Some(coin), Some(email)) = (&new.coin, &new.buyer_email) else {
        return Err(Error::Invalid("the legacy platform needs `coin` and `buyer_email`".into()));
    };
    check_decimals(&new.order(), LEGACY_DECIMALS, "the legacy platform")?;
    let account = &core.reader.legacy;
    let reference = &new.reference;
    let field = account.reference_field.as_str();
    for (name, value) in [("custom", &new.custom), ("item_number", &new.item_number)] {
        if name == field && value.as_ref().is_some_and(|value| value != reference) {
            return Err(Error::Invalid(format!(
                "`{name}` carries the reference, as legacy.reference_field says; leave it out"
            )));
        }
    }
    if new.ipn_url.as_deref().is_some_and(is_pattern) {
        return Err(Error::Invalid(
            "`ipn_url` ends in `*`, which only legacy.ipn_urls understands; give the whole URL"
                .into(),
        ));
    }
    let ipn_url =
        new.ipn_url.as_ref().or(account.usual_ipn_url()).filter(|url| *url != DEFAULT_URL);
    let mut request = CreateTransaction::new(new.amount.clone(), &new.currency, coin, email);
    request = set(request, CreateTransaction::ipn_url, &ipn_url.cloned());
    request = set(request, CreateTransaction::custom, &new.custom);
    request = set(request, CreateTransaction::item_number, &new.item_number);
    request = set(request, CreateTransaction::buyer_name, &new.buyer_name).param(field, reference);
    request = set(request, CreateTransaction::item_name, &new.item_name);
    request = set(request, CreateTransaction::success_url, &new.success_url);
    request = set(request, CreateTransaction::cancel_url, &new.cancel_url);
    let now = Timestamp::now().as_second();
    let created = client.send(request).await.map_err(blame_terms)?;
    Ok(Checkout {
        reference: new.reference.clone(),
        platform: Platform::Legacy,
        payment_id: created.txn_id,
        checkout_url: created.checkout_url.or(created.status_url),
        coin: new.coin.clone(),
        coin_due: created.amount,
        address: created.address,
        dest_tag: created.dest_tag,
        uri: None,
        confirmations_needed: created.confirms_needed,
        expires_at: created
            .timeout
            .and_then(|seconds| Timestamp::from_second(now + i64::from(seconds)).ok()),
    })
}

pub(super) async fn on_v2(
    core: &Core,
    client: &v2::client::Client,
    new: &NewCheckout,
) -> Result<Checkout> {
    let currency = core.find_currency(client, &new.currency).await?;
    check_decimals(&new.order(), currency.decimals, "the new platform")?;
    for (name, id) in
        [("reference", Some(&new.reference)), ("item_number", new.item_number.as_ref())]
    {
        if id.is_some_and(|id| cut(id, MAX_ITEM_TEXT) != id) {
            return Err(Error::Invalid(format!(
                "the new platform takes a `{name}` of at most {MAX_ITEM_TEXT} characters"
            )));
        }
    }
    if new.ipn_url.is_some() {
        return Err(Error::Invalid(
            "`ipn_url` is for the legacy platform, and the new one posts to v2.webhook_urls; leave it out".into(),
        ));
    }
    let name = cut(new.item_name.as_ref().unwrap_or(&new.reference), MAX_ITEM_TEXT);
    let mut item = NewItem::new(name, 1, new.amount.clone());
    item.custom_id.clone_from(&new.item_number);
    let price = Price::new(new.amount.clone(), new.amount.clone());
    let mut request = CreateInvoice::new(&currency.id, price, &[item])
        .invoice_id(&new.reference)
        .client_id(&client.client_id);
    if let Some(custom) = &new.custom {
        request = request.custom_data(&BTreeMap::from([("custom".to_owned(), custom.clone())]));
    }
    if let Some(name) = &new.buyer_name {
        let (first, last) = name.trim().rsplit_once(' ').unwrap_or((name, ""));
        request =
            request.buyer_first_name(cut(first, MAX_NAME)).buyer_last_name(cut(last, MAX_NAME));
    }
    if let Some(coin) = &new.coin {
        let Some(email) = &new.buyer_email else {
            return Err(Error::Invalid("`coin` needs `buyer_email`, for refunds".into()));
        };
        let coin = core.find_currency(client, coin).await?;
        request = request.refund_email(email).payment_currency(&coin.id);
    }
    request = set(request, CreateInvoice::buyer_email, &new.buyer_email);
    request = set(request, CreateInvoice::success_url, &new.success_url);
    request = set(request, CreateInvoice::cancel_url, &new.cancel_url);
    let created = client.send(request).await.map_err(blame_terms)?.invoices.swap_remove(0);
    core.note_invoice(&[]).await?;
    let wallet = created.hot_wallet.as_ref();
    Ok(Checkout {
        reference: new.reference.clone(),
        platform: Platform::V2,
        payment_id: plain_id(&created.id),
        checkout_url: created.checkout_link.or(created.link),
        coin: new.coin.clone(),
        coin_due: wallet.and_then(|wallet| wallet.amount.clone()),
        address: wallet.and_then(|wallet| wallet.addresses.address.clone()),
        dest_tag: None,
        uri: wallet.and_then(|wallet| wallet.addresses.bip21.clone()),
        confirmations_needed: None,
        expires_at: wallet.and_then(|wallet| wallet.expires),
    })
}

/// The start of a text that fits into `most` UTF-16 units.
fn cut(text: &str, most: usize) -> &str {
    let mut units = 0;
    let end = text.find(|c: char| {
        units += c.len_utf16();
        units > most
    });
    &text[..end.unwrap_or(text.len())]
}
