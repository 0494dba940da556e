//! Writing an IPN for an event that has none: one from the API or the new platform.

use bigdecimal::{RoundingMode, num_bigint::BigInt};

use super::{Script, form::Form, rules};
use crate::service::{
    delivery::known::Known,
    observe::legacy::LEGACY_DECIMALS,
    store::{Body, Format},
};
use crate::{
    legacy::IpnType,
    payment::{Action, Event, Fiat, Kind, Payment, Platform},
    values::{Amount, Json},
};

/// No currency has more.
const MAX_DECIMALS: u8 = 24;

pub(super) struct Draft<'a> {
    pub script: &'a Script,
    pub event: &'a Event,
    /// The event's data, with a price that has become known since.
    pub data: &'a Payment,
    pub code: String,
    pub known: &'a Known,
}

impl Draft<'_> {
    /// Where the payment has had an IPN, that is brought up to date: it has the fields that a
    /// script finds its order by, and a price with shipping and tax, which the API can lack.
    pub(super) fn body(&self) -> String {
        let (ipns, others): (Vec<_>, Vec<_>) =
            self.known.bodies.iter().partition(|body| body.format == Format::Ipn);
        let earlier = ipns.into_iter().find_map(|ipn| ipn.bytes.as_ref());
        let mut form = earlier.map(|body| Form::parse(body)).unwrap_or_default();
        let own = self.event.data.fields.clone();
        let sources = Reports::new([own].into_iter().chain(others.into_iter().map(Body::fields)));

        form.set("ipn_id", self.event.id.strip_prefix("evt_"));
        form.set("status", Some(&self.code));
        form.set("status_text", self.status_text());
        form.fill("ipn_version", Some("1.0"));
        form.fill("ipn_mode", Some("hmac"));
        form.fill("ipn_type", Some(self.ipn_type().as_str()));
        form.fill("merchant", Some(&self.script.account.merchant_id));
        form.fill("fee", self.data.fee.as_ref());
        if self.data.kind == Kind::Payment {
            self.add_purchase(&mut form, &sources);
        } else {
            self.add_movement(&mut form, &sources);
        }
        form.body()
    }

    fn ipn_type(&self) -> IpnType {
        let known = &self.known.payment.facts.r#type.value;
        let told = self.data.r#type.as_deref().or(known.as_deref()).map(IpnType::from);
        told.filter(|told| told.kind() != Kind::Other)
            .unwrap_or_else(|| self.script.ipn_type.clone())
    }

    /// CoinPayments' own wording stays where it is about this very code, and counts confirmations.
    fn status_text(&self) -> Option<&str> {
        let data = self.data;
        let is_own = data.platform == Platform::Legacy && self.event.action != Action::Completed;
        let own = data.status_text.as_deref().filter(|_| is_own);
        own.or(rules::usual_text(data.kind, &self.code)).or(data.status.as_deref())
    }

    fn add_purchase(&self, form: &mut Form, sources: &Reports) {
        let data = self.data;
        let facts = &self.known.payment.facts;
        let is_complete = self.event.action == Action::Completed;
        let confirmations = facts.confirmations().filter(|_| is_complete);
        let confirmations = confirmations.map(|count| count.to_string());
        form.set("received_amount", data.coin_received.as_ref());
        form.set("received_confirms", confirmations.or(sources.text(&["recv_confirms"])));
        form.fill("net", data.net.as_ref().filter(|_| is_complete && data.fee.is_some()));
        form.fill("send_tx", facts.hash.value.as_ref().filter(|_| is_complete));
        form.fill("txn_id", Some(&data.id));
        form.fill("amount1", data.amount.as_ref());
        form.fill("currency1", data.currency.as_ref());
        form.fill("amount2", data.coin_due.as_ref().or(data.coin_received.as_ref()));
        form.fill("currency2", data.coin.as_ref());
        // A real IPN has the reference that the payment carries, whichever order is bound to it.
        let reference = facts.reference.value.as_ref().or(data.reference.as_ref());
        form.fill(self.script.account.reference_field.as_str(), reference);
        form.fill("invoice", reference.filter(|_| data.platform == Platform::V2));
        for (name, paths) in TEXTS {
            form.fill(name, sources.text(paths));
        }
        for (name, part) in data.amount.iter().flat_map(|price| sources.parts_of(price)) {
            form.fill(name, Some(part));
        }
        if self.ipn_type() == IpnType::Api {
            let halves = ["first_name", "last_name"].iter().filter_map(|name| form.get(name));
            let name = halves.collect::<Vec<_>>().join(" ");
            form.fill("buyer_name", Some(name).filter(|name| !name.is_empty()));
        }
    }

    fn add_movement(&self, form: &mut Form, sources: &Reports) {
        let data = self.data;
        let id_field = match data.kind {
            Kind::Deposit => "deposit_id",
            Kind::Withdrawal => "id",
            _ => "txn_id",
        };
        // A deposit within CoinPayments has no hash, and older scripts credit once for each.
        let stand_in = (data.kind == Kind::Deposit).then(|| data.id.clone());
        let address = || sources.text(&["send_address", "address", "toAddress"]);
        form.fill(id_field, Some(&data.id));
        form.fill("txn_id", sources.text(&["send_txid", "txHash"]).or(stand_in));
        form.fill("amount", data.amount.as_ref());
        form.fill("amounti", data.amount.as_ref().map(units_at_most));
        form.fill("feei", data.fee.as_ref().map(units_at_least));
        form.fill("currency", data.currency.as_ref());
        form.fill("address", data.address.clone().or_else(address));
        form.fill("dest_tag", data.dest_tag.as_ref());
        form.fill("confirms", sources.text(&["confirmations"]));
        form.fill("label", data.reference.as_ref());
        if let (Kind::Deposit, Some(Fiat { currency, amount, net })) = (data.kind, &data.fiat) {
            let fee =
                net.as_ref().and_then(|net| amount.checked_sub(net)).filter(Amount::is_positive);
            form.fill("fiat_coin", Some(currency));
            form.fill("fiat_amount", Some(amount));
            form.fill("fiat_amounti", Some(units_at_most(amount)));
            form.fill("fiat_fee", fee.as_ref());
            form.fill("fiat_feei", fee.as_ref().map(units_at_least));
        }
    }
}

/// IPNs count every currency in units of 10^-8. A sum is cut and a fee is raised, so that a script
/// never credits more than has arrived.
fn units_at_most(sum: &Amount) -> BigInt {
    sum.0.with_scale_round(8, RoundingMode::Floor).into_bigint_and_scale().0
}

fn units_at_least(fee: &Amount) -> BigInt {
    fee.0.with_scale_round(8, RoundingMode::Ceiling).into_bigint_and_scale().0
}

/// The fields that are a text in some report, and where that is: in a legacy answer, and in an
/// invoice. The API and a webhook name some members of an invoice differently.
const TEXTS: [(&str, &[&str]); 15] = [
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
    fn parts_of(&self, price: &Amount) -> Vec<(&'static str, Amount)> {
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
