//! Which handlers an event goes to.

use jiff::Timestamp;

use super::{Registration, queue, script};
use crate::service::{
    rules::{Snapshot, is_before_payout},
    store::{
        self, Delivery, DeliveryState, EventRef, EventRow, Ledger, PaymentRow, Queue, Recipient,
        counts::Counts, state::values::RoutedHandler,
    },
};
use crate::{
    dispatch::{
        Route, Selector, Subject,
        selector::{Closeness, StatusMatch, TypeMatch},
        table::RouteTable,
    },
    legacy::IpnType,
    payment::{Action, Kind, Payment},
};

#[derive(Debug, Clone, Default)]
pub(crate) struct Routing(RouteTable<RoutedHandler>);

impl Routing {
    /// The routing of just these handlers, or what is wrong with one of them.
    pub(crate) fn new(handlers: &[Registration]) -> Result<Self, String> {
        let mut routing = Self::default();
        for handler in handlers {
            let (route, routed) = handler.routed();
            let added = handler.options.check().and_then(|()| routing.add(route, routed));
            added.map_err(|problem| {
                format!("handler `{}`: {problem}", handler.options.name.escape_debug())
            })?;
        }
        Ok(routing)
    }

    pub(super) fn add(&mut self, route: Route, handler: RoutedHandler) -> Result<(), String> {
        if self.knows(&handler.name) {
            return Err("two handlers have this name; rename one".into());
        }
        self.0.add(route, handler).map_err(|error| error.to_string())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.entries().is_empty()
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

    pub(crate) fn group_of(&self, handler: &str) -> Option<&str> {
        self.entry(handler).map(|(route, _)| route.group.as_str())
    }

    pub(super) fn takes_ipns(&self, handler: &str) -> bool {
        self.entry(handler).is_some_and(|(_, routed)| routed.takes_ipns)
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

    /// Whether an event that no handler takes leaves nobody to act on its money. A handler may ship
    /// at one status of a paid payment: then it has had one of the `earlier` events, or gets the update.
    pub(crate) fn misses(&self, subject: &Subject, earlier: &[Delivery]) -> bool {
        let ships_early = |delivery: &Delivery| {
            let route = self.entry(&delivery.handler).map(|(route, _)| route);
            delivery.state != DeliveryState::Withheld
                && route.is_some_and(|route| route.selector.paid_status().is_some())
        };
        let update = Subject {
            action: Action::Updated,
            status: Some(script::success_code(subject.kind).into()),
            ..subject.clone()
        };
        let gets_update =
            subject.status.as_deref() == Some("2") && !self.recipients(&update).is_empty();
        !self.is_empty()
            && self.recipients(subject).is_empty()
            && !gets_update
            && !earlier.iter().any(ships_early)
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

    /// Gives up those of a payment's waiting and dead deliveries that are `chosen`, and gives them
    /// as they were.
    pub(crate) fn discard(
        &self,
        ledger: &mut Ledger<'_>,
        payment: PaymentRow,
        chosen: impl Fn(&Delivery) -> bool,
    ) -> store::Result<Vec<Delivery>> {
        let now = ledger.now;
        let queue = ledger.queue(payment)?;
        let mut discarded = Vec::new();
        for delivery in &mut queue.deliveries {
            if matches!(delivery.state, DeliveryState::Waiting | DeliveryState::Dead)
                && chosen(delivery)
            {
                discarded.push(delivery.clone());
                delivery.end(DeliveryState::Discarded);
            }
        }
        self.arrange(queue, now);
        Ok(discarded)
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
        let untyped = payment.subject(Action::Completed);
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

impl Selector {
    /// The type that it selects, unless that is a kind or any.
    pub(crate) fn exact_type(&self) -> Option<&str> {
        if let TypeMatch::Exact(name) = &self.r#type { Some(name) } else { None }
    }

    /// The status that it selects, unless that is a state or any.
    pub(crate) fn exact_status(&self) -> Option<&str> {
        if let StatusMatch::Exact(status) = &self.status { Some(status) } else { None }
    }

    /// The status that it selects, if that says "paid" before the payout.
    pub(crate) fn paid_status(&self) -> Option<&str> {
        self.exact_status().filter(|status| is_before_payout(status))
    }

    /// False if it selects another kind.
    pub(crate) fn takes_kind(&self, kind: Kind) -> bool {
        !matches!(self.r#type, TypeMatch::Kind(other) if other != kind)
    }
}

impl Snapshot {
    /// What selectors would see of this event of it.
    pub(crate) fn subject(&self, action: Action) -> Subject {
        let facts = &self.facts;
        Subject {
            kind: self.key.kind,
            r#type: facts.r#type.value.clone(),
            action,
            status: facts.status.code.clone(),
        }
    }
}
