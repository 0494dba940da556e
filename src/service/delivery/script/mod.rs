//! Events as IPNs, for scripts and shop plugins that know nothing of coinhook.

mod form;
mod passing;
mod rules;
mod writing;

use bytes::Bytes;

use self::{form::Form, passing::Origin};
use super::known::Known;
use crate::service::{
    observe::legacy::Account,
    store::{Body, Format, Reason},
};
use crate::{
    legacy::{Fields, IpnType},
    payment::Event,
    values::Sha512Key,
};

pub(super) use self::rules::why_never_sent;
pub(crate) use self::{passing::Passing, rules::success_code};

/// The settings of a handler with `format = "ipn"`.
pub(crate) struct Script {
    pub account: Account,
    pub key: Sha512Key,
    /// For a payment whose type no IPN has reported.
    pub ipn_type: IpnType,
    pub passing: Passing,
}

pub(super) struct OutgoingIpn {
    pub body: Bytes,
    /// Whether the body is the event's own notification, byte for byte.
    pub is_original: bool,
    pub signature: String,
    pub origin: Option<Origin>,
}

impl OutgoingIpn {
    pub(super) fn fields(&self) -> Fields {
        Fields::parse(&self.body)
    }
}

impl Script {
    /// The IPN for an event whose notification is `cause`, or why it must not be sent now.
    pub(super) fn ipn(
        &self,
        event: &Event,
        cause: &Body,
        known: &Known,
    ) -> Result<OutgoingIpn, Reason> {
        let mut data = event.data.clone();
        let price = &known.payment.facts.price.value;
        if data.amount.is_none() || data.currency.is_none() {
            data.amount = price.amount.clone();
            data.currency = price.currency.clone();
        }
        if let Some(reason) = rules::reason_not_to_send(event.action, &data, known) {
            return Err(reason);
        }
        let original = cause.bytes.as_ref().filter(|_| cause.format == Format::Ipn);
        let code = rules::code(event.action, &data);
        let body: Bytes = match original {
            Some(body) if Fields::parse(body).get("status") == Some(&code) => body.clone(),
            Some(body) => {
                let mut form = Form::parse(body);
                form.set("status_text", rules::usual_text(data.kind, &code));
                form.set("status", Some(code));
                form.body().into()
            }
            None => writing::Draft { script: self, event, data: &data, code, known }.body().into(),
        };
        let route = data.route.as_ref().or(known.payment.route.as_ref());
        let origin =
            route.cloned().map(Origin::Route).or_else(|| known.ipn_url().map(Origin::IpnUrl));
        Ok(OutgoingIpn {
            is_original: original == Some(&body),
            signature: hex::encode(self.key.sign(&[&body])),
            origin,
            body,
        })
    }
}
