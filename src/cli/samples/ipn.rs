//! Sample IPNs.

use super::{Sample, deposit_fee, hex_id};
use crate::{
    legacy::{Fields, IpnType, Status},
    payment::State,
};

const PRICE: &str =
    "amount1=25&currency1=USD&amount2=0.25&currency2=LTC&fee=0.00125&email=buyer%40example.com";
const BUTTON: &str = "subtotal=25&shipping=0&tax=0&first_name=Sample&last_name=Buyer";
const ITEM: &str = "item_name=Blue+mug&item_amount=25";
const CART: &str = "item_name_1=Blue+mug&item_amount_1=10&item_quantity_1=2&item_name_2=Coaster&item_amount_2=5&item_quantity_2=1";
const SUM: &str = "amount=0.50000000&amounti=50000000&currency=LTC";
const ADDRESS: &str = "address=ltc1qsample000000000000000000000000000000";

pub(super) fn new_id(ipn_type: &str) -> String {
    let letter = match ipn_type {
        "deposit" => 'D',
        "withdrawal" => 'W',
        "transfer" => 'T',
        _ => 'P',
    };
    format!("C{letter}SAMPLE{}", hex_id()[..18].to_ascii_uppercase())
}

pub(super) fn body(sample: &Sample, status: &str) -> String {
    let ipn_type = IpnType::from(sample.r#type.as_str());
    let (id_field, parts): (_, &[_]) = match ipn_type {
        IpnType::Simple | IpnType::Donation => ("txn_id", &[PRICE, BUTTON, ITEM]),
        IpnType::Button => ("txn_id", &[PRICE, BUTTON, ITEM, "quantity=1"]),
        IpnType::Cart => ("txn_id", &[PRICE, BUTTON, CART]),
        IpnType::Api => ("txn_id", &[PRICE, "item_name=Blue+mug&buyer_name=Sample+Buyer"]),
        IpnType::Deposit => (
            "deposit_id",
            &[SUM, ADDRESS, "label=customer-1&txn_id=00ff&fiat_coin=USD&fiat_amount=50"],
        ),
        IpnType::Withdrawal => ("id", &[SUM, ADDRESS]),
        IpnType::Transfer => ("txn_id", &[SUM]),
        IpnType::Other(_) => ("txn_id", &[]),
    };
    let (state, text) =
        match status.parse().map(|code| (code, Status::new(&ipn_type, code).state())) {
            Ok((_, State::Completed)) => (State::Completed, "Complete"),
            Ok((_, State::Reversed)) => (State::Completed, "Refunded"),
            Ok((_, State::Failed)) => (State::Failed, "Cancelled / Timed Out"),
            Ok((1.., _)) => (State::Completed, "Funds received and confirmed"),
            _ => (State::Pending, "Waiting for funds"),
        };
    let funded = state == State::Completed;
    let due =
        sample.changes.iter().rfind(|(name, _)| name == "amount2").map_or("0.25", |(_, due)| due);
    let ipn_id = hex_id();
    let confirmations = if funded { "3" } else { "0" };
    let reference = format!(
        "sample-{}",
        sample.id.get(sample.id.len().saturating_sub(6)..).unwrap_or_default()
    );

    let sum =
        sample.changes.iter().rfind(|(name, _)| name == "amount").map_or("0.5", |(_, sum)| sum);
    let fee = sum.parse().map(|sum| deposit_fee(&sum).to_string()).unwrap_or_default();
    let mut own = vec![
        ("ipn_version", "1.0"),
        ("ipn_mode", "hmac"),
        ("ipn_type", sample.r#type.as_str()),
        ("ipn_id", &ipn_id),
        ("merchant", &sample.merchant_id),
        ("status", status),
        ("status_text", text),
        (id_field, &sample.id),
    ];
    if parts.contains(&PRICE) {
        own.extend([
            (sample.reference_field.as_str(), &*reference),
            ("received_amount", if funded { due } else { "0" }),
            ("received_confirms", confirmations),
        ]);
    } else if ipn_type == IpnType::Deposit {
        own.extend([("confirms", confirmations), ("fee", if funded { &fee } else { "" })]);
    }
    let usual = Fields::parse(parts.join("&").as_bytes());
    let changes = sample.changes.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    let all: Fields = usual.iter().chain(own).chain(changes).collect();
    all.iter().filter(|(_, value)| !value.is_empty()).collect::<Fields>().to_body()
}
