//! One report's part of a transaction: notification, payment, order, event and deliveries.

use super::Incoming;
use crate::{
    delivery::{Routing, line},
    dispatch::Subject,
    legacy::IpnType,
    payment::{
        Action, Hold, Kind, Snapshot,
        checks::{Checks, Policy},
        rules::{self, Effect, Step},
    },
    store::{
        Ledger, Result,
        records::{Format, Notification, StoredOrder, StoredPayment},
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

        let payment = seen.payment.id.clone();
        let known = ledger.payment(&seen.key())?.cloned();
        let polled = incoming.body.format == Format::Api;
        if let Some(known) = known.as_ref().filter(|_| !polled)
            && ledger.note_repeat(Some(known.id), &incoming.digest)?
        {
            return Ok(Receipt::Duplicate { payment: Some(payment) });
        }
        let step = self.checked(
            ledger,
            rules::advance(known.as_ref().map(|known| &known.snapshot), seen.clone()),
        )?;
        let effect = step.effect();
        // The API is asked again and again; only an answer that changes something is worth a row.
        if polled && known.as_ref().is_some_and(|known| known.snapshot == step.next) {
            return Ok(Receipt::Quiet { payment, effect });
        }
        let id = ledger.next_notification_id()?;
        let (row, emitted) = self.commit(ledger, known.as_ref(), step, id)?;
        ledger.add_notification(notification(id, Some(row), effect, seen.payment.status.clone()));
        Ok(emitted.map_or(Receipt::Quiet { payment, effect }, Receipt::Event))
    }

    /// Applies a new reading of the stored notification `id`.
    pub(super) fn reapply(
        &self,
        ledger: &mut Ledger<'_>,
        id: i64,
        seen: &Snapshot,
    ) -> Result<(i64, Effect, Option<Emitted>)> {
        let known = ledger.payment(&seen.key())?.cloned();
        let step = self.checked(
            ledger,
            rules::advance(known.as_ref().map(|known| &known.snapshot), seen.clone()),
        )?;
        let effect = step.effect();
        self.commit(ledger, known.as_ref(), step, id).map(|(row, emitted)| (row, effect, emitted))
    }

    /// Judges a step against its payment's order, as that stands in this transaction.
    pub(crate) fn checked(&self, ledger: &mut Ledger<'_>, step: Step) -> Result<Step> {
        let order = match step.order_to_check() {
            Some(reference) => ledger.order(reference)?,
            None => None,
        };
        Ok(self.judge(step, order))
    }

    pub(crate) fn judge(&self, mut step: Step, order: Option<&StoredOrder>) -> Step {
        let payment = &mut step.next.payment;
        if order.is_some_and(|known| {
            known.checkout.is_some() && known.order.payment_id.as_ref() == Some(&payment.id)
        }) {
            payment.r#type.get_or_insert_with(|| IpnType::Api.to_string());
        }
        rules::judge(step, |payment| {
            let checks = Checks {
                policy: self.policy,
                order: order.map(|known| &known.order),
                order_is_paid: order.is_some_and(|known| known.paid_by.is_some()),
                type_matters: self.routing.type_matters(payment),
            };
            checks.objection(payment)
        })
    }

    /// Saves a judged step that the notification `cause` brought about. Gives the payment's row.
    pub(crate) fn commit(
        &self,
        ledger: &mut Ledger<'_>,
        known: Option<&StoredPayment>,
        step: Step,
        cause: i64,
    ) -> Result<(i64, Option<Emitted>)> {
        let Step { next, action, adopted, .. } = step;
        let notification = known.filter(|_| !adopted).map_or(cause, |known| known.notification);
        let row = ledger.put_payment(next.clone(), notification)?;
        let Some(action) = action else { return Ok((row, None)) };

        let (position, id) = ledger.add_event(row, notification, action, &next)?;
        let payment = next.payment;
        let recipients = self.routing.recipients(&Subject::of(&payment, action));
        for &recipient in &recipients {
            ledger.add_delivery(row, position, recipient, action == Action::Pending)?;
        }
        let now = ledger.now;
        line::arrange(ledger.line(row)?, now);

        if let (Action::Completed, Kind::Payment, Some(reference)) =
            (action, payment.kind, &payment.reference)
            && let Some(order) =
                ledger.order(reference)?.filter(|order| order.paid_by.is_none()).cloned()
        {
            ledger.put_order(StoredOrder { paid_by: Some(row), ..order });
        }
        let emitted = Emitted {
            id,
            payment: payment.id,
            kind: payment.kind,
            action,
            hold: payment.hold,
            handlers: recipients.len(),
        };
        Ok((row, Some(emitted)))
    }
}
