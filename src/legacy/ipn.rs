//! A typed IPN.

use std::{collections::BTreeMap, str::FromStr};

use super::{Details, Fields, IpnType, ParseError, Status};
use crate::{
    dispatch::{Routable, Subject},
    payment::{Event, Kind, Platform},
};

/// One notification of the legacy platform.
///
/// Parsing proves nothing about the sender: get an `Ipn` from a [`Verifier`](super::Verifier),
/// unless the text comes from your own store or tests.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ipn {
    /// What it is about.
    pub ipn_type: IpnType,
    /// Identifies the payment among those of its kind, in all of its IPNs. It may be empty for an
    /// unknown type.
    pub id: String,
    /// Identifies this notification. Do not rely on it to credit once; use `id`.
    pub ipn_id: Option<String>,
    /// The notified account.
    pub merchant: Option<String>,
    /// The payment's status. An unknown type without a status reads as 0.
    pub status: Status,
    /// CoinPayments' wording of the status, for display only.
    pub status_text: Option<String>,
    /// What this type of IPN carries.
    pub details: Details,
    /// Every field, known or not.
    pub fields: Fields,
}

impl Ipn {
    /// Reads a form body. Bytes that are not UTF-8 become U+FFFD.
    ///
    /// # Errors
    /// When a field that identifies or prices the payment is missing or unreadable. No other
    /// field is ever a reason.
    pub fn from_bytes(body: &[u8]) -> Result<Self, ParseError> {
        Fields::parse(body).try_into()
    }

    /// Reads decoded names and values.
    ///
    /// # Errors
    /// As for [`from_bytes`](Self::from_bytes).
    pub fn from_pairs<K: AsRef<str>, V: AsRef<str>>(
        pairs: impl IntoIterator<Item = (K, V)>,
    ) -> Result<Self, ParseError> {
        Fields::from_iter(pairs).try_into()
    }

    /// Keeps a payment's status 2 pending; see [`Status::wait_for_payout`].
    #[must_use]
    pub fn wait_for_payout(self) -> Self {
        Self { status: self.status.wait_for_payout(), ..self }
    }
}

impl Event {
    /// The event's `fields` as a typed IPN. There is none on the new platform, where only the API
    /// has reported the payment, or once retention has erased them.
    ///
    /// It says what CoinPayments sent, before any check. Act on the event, and take only details
    /// from here.
    ///
    /// ```
    /// let ipn = coinhook::Event::sample().ipn().expect("the sample has one");
    /// assert_eq!(ipn.fields.get("item_name"), Some("Mug"));
    /// ```
    pub fn ipn(&self) -> Option<Ipn> {
        if self.data.platform != Platform::Legacy {
            return None;
        }
        Ipn::from_pairs(self.data.fields.read::<BTreeMap<String, String>>().ok()?).ok()
    }
}

impl TryFrom<Fields> for Ipn {
    type Error = ParseError;

    fn try_from(fields: Fields) -> Result<Self, ParseError> {
        let ipn_type = IpnType::from(fields.required("ipn_type")?);
        let code = match ipn_type {
            IpnType::Other(_) => fields.number("status").unwrap_or(0),
            _ => fields.required("status")?.parse().map_err(|_| ParseError::Status)?,
        };
        Ok(Self {
            id: identity(ipn_type.kind(), &fields)?,
            ipn_id: fields.text("ipn_id"),
            merchant: fields.text("merchant"),
            status: Status::new(&ipn_type, code),
            status_text: fields.text("status_text"),
            details: Details::read(&ipn_type, &fields)?,
            ipn_type,
            fields,
        })
    }
}

fn identity(kind: Kind, fields: &Fields) -> Result<String, ParseError> {
    let required = |name| fields.required(name).map(str::to_owned);
    match kind {
        Kind::Payment | Kind::Transfer => required("txn_id"),
        Kind::Withdrawal => required("id"),
        Kind::Deposit => required("deposit_id").or_else(|_| {
            // Old deposits have no id, and one chain transaction can pay several addresses.
            let parts = [required("currency")?, required("txn_id")?, required("address")?];
            let tag = required("dest_tag").ok();
            Ok(parts.into_iter().chain(tag).collect::<Vec<_>>().join(":"))
        }),
        Kind::Other => Ok(["txn_id", "id", "ipn_id"]
            .into_iter()
            .find_map(|name| required(name).ok())
            .unwrap_or_default()),
    }
}

impl FromStr for Ipn {
    type Err = ParseError;

    fn from_str(body: &str) -> Result<Self, ParseError> {
        Self::from_bytes(body.as_bytes())
    }
}

impl Routable for Ipn {
    fn subject(&self) -> Subject {
        let kind = self.ipn_type.kind();
        Subject::reported(kind, &self.ipn_type, self.status.state(), Some(self.status))
    }
}
