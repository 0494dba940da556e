//! Which handlers an event goes to.

use serde::{Deserialize, Serialize};

use super::{Registration, ipn_format, line};
use crate::{
    dispatch::{Subject, Table},
    legacy::IpnType,
    payment::{Action, Payment, Snapshot},
    store::{self, Ledger, Store},
};

/// The table of the service that started last.
const STORED: &str = "routing";

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
struct Recipient {
    name: String,
    takes_ipns: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Routing(Table<Recipient>);

impl Routing {
    pub(crate) fn new(handlers: &[Registration]) -> Result<Self, String> {
        let mut routing = Self::default();
        for Registration { options, target } in handlers {
            let fault = |problem| format!("handler `{}`: {problem}", options.name.escape_debug());
            options.check().map_err(fault)?;
            if routing.knows(&options.name) {
                return Err(fault("two handlers have this name; rename one".into()));
            }
            let recipient =
                Recipient { name: options.name.clone(), takes_ipns: target.takes_ipns() };
            routing
                .0
                .add(options.route.clone(), recipient)
                .map_err(|error| fault(error.to_string()))?;
        }
        Ok(routing)
    }

    /// Leaves the table in the store for [`adopt_stored`](Self::adopt_stored).
    pub(crate) async fn publish(&self, store: &Store) -> store::Result<()> {
        store.put(STORED, self.0.entries().to_vec()).await
    }

    /// Adds the service's handlers to those in a command's settings. Rust handlers are in no
    /// settings, and a release from the command line must still reach them.
    #[cfg(feature = "cli")]
    pub(crate) async fn adopt_stored(&mut self, store: &Store) -> store::Result<()> {
        for (route, recipient) in
            store.get::<Vec<(crate::dispatch::Route, Recipient)>>(STORED).await?.unwrap_or_default()
        {
            if !self.knows(&recipient.name) {
                // Where both have the route, the settings are the newer word.
                self.0.add(route, recipient).ok();
            }
        }
        Ok(())
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.entries().iter().map(|(_, recipient)| recipient.name.as_str())
    }

    pub(crate) fn knows(&self, handler: &str) -> bool {
        self.names().any(|name| name == handler)
    }

    /// The name and group of each handler that takes this event.
    pub(crate) fn recipients(&self, subject: &Subject) -> Vec<(&str, &str)> {
        let chosen = self
            .0
            .select(subject, |recipient| !recipient.takes_ipns || ipn_format::is_safe(subject));
        chosen
            .into_iter()
            .map(|(route, recipient)| (recipient.name.as_str(), route.group.as_str()))
            .collect()
    }

    /// Gives the event at `position` a delivery for each handler that takes it, and counts them.
    pub(crate) fn enqueue(
        &self,
        ledger: &mut Ledger<'_>,
        payment: i64,
        position: i64,
        data: &Payment,
        action: Action,
    ) -> store::Result<usize> {
        let (recipients, now) = (self.recipients(&Subject::of(data, action)), ledger.now);
        for &recipient in &recipients {
            ledger.add_delivery(payment, position, recipient, action == Action::Pending)?;
        }
        line::arrange(ledger.line(payment)?, now);
        Ok(recipients.len())
    }

    /// Whether a payment of unknown type would miss a handler that some type would reach.
    pub(crate) fn type_matters(&self, payment: &Snapshot) -> bool {
        if payment.facts.r#type.value.is_some() {
            return false;
        }
        let untyped = Subject::of(&payment.payment(None), Action::Completed);
        IpnType::PAYMENTS.iter().any(|ipn_type| {
            let typed = Subject { r#type: Some(ipn_type.to_string()), ..untyped.clone() };
            self.recipients(&typed) != self.recipients(&untyped)
        })
    }
}
