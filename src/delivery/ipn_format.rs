//! Events as IPNs, for scripts and shop plugins that know nothing of coinhook.

use crate::{
    dispatch::Subject,
    legacy::{Fields, IpnType, observe::Account},
    payment::{Action, Event, Kind, Payment, Platform},
    store::records::{Body, Format},
    values::{Amount, Sha512Key},
};

/// Whether an IPN script may see this. It ships on any success code, so it gets one only with the
/// one completion: not for a hold, an update, a status 2 that is kept pending, or an unknown type.
pub(super) fn is_safe(subject: &Subject) -> bool {
    match subject.action {
        Action::Held | Action::Updated | Action::Received => false,
        Action::Pending => subject.status.as_deref() != Some("2"),
        Action::Failed | Action::Completed | Action::Reversed => true,
    }
}

pub(crate) struct IpnFormat {
    pub account: Account,
    pub key: Sha512Key,
}

impl IpnFormat {
    pub(super) fn sign(&self, body: &[u8]) -> String {
        hex::encode(self.key.sign(&[body]))
    }

    /// The IPN that caused the event, or else one that says the same.
    pub(super) fn body(&self, event: &Event, origin: &Body) -> Vec<u8> {
        // A pending event at code 3 can come from a later IPN at code 2 that brought more funds.
        let misleads =
            event.action == Action::Pending && event.data.fields.get("status") == Some(2);
        match (origin.format, &origin.bytes) {
            (Format::Ipn, Some(bytes)) if !misleads => bytes.to_vec(),
            _ => self.equivalent(event).to_body().into(),
        }
    }

    fn equivalent(&self, Event { id, action, data, .. }: &Event) -> Fields {
        let known =
            data.r#type.as_deref().map(IpnType::from).filter(|known| known.kind() != Kind::Other);
        let mut fields = vec![
            ("ipn_version", Some("1.0".to_owned())),
            ("ipn_mode", Some("hmac".to_owned())),
            ("ipn_type", Some(known.unwrap_or(IpnType::Api).to_string())),
            ("ipn_id", id.strip_prefix("evt_").map(str::to_owned)),
            ("merchant", Some(self.account.merchant_id.clone())),
            ("status", Some(code(data, *action))),
            ("status_text", data.status_text.clone().or(data.status.clone())),
            ("fee", spelt(data.fee.as_ref())),
        ];
        let sent = |paths: &[&str]| paths.iter().find_map(|path| data.fields.get::<String>(path));
        if data.kind == Kind::Payment {
            fields.extend([
                ("txn_id", Some(data.id.clone())),
                ("amount1", spelt(data.amount.as_ref())),
                ("currency1", data.currency.clone()),
                ("amount2", spelt(data.coin_due.as_ref().or(data.coin_received.as_ref()))),
                ("currency2", data.coin.clone()),
                ("received_amount", spelt(data.coin_received.as_ref())),
                ("received_confirms", sent(&["recv_confirms"])),
                ("item_name", sent(&["checkout.item_name"])),
                ("item_number", sent(&["checkout.item_number"])),
                ("invoice", sent(&["checkout.invoice"])),
                (
                    "custom",
                    sent(&["checkout.custom", "invoice.customData.custom", "customData.custom"]),
                ),
                ("email", sent(&["invoice.buyer.email", "buyer.emailAddress"])),
                (self.account.reference_field.as_str(), data.reference.clone()),
            ]);
        } else {
            let id_field = match data.kind {
                Kind::Deposit => "deposit_id",
                Kind::Withdrawal => "id",
                _ => "txn_id",
            };
            fields.extend([
                ("txn_id", sent(&["send_txid", "txHash"])),
                (id_field, Some(data.id.clone())),
                ("amount", spelt(data.amount.as_ref())),
                ("currency", data.currency.clone()),
                ("address", sent(&["send_address", "address", "toAddress"])),
                ("confirms", sent(&["confirmations"])),
                ("label", data.reference.clone()),
            ]);
        }
        fields.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
}

fn spelt(amount: Option<&Amount>) -> Option<String> {
    amount.map(ToString::to_string)
}

/// The legacy status code for an event of either platform.
fn code(data: &Payment, action: Action) -> String {
    let confirmed = matches!(data.status.as_deref(), Some("paid" | "scheduledForPayout"));
    match (data.platform, &data.status, action, data.kind) {
        (Platform::Legacy, Some(code), ..) => code,
        (.., Action::Completed, Kind::Withdrawal | Kind::Transfer) => "2",
        (.., Action::Completed, _) => "100",
        (.., Action::Failed, _) => "-1",
        (.., Kind::Withdrawal) => "1",
        _ if confirmed => "1",
        _ => "0",
    }
    .to_owned()
}
