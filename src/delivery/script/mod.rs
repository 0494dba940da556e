//! Events as IPNs, for scripts and shop plugins that know nothing of coinhook.

mod form;
mod known;
mod rules;
mod sources;
mod writing;

use bytes::Bytes;

use self::{form::Form, known::Known};
use crate::{
    legacy::{Fields, IpnType},
    observe::legacy::Account,
    payment::{Event, Platform},
    rules::Policy,
    store::{Format, Reason, Result, Store, StoredEvent},
    values::Sha512Key,
};

pub(super) use self::rules::{success_code, why_never_sent};

/// The settings of a handler with `format = "ipn"`.
pub(crate) struct Script {
    pub account: Account,
    pub key: Sha512Key,
    /// For a payment whose type no IPN has reported.
    pub ipn_type: IpnType,
    pub pass_query: bool,
}

/// What is sent to a handler for an event.
pub(super) enum Outgoing {
    /// The event's JSON. A script never gets this.
    Event,
    Ipn(OutgoingIpn),
    Nothing(Reason),
    NotYet(Reason),
}

pub(super) struct OutgoingIpn {
    pub body: Bytes,
    /// Whether the body is the event's own notification, byte for byte.
    pub is_original: bool,
    pub signature: String,
    /// What to add to the script's URL.
    pub query: Option<String>,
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
        let query = || {
            let came_with = route.and_then(|route| Some(route.split_once('?')?.1.to_owned()));
            came_with.or_else(|| known.ipn_url_query())
        };
        Outgoing::Ipn(OutgoingIpn {
            is_original: original == Some(&body),
            signature: hex::encode(self.key.sign(&[&body])),
            query: (self.pass_query && data.platform == Platform::Legacy).then(query).flatten(),
            body,
        })
    }
}

/// A script's URL with an IPN's query behind its own. No signature covers that query, so it cannot
/// replace a parameter of the URL, which may be what selects the script.
pub(super) fn with_query(url: &reqwest::Url, passed: &str) -> reqwest::Url {
    let own = form::pairs(url.query().unwrap_or_default().as_bytes());
    let taken: Vec<_> = own.clone().map(form::php_name).collect();
    let added =
        form::pairs(passed.as_bytes()).filter(|pair| !taken.contains(&form::php_name(pair)));
    let query = own.chain(added).collect::<Vec<_>>().join(&b'&');
    let mut url = url.clone();
    url.set_query(Some(&*String::from_utf8_lossy(&query)).filter(|query| !query.is_empty()));
    url
}
