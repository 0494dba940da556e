//! Translating IPNs and API answers into the terms of the payment rules.

use super::{
    Details, Ipn, Status,
    client::{TxInfo, WithdrawalInfo},
};
use crate::{
    payment::{Key, Kind, Platform, Snapshot, Source},
    values::{Amount, words},
};

words! {
    /// The pass-through field in which a shop puts its order's reference.
    pub(crate) enum ReferenceField {
        Invoice = "invoice",
        Custom = "custom",
        ItemNumber = "item_number",
    }
}

/// How one merchant's payments are read.
#[derive(Debug, Clone)]
pub(crate) struct Account {
    pub merchant_id: String,
    pub reference_field: ReferenceField,
    pub wait_for_payout: bool,
}

impl Account {
    pub(crate) fn key(&self, kind: Kind, id: &str) -> Key {
        Key { account: self.merchant_id.to_ascii_lowercase(), kind, id: id.to_owned() }
    }

    pub(crate) fn observe_ipn(&self, ipn: Ipn) -> Snapshot {
        let kind = ipn.ipn_type.kind();
        let mut seen = self.report(kind, &ipn.id, ipn.status.code(), Source::Notification);
        seen.payment.r#type = Some(ipn.ipn_type.to_string());
        seen.payment.status_text = ipn.status_text;
        seen.email = ipn.fields.text("email");
        if let Some(charge) = ipn.details.charge().cloned() {
            seen.confirmations = charge.confirmations;
            let payment = &mut seen.payment;
            payment.reference = ipn.fields.text(self.reference_field.as_str());
            (payment.amount, payment.currency) = (Some(charge.amount), Some(charge.currency));
            (payment.coin, payment.fee) = (charge.coin, charge.fee);
            (payment.coin_due, payment.coin_received) = (charge.coin_due, charge.coin_received);
        }
        match ipn.details {
            Details::Deposit(deposit) => {
                (seen.confirmations, seen.address) = (deposit.confirmations, deposit.address);
                (seen.payment.reference, seen.payment.fee) = (deposit.label, deposit.fee);
                seen.payment.coin_received = Some(deposit.amount.clone());
                moved(&mut seen, Some(deposit.amount), Some(deposit.currency));
            }
            Details::Withdrawal(withdrawal) => {
                seen.address = withdrawal.address;
                moved(&mut seen, Some(withdrawal.amount), Some(withdrawal.currency));
            }
            Details::Transfer(transfer) => {
                seen.payment.fee = transfer.fee;
                moved(&mut seen, Some(transfer.amount), Some(transfer.currency));
            }
            // What an unknown type's status means is unknown too.
            Details::Unknown => {
                (seen.payment.state, seen.payment.status) = (None, ipn.fields.text("status"));
            }
            _ => {}
        }
        seen
    }

    pub(crate) fn observe_tx(&self, id: &str, info: TxInfo) -> Snapshot {
        let mut seen = self.report(Kind::Payment, id, info.status, Source::Reconciliation);
        (seen.confirmations, seen.address) = (info.confirmations, info.payment_address);
        let payment = &mut seen.payment;
        (payment.status_text, payment.coin) = (info.status_text, info.coin);
        (payment.coin_due, payment.coin_received) = (info.amount, info.received);
        if let Some(checkout) = info.checkout {
            payment.reference = checkout.raw.get(self.reference_field.as_str());
            // An IPN's price includes shipping and tax, as `total` does where it is given.
            payment.amount = checkout.total.or(checkout.amount);
            payment.currency = checkout.currency;
        }
        seen
    }

    pub(crate) fn observe_withdrawal(&self, id: &str, info: WithdrawalInfo) -> Snapshot {
        let mut seen = self.report(Kind::Withdrawal, id, info.status, Source::Reconciliation);
        seen.payment.r#type = Some(Kind::Withdrawal.to_string());
        seen.payment.status_text = info.status_text;
        seen.address = info.send_address;
        moved(&mut seen, info.amount, info.coin);
        seen
    }

    fn report(&self, kind: Kind, id: &str, code: i32, source: Source) -> Snapshot {
        let status = Status::of_kind(kind, code);
        let status = if self.wait_for_payout { status.wait_for_payout() } else { status };
        let mut seen = Snapshot::new(Platform::Legacy, self.key(kind, id), source);
        seen.rank = code.into();
        seen.payment.state = Some(status.state());
        seen.payment.status = Some(status.to_string());
        seen
    }
}

fn moved(seen: &mut Snapshot, amount: Option<Amount>, coin: Option<String>) {
    seen.payment.amount = amount;
    seen.payment.currency.clone_from(&coin);
    seen.payment.coin = coin;
}
