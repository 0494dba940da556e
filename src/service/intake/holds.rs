//! Releasing and closing payments.

use std::sync::Arc;

use derive_more::Constructor;
use jiff::Timestamp;

use super::{Emitted, Recorder};
use crate::service::{
    error::{Error, Result},
    rules::{Decision, Key, Snapshot, Standing, Step, Unjudged},
    store::{
        self, Actor, CachedRows, Concerning, Intervened, Ledger, Store, StoredPayment, Wanted,
        payments,
    },
};
use crate::{
    legacy::IpnType,
    payment::{Hold, Kind, State},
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
pub(crate) struct Note(pub(super) String);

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

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

/// An operator's decisions about single payments.
#[derive(Clone, Constructor)]
pub(crate) struct Holds {
    store: Store,
    recorder: Arc<Recorder>,
}

impl Holds {
    /// Completes a held payment on an operator's decision. False if it had completed already, or is
    /// an invoice's payout.
    pub(crate) async fn release(
        &self,
        key: Key,
        ipn_type: Option<&str>,
        by: Actor,
    ) -> Result<bool> {
        let types = || IpnType::PAYMENTS.iter().map(IpnType::as_str).collect::<Vec<_>>().join(", ");
        let ipn_type = ipn_type.map(IpnType::from);
        if ipn_type.as_ref().is_some_and(|given| given.kind() != Kind::Payment) {
            return Err(Error::Invalid(format!("the type must be one of: {}", types())));
        }

        let wanted = Wanted::payment(&key);
        let recorder = self.recorder.clone();
        let check = move |rows: &mut CachedRows<'_>| {
            let known = rows.payment(&key)?.filter(|known| {
                !matches!(known.snapshot.standing, Standing::Completed | Standing::Payout)
            });
            let Some(known) = known.cloned() else { return Ok(Ok(None)) };
            let ipn_type = ipn_type.as_ref().map(ToString::to_string);
            Ok(match Unjudged::released(known.snapshot.clone(), ipn_type).map(Step::Paid) {
                None => Err(not_for("only a held payment can be released", &known.snapshot)),
                Some(step) if recorder.needs_type(rows, step.payment())? => {
                    Err(Error::Conflict(format!(
                        "a handler selects by IPN type, and this payment's is not known; release it with a type: {}",
                        types()
                    )))
                }
                Some(step) => Ok(Some((known, step))),
            })
        };
        let recorder = self.recorder.clone();
        let releasing = self.store.update_or_refuse(wanted, check, move |ledger, release| {
            let Some((known, step)) = release else { return Ok(None) };
            lift(&recorder, ledger, &known, step, &by)
        });
        Ok(releasing.await?.inspect(|event| self.recorder.log_event(event)).is_some())
    }

    /// How many payments wait under the hold `restored`.
    pub(crate) async fn count_restored(&self) -> Result<u64> {
        Ok(held_as(&self.store, Hold::Restored).await?.len() as u64)
    }

    /// Ends the pause after a restore, and leaves the payments that it has held to the usual checks.
    /// Gives the number of those that are no longer held as `restored`.
    pub(crate) async fn resume(&self, by: Actor) -> Result<u64> {
        // First, or a payment that came meanwhile would be left behind.
        self.store.resume().await?;
        let mut count = 0;
        for Held { key, .. } in held_as(&self.store, Hold::Restored).await? {
            let recorder = self.recorder.clone();
            let by = by.clone();
            let lifting = self.store.update(None, move |ledger| {
                let Some(known) = ledger.payment(&key)?.cloned() else { return Ok(None) };
                let order = ledger.order_of(&known.snapshot)?.map(|order| order.reference.clone());
                let others = order.map(|order| ledger.payments_of(&order)).transpose()?;
                let others = others.iter().flatten().map(|other| &other.snapshot);
                let Some(resumed) = Unjudged::resumed(known.snapshot.clone(), others) else {
                    return Ok(None);
                };
                lift(&recorder, ledger, &known, Step::Paid(resumed), &by)
            });
            count +=
                u64::from(lifting.await?.inspect(|event| self.recorder.log_event(event)).is_some());
        }
        Ok(count)
    }

    /// Notes that a payment has been dealt with, so that only a release can still complete it.
    pub(crate) async fn close(&self, key: Key, note: Note, by: Actor) -> Result<()> {
        let recorder = self.recorder.clone();
        let wanted = Wanted::payment(&key);
        let check = move |rows: &mut CachedRows<'_>| {
            Ok(match rows.payment(&key)? {
                Some(known) if known.snapshot.standing == Standing::Payout => Ok(None),
                Some(known) if !known.snapshot.can_be_closed() => Err(not_for(
                    "only a payment that has not completed, or that needs a person, can be closed",
                    &known.snapshot,
                )),
                known => Ok(known.cloned()),
            })
        };
        let closing = self.store.update_or_refuse(wanted, check, move |ledger, known| {
            let Some(known) = known else { return Ok(()) };
            let mut payment = known.snapshot.clone();
            payment.close(&note.0);
            recorder.apply(ledger, &known, Step::Decided(Decision::quiet(payment)))?;
            ledger.add_intervention(
                Concerning::Payment(known.id),
                Intervened::Closed,
                &by,
                Some(&note.0),
            )
        });
        closing.await
    }

    pub(crate) async fn forget_ignored(&self) -> Result<()> {
        for &kind in &self.recorder.policy().ignore_unhandled {
            let filter =
                payments::Filter { kind: Some(kind), troubled: true, ..Default::default() };
            let troubled = matching(&self.store, filter, |stored| {
                stored.snapshot.oddities.is_unhandled.then_some(stored.id)
            })
            .await?;
            for rows in troubled.chunks(STEP as usize) {
                let rows = rows.iter().copied().collect();
                let forgetting = self.store.update(None, move |ledger| {
                    ledger
                        .payments_in(&rows)?
                        .iter()
                        .try_for_each(|stored| ledger.note_handled(stored))
                });
                forgetting.await?;
            }
        }
        Ok(())
    }
}

