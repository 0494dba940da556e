//! Writing an IPN for an event that has none: one from the API or the new platform.

use super::{
    form::{self, Field},
    known::Known,
};
use crate::{
    legacy::{IpnType, observe::Account},
    payment::{Action, Event, Kind, Payment, Platform},
    store::records::{Body, Format},
    values::{Amount, Json},
};

type Fields = Vec<(&'static str, Option<String>)>;

pub(super) struct Draft<'a> {
    pub event: &'a Event,
    /// The event's data, with a price that has become known since.
    pub data: &'a Payment,
    pub code: String,
    pub known: &'a Known,
    pub account: &'a Account,
    pub ipn_type: &'a IpnType,
}

impl Draft<'_> {
    /// Where the payment has had an IPN, that is brought up to date: it has the fields that a
    /// script finds its order by, and a price with shipping and tax, which the API can lack.
    pub(super) fn body(&self) -> Vec<u8> {
        let bodies = self.known.bodies.iter();
        let earlier = bodies.clone().find_map(|it| it.bytes.as_ref().filter(|_| is_ipn(it)));
        let others = bodies.filter(|body| !is_ipn(body)).map(Body::fields);
        let sources = Sources([self.event.data.fields.clone()].into_iter().chain(others).collect());

        let mut news = vec![
            ("ipn_id", self.event.id.strip_prefix("evt_").map(str::to_owned)),
            ("status", Some(self.code.clone())),
            ("status_text", self.status_text()),
        ];
        let told =
            self.data.r#type.as_ref().or(self.known.outlook.payment.facts.r#type.value.as_ref());
        let told = told.map(|name| IpnType::from(name.as_str()));
        let ipn_type = told.filter(|told| told.kind() != Kind::Other);
        let mut rest = vec![
            ("ipn_version", Some("1.0".to_owned())),
            ("ipn_mode", Some("hmac".to_owned())),
            ("ipn_type", Some(ipn_type.as_ref().unwrap_or(self.ipn_type).to_string())),
            ("merchant", Some(self.account.merchant_id.clone())),
            ("fee", spelt(self.data.fee.as_ref())),
        ];
        if self.data.kind == Kind::Payment {
            let confirmations = self.known.outlook.payment.facts.confirmations();
            let confirmations = confirmations.filter(|_| self.event.action == Action::Completed);
            let confirmations = confirmations.map(|count| count.to_string());
            news.push(("received_amount", spelt(self.data.coin_received.as_ref())));
            news.push(("received_confirms", confirmations.or(sources.text(&["recv_confirms"]))));
            rest.extend(self.purchase(&sources));
        } else {
            rest.extend(self.movement(&sources));
        }
        form::edit(earlier.map_or(&[], |body| body), &given(news), &given(rest))
    }

    /// Some scripts go by the wording.
    fn status_text(&self) -> Option<String> {
        let usual = match (self.event.action, self.data.kind) {
            (Action::Completed, Kind::Deposit) => "Deposit confirmed",
            (Action::Pending, Kind::Deposit) => "Deposit seen on network, but not confirmed",
            (Action::Completed, _) => "Complete",
            _ => return self.data.status_text.clone().or(self.data.status.clone()),
        };
        Some(usual.into())
    }

    fn purchase(&self, sources: &Sources) -> Fields {
        let data = self.data;
        let custom = ["checkout.custom", "invoice.customData.custom", "customData.custom"];
        let invoice_id = data.reference.clone().filter(|_| data.platform == Platform::V2);
        let email = ["invoice.buyer.email", "buyer.emailAddress"];
        vec![
            ("txn_id", Some(data.id.clone())),
            ("amount1", spelt(data.amount.as_ref())),
            ("currency1", data.currency.clone()),
            ("amount2", spelt(data.coin_due.as_ref().or(data.coin_received.as_ref()))),
            ("currency2", data.coin.clone()),
            // Of two with one name, the first that has a value counts.
            (self.account.reference_field.as_str(), data.reference.clone()),
            ("item_name", sources.text(&["checkout.item_name"])),
            ("item_number", sources.text(&["checkout.item_number"])),
            ("invoice", sources.text(&["checkout.invoice"]).or(invoice_id)),
            ("custom", sources.text(&custom)),
            ("email", sources.text(&email)),
        ]
    }

    fn movement(&self, sources: &Sources) -> Fields {
        let data = self.data;
        let id_field = match data.kind {
            Kind::Deposit => "deposit_id",
            Kind::Withdrawal => "id",
            _ => "txn_id",
        };
        // A deposit within CoinPayments has no hash, and older scripts credit once for each.
        let stand_in = (data.kind == Kind::Deposit).then(|| data.id.clone());
        let address = || sources.text(&["send_address", "address", "toAddress"]);
        let mut fields = vec![
            (id_field, Some(data.id.clone())),
            ("txn_id", sources.text(&["send_txid", "txHash"]).or(stand_in)),
            ("amount", spelt(data.amount.as_ref())),
            ("amounti", data.amount.as_ref().and_then(units_at_most)),
            ("feei", data.fee.as_ref().and_then(units_at_least)),
            ("currency", data.currency.clone()),
            ("address", data.address.clone().or_else(address)),
            ("confirms", sources.text(&["confirmations"])),
            ("label", data.reference.clone()),
        ];
        let fiat = sources.0.iter().find_map(|source| Fiat::of(source, data.fee.as_ref()));
        if let Some(Fiat { coin, amount, fee }) = fiat.filter(|_| data.kind == Kind::Deposit) {
            fields.extend([
                ("fiat_coin", Some(coin)),
                ("fiat_amount", spelt(Some(&amount))),
                ("fiat_amounti", units_at_most(&amount)),
                ("fiat_fee", spelt(fee.as_ref())),
                ("fiat_feei", fee.as_ref().and_then(units_at_least)),
            ]);
        }
        fields
    }
}

