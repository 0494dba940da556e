//! Changes to a sample that will not do what they seem to.

use anyhow::Result;
use serde_json::Value;

use super::Sample;
use crate::service::{
    observe::v2::{Observer, currencies::Currencies},
    settings::nearest,
};
use crate::{
    cli::usage,
    legacy::{Fields, Ipn},
    payment::{Kind, Platform},
    v2::Webhook,
};

impl Sample {
    /// Refuses a field that only the other platform has. It would be ignored or break the body, and
    /// the payment that is sent would not be the one that was meant.
    pub(in crate::cli) fn check_platform(&self) -> Result<()> {
        for (name, value) in &self.changes {
            let is_legacy = self.is_field_of(Platform::Legacy, name, value);
            let is_v2 = self.is_field_of(Platform::V2, name, value);
            let (its, ours) = match (self.platform, is_legacy, is_v2) {
                (Platform::V2, true, false) => ("legacy", "new"),
                (Platform::Legacy, false, true) => ("new", "legacy"),
                _ => continue,
            };
            return Err(usage(format!(
                "`{name}` is a field of the {its} platform, and this sample is for the {ours} one, so \
                 nothing was sent. --reference, --amount, --currency and --coin work on both"
            )));
        }
        Ok(())
    }

    fn is_field_of(&self, platform: Platform, name: &str, value: &str) -> bool {
        // On the new platform, `invoice` itself is an object and no field.
        if name.split('.').next() == Some("invoice") {
            return name.contains('.') == (platform == Platform::V2);
        }
        let types: &[(&str, &str)] = match platform {
            Platform::Legacy => {
                &[("api", "100"), ("button", "100"), ("cart", "100"), ("deposit", "100")]
            }
            Platform::V2 => &[("invoice", "completed"), ("deposit", "completed")],
        };
        types.iter().any(|&(r#type, status)| {
            let plain =
                Self { platform, r#type: r#type.into(), changes: Vec::new(), ..self.clone() };
            plain.field_names(status).iter().any(|own| own == name)
                || plain.clone().with(name, value).means_more_than(&plain, status)
        })
    }

    /// A warning for each change that leaves the payment as it is.
    pub(in crate::cli) fn warnings(&self, status: &str) -> Vec<String> {
        let plain = Self { changes: Vec::new(), ..self.clone() };
        let own = plain.field_names(status);
        let warning = |(name, value): &(String, String)| {
            let changed = plain.clone().with(name, value);
            if self.is_mistaken_for_the_reference(name) {
                let field = self.reference_field;
                return Some(format!(
                    "`{name}` does not set the reference, since legacy.reference_field is \"{field}\"; write {field}=…"
                ));
            }
            (!own.contains(name) && !changed.means_more_than(&plain, status)).then(|| {
                let r#type = &self.r#type;
                let meant = self.meant_by(name, &own);
                format!(
                    "`{name}` has no effect on a sample of type {type}, and only shows among the \
                     event's `fields`; did you mean `{meant}`?"
                )
            })
        };
        self.changes.iter().filter_map(warning).collect()
    }

    fn is_mistaken_for_the_reference(&self, name: &str) -> bool {
        let is_set = self.changes.iter().any(|(name, _)| name == self.reference_field.as_str());
        self.platform == Platform::Legacy && name == "invoice" && !is_set
    }

    fn field_names(&self, status: &str) -> Vec<String> {
        let body = self.body(status);
        match self.platform {
            Platform::Legacy => {
                Fields::parse(body.as_bytes()).iter().map(|(name, _)| name.into()).collect()
            }
            Platform::V2 => paths("", &serde_json::from_str(&body).unwrap_or_default()),
        }
    }

    /// The service's own parsers decide, so there is no list of fields to keep up to date.
    fn means_more_than(&self, plain: &Self, status: &str) -> bool {
        let bodies = [self.body(status), plain.body(status)];
        match self.platform {
            Platform::Legacy => {
                let [ours, plain] = bodies.map(|body| body.parse().map(|ipn: Ipn| ipn.details));
                // Every field of an unknown type is only passed on.
                ours != plain || self.kind() == Kind::Other
            }
            Platform::V2 => {
                let currencies = Currencies::default();
                let observer = Observer { wait_for_payout: true, currencies: &currencies };
                let read = |body: String| {
                    observer.webhook(Webhook::from_bytes(body.as_bytes()).ok()?).ok()
                };
                let [ours, plain] = bodies.map(read);
                ours != plain
            }
        }
    }

    /// The sample's field for a name out of an event or an order, or else the nearest in spelling.
    fn meant_by<'a>(&self, name: &str, own: &'a [String]) -> &'a str {
        let candidates: &[&str] = match name {
            "amount" | "amount1" | "price" | "total" => {
                &["amount1", "amount", "invoice.amount.total"]
            }
            "currency" | "currency1" => {
                &["currency1", "currency", "invoice.amount.currency.id", "symbol"]
            }
            "coin" | "currency2" => {
                &["currency2", "currency", "invoice.payments.0.hotWallet.currency.id", "symbol"]
            }
            "reference" | "order" | "order_id" | "invoiceId" => {
                &["invoice.invoiceId", self.reference_field.as_str(), "label"]
            }
            _ => &[],
        };
        let own = || own.iter().map(String::as_str);
        let known = candidates.iter().find_map(|candidate| own().find(|own| own == candidate));
        known.or_else(|| nearest(name, own())).unwrap_or_default()
    }
}

/// The dotted path of each member, at any depth.
fn paths(prefix: &str, value: &Value) -> Vec<String> {
    let members: Vec<_> = match value {
        Value::Object(members) => {
            members.iter().map(|(name, member)| (name.clone(), member)).collect()
        }
        Value::Array(items) => (0..).map(|at: u32| at.to_string()).zip(items).collect(),
        _ => Vec::new(),
    };
    let with_its_own = |(name, member): (String, _)| {
        let path = format!("{prefix}{name}");
        paths(&format!("{path}."), member).into_iter().chain([path])
    };
    members.into_iter().flat_map(with_its_own).collect()
}