/// Applies a step that ends a hold. If that makes an event, the timeline says who took it.
fn lift(
    recorder: &Recorder,
    ledger: &mut Ledger<'_>,
    held: &StoredPayment,
    step: Step,
    by: &Actor,
) -> store::Result<Option<Emitted>> {
    let event = recorder.apply(ledger, held, step)?;
    if event.is_some() {
        ledger.add_intervention(Concerning::Payment(held.id), Intervened::Released, by, None)?;
    }
    Ok(event)
}

fn not_for(rule: &str, payment: &Snapshot) -> Error {
    let state = payment.state().map_or("of an unknown type", State::as_str);
    Error::Conflict(format!("{rule}, and this one is {state}"))
}

/// The payments that wait under this hold. The first to be paid comes first, so that it is the
/// one that gets its order.
pub(super) async fn held_as(store: &Store, hold: Hold) -> Result<Vec<Held>> {
    let filter = payments::Filter { hold: Some(hold), troubled: true, ..Default::default() };
    let unsettled = |StoredPayment { snapshot, .. }| {
        (!snapshot.is_settled())
            .then(|| Held { paid_at: snapshot.facts.arrival(), key: snapshot.key })
    };
    let mut held = matching(store, filter, unsettled).await?;
    held.reverse();
    held.sort_by_key(|held| held.paid_at);
    Ok(held)
}

/// What `pick` gives of all the payments that match, newest first.
async fn matching<T>(
    store: &Store,
    mut filter: payments::Filter,
    pick: impl Fn(StoredPayment) -> Option<T>,
) -> Result<Vec<T>> {
    let mut picked = Vec::new();
    loop {
        let page = filter.clone();
        let page = store.read(move |db| payments::matching(db, &page, STEP)).await?;
        let Some((last, _)) = page.last() else { return Ok(picked) };
        filter.after = Some(last.id.0);
        picked.extend(page.into_iter().filter_map(|(stored, _)| pick(stored)));
    }
}