fn is_ipn(body: &Body) -> bool {
    body.format == Format::Ipn
}

/// The JSON that CoinPayments has sent of a payment: the event's own, then the newest.
struct Sources(Vec<Json>);

impl Sources {
    fn text(&self, paths: &[&str]) -> Option<String> {
        self.0.iter().find_map(|source| paths.iter().find_map(|path| source.get(path)))
    }
}

/// A deposit's worth in the merchant's own currency, before the fee.
struct Fiat {
    coin: String,
    amount: Amount,
    fee: Option<Amount>,
}

impl Fiat {
    fn of(source: &Json, coin_fee: Option<&Amount>) -> Option<Self> {
        let sum = |name| source.get::<Amount>(name);
        // In the API, a sum without a decimal point may be a count of cents.
        let listed =
            |name| source.get::<String>(name).filter(|sum| sum.contains('.'))?.parse().ok();
        let gained = sum("nativeAmount").or_else(|| listed("toAmountNative"));
        let free = coin_fee.is_none_or(|fee| !fee.is_positive()).then(|| Amount::from(0));
        let fee = sum("coinPaymentsFeeNativeAmount").or_else(|| listed("coinpaymentsFeeNative"));
        let amount =
            sum("totalNativeAmount").or_else(|| gained.as_ref()?.checked_add(&fee.or(free)?))?;
        Some(Self {
            coin: source.get("nativeSymbol").or_else(|| source.get("nativeCurrencySymbol"))?,
            fee: gained.and_then(|gained| amount.checked_sub(&gained)).filter(Amount::is_positive),
            amount,
        })
    }
}

fn given(fields: Fields) -> Vec<Field> {
    fields.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
}

fn spelt(amount: Option<&Amount>) -> Option<String> {
    amount.map(ToString::to_string)
}

/// Whole units of 10^-8, and whether something is left. IPNs count every currency in them.
fn units(amount: &Amount) -> Option<(Amount, bool)> {
    let exact = format!("{amount}e8").parse::<Amount>().ok()?.to_string();
    Some((exact.split('.').next()?.parse().ok()?, exact.contains('.')))
}

/// A sum is cut and a fee is raised, so that a script never credits more than has arrived.
fn units_at_most(amount: &Amount) -> Option<String> {
    Some(units(amount)?.0.to_string())
}

fn units_at_least(amount: &Amount) -> Option<String> {
    let (whole, rest) = units(amount)?;
    Some(whole.checked_add(&u64::from(rest).into())?.to_string())
}
