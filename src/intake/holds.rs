//! Releasing and closing payments.

use jiff::Timestamp;

use super::{Incoming, Intake};
use crate::{
    error::{Error, Result},
    legacy::IpnType,
    payment::{Hold, Kind, State},
    rules::{Decision, Key, Snapshot, checks::Unjudged, ladder::Step},
    store::{Wanted, interventions::Actor, read::payments},
};

const MAX_NOTE_CHARS: usize = 1000;
const STEP: u32 = 500;

/// A held payment that has not been closed.
pub(super) struct Held {
    pub key: Key,
    paid_at: Option<Timestamp>,
}

/// What an operator has done about a payment.
#[derive(Debug, Clone)]
pub(crate) struct Note(String);

impl Note {
    pub(crate) fn new(text: &str) -> Result<Self> {
        let text = text.trim();
        if !(1..=MAX_NOTE_CHARS).contains(&text.chars().count()) {
            return Err(Error::Invalid(format!(
                "`note` must say in 1 to {MAX_NOTE_CHARS} characters what was done, such as \"refunded\""
            )));
        }
        Ok(Self(text.to_owned()))
    }
}

impl Intake {
    /// Completes a held payment on an operator's decision. False if it had completed already, or is
    /// an invoice's payout.
    pub(crate) async fn release(
        &self,
        id: &str,
        kind: Option<Kind>,
        ipn_type: Option<&str>,
        by: Actor,
    ) -> Result<bool> {
        let types = || IpnType::PAYMENTS.iter().map(IpnType::as_str).collect::<Vec<_>>().join(", ");
        let ipn_type = ipn_type.map(IpnType::from);
        if ipn_type.as_ref().is_some_and(|given| given.kind() != Kind::Payment) {
            return Err(Error::Invalid(format!("the type must be one of: {}", types())));
        }
        let key = self.find(id, kind).await?.stored.snapshot.key;
        let rules = self.rules.clone();
        let releasing = self.store.write_or_refuse(wanted(&key), move |ledger| {
            let known = ledger.payment(&key)?.filter(|known| !known.snapshot.is(State::Completed));
            let Some(known) = known.cloned() else { return Ok(None) };
            let ipn_type = ipn_type.as_ref().map(ToString::to_string);
            let released = Unjudged::released(known.snapshot.clone(), ipn_type)
                .ok_or_else(|| not_for("only a held payment can be released", &known.snapshot))?;
            let step = Step::Paid(released);
            if rules.routing.type_matters(step.payment()) {
                return Err(Error::Conflict(format!(
                    "a handler selects by IPN type, and this payment's is not known; release it with a type: {}",
                    types()
                )));
            }
            let completion = rules.apply(ledger, &known, step)?;
            if completion.is_some() {
                ledger.note_release(known.id, &by)?;
            }
            Ok(completion)
        });
        Ok(releasing.await?.inspect(|event| self.log_event(event)).is_some())
    }

    /// Lifts the hold `restored` from all payments that have not been closed, and leaves them to
    /// the other checks. Gives their number.
    pub(crate) async fn release_restored(&self, dry_run: bool, by: Actor) -> Result<u64> {
        let held = self.held_as(Hold::Restored).await?;
        let count = held.len() as u64;
        for Held { key, .. } in held.into_iter().filter(|_| !dry_run) {
            let rules = self.rules.clone();
            let by = by.clone();
            let lifting = self.store.write(move |ledger| {
                let known = ledger.payment(&key)?.filter(|known| {
                    known.snapshot.hold == Some(Hold::Restored) && known.snapshot.closed.is_none()
                });
                let Some(known) = known.cloned() else { return Ok(None) };
                let step = Step::Paid(Unjudged::cleared_after_restore(known.snapshot.clone()));
                let event = rules.apply(ledger, &known, step)?;
                ledger.note_release(known.id, &by)?;
                Ok(event)
            });
            lifting.await?.inspect(|event| self.log_event(event));
        }
        Ok(count)
    }

    /// Notes that a payment has been dealt with, so that only a release can still complete it.
    pub(crate) async fn close(
        &self,
        id: &str,
        kind: Option<Kind>,
        note: Note,
        by: Actor,
    ) -> Result<()> {
        let key = self.find(id, kind).await?.stored.snapshot.key;
        let rules = self.rules.clone();
        let closing = self.store.write_or_refuse(wanted(&key), move |ledger| {
            let Some(known) = ledger.payment(&key)?.cloned() else { return Ok(()) };
            let mut payment = known.snapshot.clone();
            if matches!(payment.state, None | Some(State::Completed)) {
                return Err(not_for(
                    "only a payment that has not completed can be closed",
                    &payment,
                ));
            }
            payment.close(&note.0);
            rules.apply(ledger, &known, Step::Decided(Decision::quiet(payment)))?;
            Ok(ledger.note_close(known.id, &by, &note.0)?)
        });
        closing.await
    }

    /// Takes in the API's answer about a payment that the store does not have, as closed.
    pub(crate) async fn accept_closed(&self, answer: Incoming, note: Note) -> Result<()> {
        self.accept(Incoming { closing: Some(note.0), ..answer }).await?;
        Ok(())
    }

    /// The payments that wait under this hold. The first to be paid comes first, so that it is the
    /// one that gets its order.
    pub(super) async fn held_as(&self, hold: Hold) -> Result<Vec<Held>> {
        let mut filter =
            payments::Filter { hold: Some(hold), troubled: true, ..Default::default() };
        let mut held = Vec::new();
        loop {
            let page = filter.clone();
            let page =
                self.store.read(move |mut db| payments::matching(&mut db, &page, STEP)).await?;
            let Some(last) = page.last() else { break };
            filter.before = Some(last.id);
            let payments = page.into_iter().map(|stored| stored.snapshot);
            let payments = payments.filter(|payment| payment.needs_attention);
            held.extend(payments.map(|it| Held { paid_at: it.facts.arrival(), key: it.key }));
        }
        held.reverse();
        held.sort_by_key(|held| held.paid_at);
        Ok(held)
    }
}

fn wanted(key: &Key) -> Wanted {
    Wanted::Payment { key: key.clone(), reference: None }
}

fn not_for(rule: &str, payment: &Snapshot) -> Error {
    let state = payment.state.map_or("of an unknown type", State::as_str);
    Error::Conflict(format!("{rule}, and this one is {state}"))
}
