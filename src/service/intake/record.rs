//! One report's part of a transaction: notification, payment, order, event and deliveries.

use super::{
    Incoming, Recorder,
    claims::{self, Claim, change, is_doubted},
    reading::digest_of,
};
use crate::service::{
    rules::{
        Checks, Concern, Decision, Effect, Key, OrderRecord, Outcome, Report, Snapshot, Step,
        WithdrawalRecord, ladder,
    },
    store::{
        Body, CachedRows, Emitted, Format, Ledger, Notification, NotificationRow, PaymentRow,
        Result, StoredPayment,
    },
};
use crate::{
    payment::{Action, Kind, OrderStanding, Source},
    values::Json,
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

impl Receipt {
    pub(crate) fn into_event(self) -> Option<Emitted> {
        if let Self::Event(event) = self { Some(event) } else { None }
    }
}

/// What saving a decision has done.
pub(super) struct Applied {
    pub payment: PaymentRow,
    pub effect: Effect,
    pub event: Option<Emitted>,
}

impl Recorder {
    /// Whether the choice of handlers depends on a type that this payment lacks.
    pub(super) fn needs_type(&self, rows: &mut CachedRows<'_>, payment: &Snapshot) -> Result<bool> {
        Ok(self.roster.routing_in(rows)?.type_matters(payment))
    }

    pub(crate) fn record(&self, ledger: &mut Ledger<'_>, incoming: &Incoming) -> Result<Receipt> {
        let notification = |id, payment, effect, note| Notification {
            id,
            payment,
            body: incoming.body.clone(),
            digest: incoming.digest,
            effect,
            note,
            route: incoming.route.clone().filter(|_| Option::is_none(&payment)),
        };
        let report = match &incoming.reading {
            Ok(report) => report,
            Err(_) if ledger.note_repeat(None, &incoming.digest)? => {
                return Ok(Receipt::Duplicate { payment: None });
            }
            Err(problem) => {
                let id = ledger.next_notification_id()?;
                let note = Some(problem.clone());
                ledger.add_notification(notification(id, None, Effect::Unreadable, note));
                return Ok(Receipt::Unreadable { problem: problem.clone() });
            }
        };

        let claim = self.claim(ledger, report)?;
        let payment = report.key.id.clone();
        let polled = incoming.body.format == Format::Api;
        if !polled && ledger.note_repeat(Some(&claim.key()), &incoming.digest)? {
            return Ok(Receipt::Duplicate { payment: Some(payment) });
        }
        let (known, decision) = self.judge(ledger, claim, report, incoming.closing.as_deref())?;
        let effect = decision.effect();
        // The API is asked again and again; only an answer that changes something is worth a row.
        if polled && known.as_ref().is_some_and(|known| known.snapshot == decision.next) {
            return Ok(Receipt::Quiet { payment, effect });
        }
        let id = ledger.next_notification_id()?;
        let applied = self.save(ledger, known.as_ref(), decision, id)?;
        let note = report.status.code.clone();
        ledger.add_notification(notification(id, Some(applied.payment), effect, note));
        Ok(applied.event.map_or(Receipt::Quiet { payment, effect }, Receipt::Event))
    }

    /// Applies a new reading of the stored notification `id`.
    pub(super) fn reapply(
        &self,
        ledger: &mut Ledger<'_>,
        id: NotificationRow,
        report: &Report,
    ) -> Result<Applied> {
        let claim = self.claim(ledger, report)?;
        let (known, decision) = self.judge(ledger, claim, report, None)?;
        self.save(ledger, known.as_ref(), decision, id)
    }

    /// The payment that a report is about, and what becomes of it. `closing` is the note with which
    /// a new payment is closed.
    fn judge(
        &self,
        ledger: &mut Ledger<'_>,
        claim: Claim<'_>,
        report: &Report,
        closing: Option<&str>,
    ) -> Result<(Option<StoredPayment>, Decision)> {
        let report = match claim {
            Claim::Ours(record) => return claims::follow(ledger, *record, report),
            Claim::Other(report) => report,
        };
        let known = ledger.payment(&report.key)?.cloned();
        let mut step = advance(ledger, known.as_ref(), &report)?;
        let closing = closing.filter(|_| known.is_none());
        if let Some(note) = closing {
            step.payment_mut().close(note, None);
        }
        let mut decision = self.decide(ledger, step)?;
        if let Some(note) = closing {
            // It covers what the checks have made of the payment too.
            decision.next.close(note, None);
        }
        Ok((known, decision))
    }

    /// Decides a step that no report has caused, and saves the result.
    pub(crate) fn apply(
        &self,
        ledger: &mut Ledger<'_>,
        known: &StoredPayment,
        step: Step,
    ) -> Result<Option<Emitted>> {
        let decision = self.decide(ledger, step)?;
        Ok(self.save(ledger, Some(known), decision, known.notification)?.event)
    }

    /// Runs the checks, with the payment's order as it stands in this transaction.
    fn decide(&self, ledger: &mut Ledger<'_>, mut step: Step) -> Result<Decision> {
        let now = ledger.now;
        let needs_type = self.needs_type(ledger, step.payment())?;
        let lacks_customer = matches!(step, Step::Paid(_))
            && self.lacks_customer(ledger.db(), step.payment_mut())?;
        let is_paused = ledger.is_paused()?;
        let order = ledger.order_of(step.payment())?;
        Ok(step.decide(&Checks {
            policy: &self.policy,
            order,
            needs_type,
            lacks_customer,
            is_paused,
            now,
        }))
    }

    /// Saves a decision that the notification `cause` brought about.
    pub(super) fn save(
        &self,
        ledger: &mut Ledger<'_>,
        known: Option<&StoredPayment>,
        decision: Decision,
        cause: NotificationRow,
    ) -> Result<Applied> {
        let effect = decision.effect();
        let Decision { mut next, action, adopted, .. } = decision;
        next.is_sample |= self.policy.sandbox && known.is_none();
        let routing = self.roster.routing_in(ledger)?;
        if let Some(action) = action {
            let is_ignored = self.policy.ignore_unhandled.contains(&next.key.kind);
            let earlier = known.map(|known| ledger.queue(known.id)).transpose()?;
            let earlier = earlier.map_or(&[][..], |queue| &queue.deliveries);
            next.oddities.is_unhandled = next.must_be_handled(action)
                && !is_ignored
                && routing.misses(&next.subject(action), earlier);
        }
        let notification = known.filter(|_| !adopted).map_or(cause, |known| known.notification);
        let row = ledger.put_payment(next.clone(), notification)?;
        let earlier = known.and_then(|known| known.snapshot.order_reference());
        if let Some(left) = earlier.filter(|earlier| Some(*earlier) != next.order_reference())
            && let Some(mut order) = ledger.order(left)?.cloned()
        {
            self.review(ledger, &mut order)?;
            ledger.put_order(order)?;
        }
        let order = self.update_order(ledger, &next, action)?;
        let Some(action) = action else { return Ok(Applied { payment: row, effect, event: None }) };

        let mut data = next.payment(order);
        data.test |= self.policy.sandbox;
        let (position, id) = ledger.add_event(row, notification, action, &next, &data)?;
        let handlers = routing.enqueue(ledger, row, position, &data, action)?;
        if next.is_silenced(action) {
            routing.discard(ledger, row, |delivery| delivery.event == position)?;
        }
        let emitted =
            Emitted { id, payment: data.id, kind: data.kind, action, hold: data.hold, handlers };
        ledger.emitted.push(emitted.clone());
        Ok(Applied { payment: row, effect, event: Some(emitted) })
    }

    /// Brings a payment's order up to date with it, and gives the order's new state.
    fn update_order(
        &self,
        ledger: &mut Ledger<'_>,
        payment: &Snapshot,
        action: Option<Action>,
    ) -> Result<Option<OrderStanding>> {
        let Some(mut order) = ledger.order_of(payment)?.cloned() else { return Ok(None) };
        let has_paid = action == Some(Action::Completed) || payment.was_shipped_by_hand();
        if has_paid {
            order.paid_by.get_or_insert_with(|| payment.key.id.clone());
        }
        if order.may_have_shipped || payment.concern() == Some(Concern::Restored) {
            self.review(ledger, &mut order)?;
        } else if has_paid {
            order.awaits = None;
        } else if order.awaits.is_none() {
            self.policy.review(&mut order, [payment].into_iter(), ledger.now);
        } else if order.awaits.as_ref() == Some(&payment.key.id) {
            // The order awaits this payment. If it has failed, the order may await another.
            self.review(ledger, &mut order)?;
        }
        let standing = order.standing(ledger.now);
        ledger.put_order(order)?;
        Ok(Some(standing))
    }

    /// Updates an order from all of its payments.
    pub(crate) fn review(&self, rows: &mut CachedRows<'_>, order: &mut OrderRecord) -> Result<()> {
        let payments = rows.payments_of(&order.reference)?;
        self.policy.review(order, payments.iter().map(|stored| &stored.snapshot), rows.now);
        Ok(())
    }

    /// Saves a record with what the service itself has learnt, and notes that in its timeline.
    /// `reply` is CoinPayments' reply to the call, with the key of the id in it.
    pub(crate) fn save_withdrawal(
        &self,
        ledger: &mut Ledger<'_>,
        record: WithdrawalRecord,
        outcome: Option<Outcome>,
        source: Source,
        reply: Option<(&Key, &Json)>,
    ) -> Result<()> {
        let is_request = outcome.is_none();
        // A notification may have overtaken the reply.
        let twin = match reply {
            Some((key, _)) if !record.is_shown && is_doubted(ledger, key)? => Some(key),
            _ => None,
        };
        let (known, decision) = change(ledger, record, twin, source, |change, _| {
            outcome.into_iter().for_each(|outcome| change.conclude(outcome));
        })?;
        let effect = if is_request { Effect::Requested } else { Effect::Applied };
        let note = decision.next.facts.status.code.clone().filter(|_| !is_request);
        let id = ledger.next_notification_id()?;
        let applied = self.save(ledger, known.as_ref(), decision, id)?;
        let bytes = reply.map_or("{}", |(_, reply)| reply.as_str()).as_bytes();
        ledger.add_notification(Notification {
            id,
            payment: Some(applied.payment),
            body: Body { format: Format::Api, bytes: Some(bytes.to_vec().into()) },
            digest: digest_of(bytes),
            effect,
            note,
            route: None,
        });
        Ok(())
    }
}

/// Adds a report to a payment. A new one goes to the order that is bound to its id, if any is.
fn advance(
    ledger: &mut Ledger<'_>,
    known: Option<&StoredPayment>,
    report: &Report,
) -> Result<Step> {
    let mut step = ladder::advance(known.map(|known| &known.snapshot), report.clone(), ledger.now);
    if known.is_none()
        && report.key.kind == Kind::Payment
        && let Some(binding) = ledger.binding(&report.key.id)?
    {
        step.payment_mut().bind(binding);
    }
    Ok(step)
}
