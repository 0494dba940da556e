//! Releasing and closing payments, and reading stored notifications again.

use super::{Emitted, Error, Intake, Result};
use crate::{
    legacy::IpnType,
    payment::{Kind, Snapshot, State, checks::Unjudged, rules::Step},
    store::read::{notifications, payments::Listed},
};

const MAX_NOTE_CHARS: usize = 1000;
const STEP: u32 = 50;

impl Intake {
    /// Completes a held payment on an operator's word. False if it had completed already.
    pub(crate) async fn release(
        &self,
        id: &str,
        kind: Option<Kind>,
        ipn_type: Option<&str>,
    ) -> Result<bool> {
        let types = || IpnType::PAYMENTS.iter().map(IpnType::as_str).collect::<Vec<_>>().join(", ");
        let ipn_type = ipn_type.map(IpnType::from);
        if ipn_type.as_ref().is_some_and(|given| given.kind() != Kind::Payment) {
            return Err(Error::Invalid(format!("the type must be one of: {}", types())));
        }
        let (key, rules) = (self.find(id, kind).await?.stored.snapshot.key, self.rules.clone());
        let releasing = self.store.write(move |ledger| {
            let known = ledger.payment(&key)?.filter(|known| !known.snapshot.is(State::Completed));
            let Some(known) = known.cloned() else { return Ok(Ok(None)) };
            let ipn_type = ipn_type.as_ref().map(ToString::to_string);
            let Some(released) = Unjudged::released(known.snapshot.clone(), ipn_type) else {
                return Ok(Err(not_for("only a held payment can be released", &known.snapshot)));
            };
            let decision = rules.decide_in(ledger, Step::Paid(released))?;
            if decision.next.hold.is_some() {
                return Ok(Err(Error::Conflict(format!(
                    "a handler selects by IPN type, and this payment's is not known; release it with a type: {}",
                    types()
                ))));
            }
            Ok(Ok(rules.commit(ledger, Some(&known), decision, known.notification)?.1))
        });
        let emitted = releasing.await??;
        Ok(emitted.inspect(|event| self.log_event(event)).is_some())
    }

    /// Notes that a held payment, or a failed one with funds, has been dealt with.
    pub(crate) async fn close(&self, id: &str, kind: Option<Kind>, note: &str) -> Result<()> {
        let note = note.trim().to_owned();
        if !(1..=MAX_NOTE_CHARS).contains(&note.chars().count()) {
            return Err(Error::Invalid(format!(
                "`note` must say in 1 to {MAX_NOTE_CHARS} characters what was done, such as \"refunded\""
            )));
        }
        let key = self.find(id, kind).await?.stored.snapshot.key;
        let closing = self.store.write(move |ledger| {
            let Some(mut known) = ledger.payment(&key)?.cloned() else { return Ok(Ok(())) };
            if !known.snapshot.close(&note) {
                let rule = "only a held payment, or a failed one with funds, can be closed";
                return Ok(Err(not_for(rule, &known.snapshot)));
            }
            ledger.put_payment(known.snapshot, known.notification).map(|_| Ok(()))
        });
        closing.await?
    }

    /// Reads a payment's webhook again, since its currency may be known by now.
    pub(crate) async fn convert_again(&self, listed: &Listed) -> Result<Option<Emitted>> {
        let reading = self.reader.stored(&listed.body).and_then(|incoming| incoming.reading.ok());
        let is_invoice = listed.stored.snapshot.key.kind == Kind::Payment;
        let Some(seen) = reading.filter(|seen| is_invoice && seen.price.amount.is_some()) else {
            return Ok(None);
        };
        let (rules, id) = (self.rules.clone(), listed.stored.notification);
        let (.., emitted) =
            self.store.write(move |ledger| rules.reapply(ledger, id, &seen)).await?;
        Ok(emitted.inspect(|event| self.log_event(event)))
    }

    /// Tries the unreadable notifications again, as after an upgrade. Counts those that can be read now.
    pub(crate) async fn reread(&self, dry_run: bool) -> Result<u64> {
        let (mut readable, mut after) = (0, 0);
        loop {
            let page = self
                .store
                .read(move |mut db| notifications::unreadable_after(&mut db, after, STEP))
                .await?;
            let Some(last) = page.last() else { return Ok(readable) };
            after = last.id;
            for stored in page {
                let Some(incoming) = self.reader.stored(&stored.body) else { continue };
                let mut incoming = incoming.came_to(stored.route);
                self.vet(&mut incoming).await?;
                let Ok(seen) = incoming.reading else { continue };
                readable += 1;
                if dry_run {
                    continue;
                }
                let rules = self.rules.clone();
                let applying = self.store.write(move |ledger| {
                    if !notifications::is_unreadable(&mut ledger.db()?, stored.id)? {
                        return Ok(None);
                    }
                    let (payment, effect, emitted) = rules.reapply(ledger, stored.id, &seen)?;
                    ledger.attach_notification(
                        stored.id,
                        payment,
                        effect,
                        seen.status.code.as_deref(),
                    )?;
                    // The index may have passed it by while it was unreadable.
                    if let Some(known) = ledger.payment(&seen.key)?.cloned() {
                        ledger.index(&known, &stored.body)?;
                    }
                    Ok(emitted)
                });
                applying.await?.inspect(|event| self.log_event(event));
            }
        }
    }
}

fn not_for(rule: &str, payment: &Snapshot) -> Error {
    let state = payment.state.map_or("of an unknown type", State::as_str);
    Error::Conflict(format!("{rule}, and this one is {state}"))
}
