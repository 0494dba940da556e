//! Which handlers an event goes to.

use jiff::Timestamp;

use super::{Registration, queue, script};
use crate::{
    dispatch::{Route, Subject, selector::Closeness, table::RouteTable},
    legacy::IpnType,
    payment::{Action, Payment},
    rules::Snapshot,
    store::{
        self, Delivery, EventRef, EventRow, Ledger, PaymentRow, Queue, Recipient, Store,
        counts::Counts,
        state::{self, values::RoutedHandler},
    },
};

#[derive(Debug, Clone, Default)]
pub(crate) struct Routing(RouteTable<RoutedHandler>);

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
                RoutedHandler { name: options.name.clone(), takes_ipns: target.script().is_some() };
            routing
                .0
                .add(options.route.clone(), recipient)
                .map_err(|error| fault(error.to_string()))?;
        }
        Ok(routing)
    }

    /// Leaves the table in the store for [`adopt_stored`](Self::adopt_stored).
    pub(crate) async fn publish(&self, store: &Store) -> store::Result<()> {
        store.put(state::ROUTING, self.0.entries().to_vec()).await
    }

    /// Adds the service's handlers to those in a command's settings. Rust handlers are in no
    /// settings, and a release from the command line must still reach them.
    #[cfg(feature = "cli")]
    pub(crate) async fn adopt_stored(&mut self, store: &Store) -> store::Result<()> {
        for (route, recipient) in store.get(state::ROUTING).await?.unwrap_or_default() {
            if !self.knows(&recipient.name) {
                // If the settings have the same route, theirs counts.
                self.0.add(route, recipient).ok();
            }
        }
        Ok(())
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.entries().iter().map(|(_, recipient)| recipient.name.as_str())
    }

    pub(crate) fn knows(&self, handler: &str) -> bool {
        self.entry(handler).is_some()
    }

    /// The handlers that have deliveries waiting and are not configured.
    pub(crate) fn missing_handlers<'c>(&self, counts: &'c Counts) -> impl Iterator<Item = &'c str> {
        let waited_for = counts.by_handler.iter().filter(|(_, backlog)| backlog.waiting > 0);
        waited_for.map(|(name, _)| name.as_str()).filter(|name| !self.knows(name))
    }

    pub(crate) fn warnings_of_missing_handlers(
        &self,
        counts: &Counts,
    ) -> impl Iterator<Item = String> {
        self.missing_handlers(counts).map(|name| {
            format!(
                "deliveries wait for the handler `{name}`, which is not configured; \
                 configure it again, or run `coinhook retry --handler {name} --to NEW`, \
                 or `coinhook discard --handler {name}`"
            )
        })
    }

    pub(crate) fn group_of(&self, handler: &str) -> Option<&str> {
        self.entry(handler).map(|(route, _)| route.group.as_str())
    }

    /// Whether this handler would get the event if it were alone in its group.
    pub(crate) fn takes(&self, handler: &str, subject: &Subject) -> bool {
        self.entry(handler).is_some_and(|entry| closeness(entry, subject).is_some())
    }

    fn entry(&self, handler: &str) -> Option<&(Route, RoutedHandler)> {
        self.0.entries().iter().find(|(_, recipient)| recipient.name == handler)
    }

    /// Each handler that takes this event.
    pub(crate) fn recipients(&self, subject: &Subject) -> Vec<Recipient<'_>> {
        self.0.select_by(|entry| closeness(entry, subject)).into_iter().map(recipient).collect()
    }

    /// Gives the event at `position` a delivery for each handler that takes it, and counts them.
    pub(crate) fn enqueue(
        &self,
        ledger: &mut Ledger<'_>,
        payment: PaymentRow,
        position: EventRow,
        data: &Payment,
        action: Action,
    ) -> store::Result<usize> {
        let subject = Subject::of(data, action);
        let now = ledger.now;
        let event = EventRef { position, payment, payment_state: data.state };
        let delivery = |to| Delivery::new(event, to, now);
        let recipients = self.recipients(&subject);
        for &to in &recipients {
            ledger.add_delivery(delivery(to))?;
        }
        // A script that has asked for the event gets a row that says why it is withheld.
        if let Some(reason) = script::why_never_sent(&subject) {
            for entry in self.0.select(&subject).into_iter().filter(|(_, to)| to.takes_ipns) {
                let mut withheld = delivery(recipient(entry));
                withheld.withhold(reason);
                ledger.add_delivery(withheld)?;
            }
        }
        self.arrange(ledger.queue(payment)?, now);
        Ok(recipients.len())
    }

    /// Puts one payment's deliveries in order. Call it after any change to them.
    pub(crate) fn arrange(&self, queue: &mut Queue, now: Timestamp) {
        queue::arrange(queue, now, |handler| self.knows(handler));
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

fn recipient((route, handler): &(Route, RoutedHandler)) -> Recipient<'_> {
    Recipient { handler: &handler.name, group: &route.group }
}

fn closeness((route, recipient): &(Route, RoutedHandler), subject: &Subject) -> Option<Closeness> {
    let plain = route.selector.closeness(subject);
    if !recipient.takes_ipns {
        return plain;
    }
    if subject.action != Action::Completed {
        return plain.filter(|_| script::why_never_sent(subject).is_none());
    }
    // A script that asks for 100 gets no later update, so the completion is its 100.
    let status = Some(script::success_code(subject.kind).into());
    plain.max(route.selector.closeness(&Subject { status, ..subject.clone() }))
}
