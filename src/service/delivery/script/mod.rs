//! Events as IPNs, for scripts and shop plugins that know nothing of coinhook.

mod form;
mod known;
mod passing;
mod rules;
mod sources;
mod writing;

use bytes::Bytes;

use self::{form::Form, known::Known, passing::Origin};
use crate::service::{
    observe::legacy::Account,
    rules::Policy,
    store::{Format, Reason, Result, Store, StoredEvent},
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

/// What is sent to a handler for an event.
pub(super) enum Outgoing {
    /// The event's JSON. A script never gets this.
    Event,
    Ipn(OutgoingIpn),
    Nothing(Reason),
    NotYet(Reason),
    /// It waits for an attempt that is under way.
    AfterAnother,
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
    pub(super) async fn prepare(
        &self,
        store: &Store,
        policy: &Policy,
        stored: &StoredEvent,
        event: &Event,
    ) -> Result<Outgoing> {
        let row = stored.payment;
        let policy = policy.clone();
        let known = store.read(move |db| Known::read(db, row, &policy)).await?;
        let original = stored.body.bytes.as_ref().filter(|_| stored.body.format == Format::Ipn);
        Ok(self.tell(event, original, &known))
    }

    fn tell(&self, event: &Event, original: Option<&Bytes>, known: &Known) -> Outgoing {
        let mut data = event.data.clone();
        let price = &known.current.payment.facts.price.value;
        if data.amount.is_none() || data.currency.is_none() {
            data.amount = price.amount.clone();
            data.currency = price.currency.clone();
        }
        match rules::reason_not_to_send(event.action, &data, known) {
            Some(reason) if rules::is_success(event.action) => return Outgoing::NotYet(reason),
            Some(reason) => return Outgoing::Nothing(reason),
            None => {}
        }
        let code = rules::code(event.action, &data);
        let body: Bytes = match original {
            Some(body) if Fields::parse(body).get("status") == Some(&code) => body.clone(),
            Some(body) => {
                let mut form = Form::parse(body);
                form.set("status_text", rules::usual_text(data.kind, &code));
                form.set("status", Some(code));
                form.body().into()
            }
            None => {
                let account = &self.account;
                let ipn_type = &self.ipn_type;
                writing::Draft { event, data: &data, code, known, account, ipn_type }.body().into()
            }
        };
        let route = data.route.as_ref().or(known.current.payment.route.as_ref());
        let origin =
            route.cloned().map(Origin::Route).or_else(|| known.ipn_url().map(Origin::IpnUrl));
        Outgoing::Ipn(OutgoingIpn {
            is_original: original == Some(&body),
            signature: hex::encode(self.key.sign(&[&body])),
            origin,
            body,
        })
    }
}
