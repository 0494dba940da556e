//! Finding an IPN's fields in the JSON that CoinPayments has sent of a payment.

use crate::service::observe::legacy::LEGACY_DECIMALS;
use crate::values::{Amount, Json};

/// The fields that are a text in some report, and where that is: in a legacy answer, and in an
/// invoice. The API and a webhook name some members of an invoice differently.
pub(super) const TEXTS: [(&str, &[&str]); 15] = [
    ("custom", &["checkout.custom", "customData.custom"]),
    ("invoice", &["checkout.invoice"]),
    ("item_name", &["checkout.item_name", "items[].name", "lineItems[].name"]),
    (
        "item_number",
        &[
            "checkout.item_number",
            "items[].customId",
            "lineItems[].customId",
            "items[].sku",
            "lineItems[].sku",
        ],
    ),
    ("email", &["buyer.email", "buyer.emailAddress"]),
    (
        "first_name",
        &[
            "shipping.first_name",
            "buyer.name.firstName",
            "buyer.firstName",
            "shipping.name.firstName",
        ],
    ),
    (
        "last_name",
        &["shipping.last_name", "buyer.name.lastName", "buyer.lastName", "shipping.name.lastName"],
    ),
    ("company", &["shipping.company", "buyer.companyName"]),
    ("phone", &["shipping.phone", "buyer.phoneNumber"]),
    ("address1", &["shipping.address1", "shipping.address.address1", "buyer.address.address1"]),
    ("address2", &["shipping.address2", "shipping.address.address2", "buyer.address.address2"]),
    ("city", &["shipping.city", "shipping.address.city", "buyer.address.city"]),
    (
        "state",
        &["shipping.state", "shipping.address.provinceOrState", "buyer.address.provinceOrState"],
    ),
    ("zip", &["shipping.zip", "shipping.address.postalCode", "buyer.address.postalCode"]),
    ("country", &["shipping.country", "shipping.address.countryCode", "buyer.address.countryCode"]),
];

/// The same for the parts of the price.
const PARTS: [(&str, &[&str]); 3] = [
    ("subtotal", &["checkout.subtotal", "amount.breakdown.subtotal", "amount.subtotal"]),
    ("shipping", &["checkout.shipping", "amount.breakdown.shipping", "amount.shippingTotal"]),
    ("tax", &["checkout.tax", "amount.breakdown.taxTotal", "amount.taxTotal"]),
];

/// No currency has more.
const MAX_DECIMALS: u8 = 24;

/// The reports of one payment: the event's own, then the newest.
pub(super) struct Reports(Vec<Json>);

impl Reports {
    pub(super) fn new(reports: impl Iterator<Item = Json>) -> Self {
        // A webhook has its invoice one level down.
        let invoice = |report: &Json| {
            report.get::<Json>("invoice").filter(|it| it.get::<String>("id").is_some())
        };
        Self(reports.map(|report| invoice(&report).unwrap_or(report)).collect())
    }

    /// The first text at one of these paths. `[]` stands for any entry of a list.
    pub(super) fn text(&self, paths: &[&str]) -> Option<String> {
        self.0.iter().find_map(|source| text_in(source, paths))
    }

    /// Subtotal, shipping and tax, from the first report that has any and is about this `price`.
    pub(super) fn parts_of(&self, price: &Amount) -> Vec<(&'static str, Amount)> {
        let parts = |source: &Json| {
            // Whether an invoice's sums are coins or smallest units shows in its total.
            let decimals = match source.get::<String>("amount.total") {
                Some(total) => {
                    (0..=MAX_DECIMALS).find(|it| shifted(&total, *it).as_ref() == Some(price))?
                }
                None => LEGACY_DECIMALS,
            };
            let part = |(name, paths)| Some((name, shifted(&text_in(source, paths)?, decimals)?));
            Some(PARTS.into_iter().filter_map(part).collect::<Vec<_>>())
                .filter(|parts| !parts.is_empty())
        };
        self.0.iter().find_map(parts).unwrap_or_default()
    }
}

fn text_in(source: &Json, paths: &[&str]) -> Option<String> {
    paths.iter().find_map(|path| match path.split_once("[].") {
        Some((list, rest)) => {
            source.get::<Vec<Json>>(list)?.iter().find_map(|entry| entry.get(rest))
        }
        None => source.get(path),
    })
}

/// A sum in whole coins. One with a decimal point is that already.
fn shifted(sum: &str, decimals: u8) -> Option<Amount> {
    if sum.contains('.') { sum.parse().ok() } else { Amount::from_units(sum, decimals).ok() }
}
