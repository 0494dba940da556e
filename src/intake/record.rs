//! One report's part of a transaction: notification, payment, order, event and deliveries.

use jiff::Timestamp;

use super::Incoming;
use crate::{
    delivery::Routing,
    payment::{
        Action, Decision, Effect, Hold, Kind, OrderRecord, Report,
        checks::{Checks, Policy},
        rules::{self, Step},
    },
    store::{
        Ledger, Result,
        records::{Format, Notification, StoredPayment},
    },
};

/// What became of a report.
#[derive(Debug)]
pub(crate) enum Receipt {
    /// The same bytes have come before.
    Duplicate {
        payment: Option<String>,
    },
    Unreadable {
        problem: String,
    },
    /// It caused no event.
    Quiet {
        payment: String,
        effect: Effect,
    },
    Event(Emitted),
}

#[derive(Debug)]
pub(crate) struct Emitted {
    pub id: String,
    pub payment: String,
    pub kind: Kind,
    pub action: Action,
    pub hold: Option<Hold>,
    pub handlers: usize,
}

#[derive(Debug)]
pub(crate) struct Rules {
    pub policy: Policy,
    pub routing: Routing,
}

impl Rules {
    pub(super) fn record(&self, ledger: &mut Ledger<'_>, incoming: &Incoming) -> Result<Receipt> {
        let notification = |id, payment, effect, note| Notification {
            id,
            payment,
            body: incoming.body.clone(),
            digest: incoming.digest,
            effect,
            note,
            route: incoming.route.clone().filter(|_| Option::is_none(&payment)),
        };
        let seen = match &incoming.reading {
            Ok(seen) => seen,
            Err(_) if ledger.note_repeat(None, &incoming.digest)? => {
                return Ok(Receipt::Duplicate { payment: None });
            }
            Err(problem) => {
                let id = ledger.next_notification_id()?;
                ledger.add_notification(notification(
                    id,
                    None,
                    Effect::Unreadable,
                    Some(problem.clone()),
                ));
                return Ok(Receipt::Unreadable { problem: problem.clone() });
            }
        };

        let payment = seen.key.id.clone();
        let known = ledger.payment(&seen.key)?.cloned();
        let polled = incoming.body.format == Format::Api;
        if let Some(known) = known.as_ref().filter(|_| !polled)
            && ledger.note_repeat(Some(known.id), &incoming.digest)?
        {
            return Ok(Receipt::Duplicate { payment: Some(payment) });
        }
        let decision = self.decide_in(ledger, advance(known.as_ref(), seen))?;
        let effect = decision.effect();
        // The API is asked again and again; only an answer that changes something is worth a row.
        if polled && known.as_ref().is_some_and(|known| known.snapshot == decision.next) {
            return Ok(Receipt::Quiet { payment, effect });
        }
        let id = ledger.next_notification_id()?;
        let (row, emitted) = self.commit(ledger, known.as_ref(), decision, id)?;
        ledger.add_notification(notification(id, Some(row), effect, seen.status.code.clone()));
        Ok(emitted.map_or(Receipt::Quiet { payment, effect }, Receipt::Event))
    }

    /// Applies a new reading of the stored notification `id`.
    pub(super) fn reapply(
        &self,
        ledger: &mut Ledger<'_>,
        id: i64,
        seen: &Report,
    ) -> Result<(i64, Effect, Option<Emitted>)> {
        let known = ledger.payment(&seen.key)?.cloned();
        let decision = self.decide_in(ledger, advance(known.as_ref(), seen))?;
        let effect = decision.effect();
        self.commit(ledger, known.as_ref(), decision, id)
            .map(|(row, emitted)| (row, effect, emitted))
    }

    /// The one way from a step to a decision, for a report, a dry run, a release and a late order.
    pub(crate) fn decide(
        &self,
        step: Step,
        order: Option<&OrderRecord>,
        now: Timestamp,
    ) -> Decision {
        let needs_type = self.routing.type_matters(step.payment());
        step.decide(&Checks { policy: &self.policy, order, needs_type, now })
    }

    /// Decides against the payment's order as that stands in this transaction.
    pub(crate) fn decide_in(&self, ledger: &mut Ledger<'_>, step: Step) -> Result<Decision> {
        let now = ledger.now;
        let order = step.payment().order_reference().map(|reference| ledger.order(reference));
        Ok(self.decide(step, order.transpose()?.flatten(), now))
    }

    /// Saves a decision that the notification `cause` brought about. Gives the payment's row.
    pub(crate) fn commit(
        &self,
        ledger: &mut Ledger<'_>,
        known: Option<&StoredPayment>,
        Decision { next, action, adopted, .. }: Decision,
        cause: i64,
    ) -> Result<(i64, Option<Emitted>)> {
        let notification = known.filter(|_| !adopted).map_or(cause, |known| known.notification);
        let row = ledger.put_payment(next.clone(), notification)?;
        let Some(action) = action else { return Ok((row, None)) };

        let order = next.order_reference().map(|reference| ledger.order(reference));
        let mut order = order.transpose()?.flatten().cloned();
        if let Some(order) = &mut order
            && action == Action::Completed
        {
            order.paid_by.get_or_insert_with(|| next.key.id.clone());
            ledger.put_order(order.clone())?;
        }
        let data = next.payment(order.map(|order| order.standing(ledger.now)));
        let (position, id) = ledger.add_event(row, notification, action, &next, &data)?;
        let handlers = self.routing.enqueue(ledger, row, position, &data, action)?;
        let emitted =
            Emitted { id, payment: data.id, kind: data.kind, action, hold: data.hold, handlers };
        Ok((row, Some(emitted)))
    }
}

fn advance(known: Option<&StoredPayment>, seen: &Report) -> Step {
    rules::advance(known.map(|known| &known.snapshot), seen.clone())
}
