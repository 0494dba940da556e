//! Lifting holds.

use super::{Core, Recorder};
use crate::service::{
    error::{Error, Result},
    rules::{Key, Snapshot, Standing, Step, Unjudged},
    store::{
        self, Actor, CachedRows, Concerning, Db, Emitted, Intervened, Ledger, StoredPayment,
        Wanted, payments::Filter,
    },
};
use crate::{
    legacy::IpnType,
    payment::{Hold, Kind, State},
};

const STEP: u32 = 500;

/// What the end of a pause does to a payment that it has held.
#[derive(Debug, Hash)]
pub(crate) struct Resumed {
    pub payment: String,
    pub reference: Option<String>,
    /// `None` if it completes.
    pub hold: Option<Hold>,
}

impl Core {
    /// Completes a held payment on an operator's decision. False if it had completed already, or is
    /// an invoice's payout.
    pub(crate) async fn release(
        &self,
        key: Key,
        ipn_type: Option<&str>,
        customer: Option<String>,
        by: Actor,
    ) -> Result<bool> {
        let types = || IpnType::PAYMENTS.iter().map(IpnType::as_str).collect::<Vec<_>>().join(", ");
        let ipn_type = ipn_type.map(IpnType::from);
        if ipn_type.as_ref().is_some_and(|given| given.kind() != Kind::Payment) {
            return Err(Error::Invalid(format!("the type must be one of: {}", types())));
        }

        let wanted = Wanted::payment(&key);
        let check = move |recorder: &Recorder, rows: &mut CachedRows<'_>| {
            let Some(known) = rows.payment(&key)?.cloned() else { return Ok(None) };
            let mut payment = known.snapshot.clone();
            let is_over = matches!(payment.standing, Standing::Completed | Standing::Payout);
            let lacks_customer = !is_over && recorder.lacks_customer(rows.db(), &mut payment)?;
            name_customer(&mut payment, customer.as_deref(), lacks_customer)?;
            if is_over {
                return Ok(None);
            }
            let ipn_type = ipn_type.as_ref().map(ToString::to_string);
            let step = Unjudged::released(payment, ipn_type).map(Step::Paid);
            let step = step.ok_or_else(|| not_held(&known.snapshot))?;
            if recorder.needs_type(rows, step.payment())? {
                return Err(Error::Conflict(format!(
                    "a handler selects by IPN type, and this payment's is not known; release it with a type: {}",
                    types()
                )));
            }
            Ok(Some((known, step)))
        };
        let releasing = self.update_or_refuse(wanted, check, move |recorder, ledger, release| {
            let Some((known, step)) = release else { return Ok(None) };
            lift(recorder, ledger, &known, step, &by)
        });
        Ok(releasing.await?.is_some())
    }

    /// Judges the deposits again that are held for lack of a customer, and whose address is `wanted`.
    pub(crate) async fn judge_again_without_customer(
        &self,
        wanted: impl Fn(Option<&str>) -> bool,
    ) -> Result<Vec<Emitted>> {
        let filter = Filter { hold: Some(Hold::UnknownCustomer), ..Filter::default() };
        let key = |StoredPayment { snapshot, .. }| {
            wanted(snapshot.facts.address()).then_some(snapshot.key)
        };
        let mut events = Vec::new();
        for key in troubled(self, filter, key).await? {
            let judging = self.update(None, move |recorder, ledger| {
                let Some(held) = ledger.payment(&key)?.cloned() else { return Ok(None) };
                recorder.apply(ledger, &held, Step::judge_again(held.snapshot.clone()))
            });
            events.extend(judging.await?);
        }
        Ok(events)
    }

    /// Ends the pause after a restore, and leaves the payments that it has held to the usual checks.
    pub(crate) async fn resume(&self, by: Actor) -> Result<Vec<Resumed>> {
        // The pause ends first. Otherwise a payment that arrives during the loop would stay held.
        if !self.is_dry_run() {
            self.store.resume().await?;
        }
        let mut all = Vec::new();
        for key in held_as(self, Hold::Restored).await? {
            let by = by.clone();
            let lifting = self.update(None, move |recorder, ledger| {
                let Some(known) = ledger.payment(&key)?.cloned() else { return Ok(None) };
                let order = ledger.order_of(&known.snapshot)?.map(|order| order.reference.clone());
                let others = order.map(|order| ledger.payments_of(&order)).transpose()?;
                let others = others.iter().flatten().map(|other| &other.snapshot);
                let event = match Unjudged::resumed(known.snapshot.clone(), others) {
                    Some(resumed) => lift(recorder, ledger, &known, Step::Paid(resumed), &by)?,
                    None => None,
                };
                Ok(Some((known.snapshot, event)))
            });
            let Some((before, event)) = lifting.await? else { continue };
            all.push(Resumed {
                payment: before.shown_id().to_owned(),
                reference: before.reference().map(str::to_owned),
                hold: event.map_or(before.hold(), |event| event.hold),
            });
        }
        Ok(all)
    }

    /// Clears the trouble "unhandled" from the payments whose kind `ignore_unhandled` names.
    pub(crate) async fn forget_ignored(&self) -> Result<()> {
        for &kind in &self.policy.ignore_unhandled {
            let filter = Filter { kind: Some(kind), ..Filter::default() };
            let unhandled = |it: StoredPayment| it.snapshot.oddities.is_unhandled.then_some(it.id);
            for rows in troubled(self, filter, unhandled).await?.chunks(STEP as usize) {
                let rows = rows.iter().copied().collect();
                let forgetting = self.store.update(None, move |ledger| {
                    ledger.payments_in(&rows)?.iter().try_for_each(|it| ledger.note_handled(it))
                });
                forgetting.await?;
            }
        }
        Ok(())
    }
}

/// Applies a step that ends a hold. If the payment completes, the timeline says who took it.
fn lift(
    recorder: &Recorder,
    ledger: &mut Ledger<'_>,
    held: &StoredPayment,
    step: Step,
    by: &Actor,
) -> store::Result<Option<Emitted>> {
    let event = recorder.apply(ledger, held, step)?;
    if event.as_ref().is_some_and(|event| event.hold.is_none()) {
        ledger.add_intervention(Concerning::Payment(held.id), Intervened::Released, by, None)?;
    }
    Ok(event)
}

/// Gives a deposit the customer whom an operator has named. One that has a customer keeps them.
fn name_customer(payment: &mut Snapshot, named: Option<&str>, is_needed: bool) -> Result<()> {
    let problem = match (named, payment.reference()) {
        (None, _) if is_needed => {
            "nothing says whose deposit this is; release it with its customer's `reference`".into()
        }
        (None, _) => return Ok(()),
        (Some(named), Some(known)) if named == known => return Ok(()),
        (Some(_), Some(known)) => format!("its reference is {known:?}, and stays so"),
        (Some(named), None) if payment.key.kind == Kind::Deposit && payment.hold().is_some() => {
            payment.bound_to = Some(named.to_owned());
            return Ok(());
        }
        (Some(_), None) => "only a held deposit can be given a `reference`".into(),
    };
    Err(Error::Conflict(problem))
}

fn not_held(payment: &Snapshot) -> Error {
    let state = payment.state().map_or("of an unknown type", State::as_str);
    Error::Conflict(format!("only a held payment can be released, and this one is {state}"))
}

/// The payments that wait under this hold and are not closed, in the order in which they were paid.
/// So if two compete for an order, the earlier one gets it.
pub(super) async fn held_as(core: &Core, hold: Hold) -> Result<Vec<Key>> {
    let filter = Filter { hold: Some(hold), ..Filter::default() };
    let unsettled = |StoredPayment { snapshot, .. }| {
        (!snapshot.is_settled()).then(|| (snapshot.facts.arrival(), snapshot.key))
    };
    let mut held = troubled(core, filter, unsettled).await?;
    held.reverse();
    held.sort_by_key(|(paid_at, _)| *paid_at);
    Ok(held.into_iter().map(|(_, key)| key).collect())
}

/// Applies `pick` to each payment that has a trouble and matches `filter`, newest first.
async fn troubled<T>(
    core: &Core,
    filter: Filter,
    pick: impl Fn(StoredPayment) -> Option<T>,
) -> Result<Vec<T>> {
    let filter = Filter { troubled: true, ..filter };
    let list = move |db: &mut Db<'_>, after, size| filter.stored(db, after, size);
    let mut picked = Vec::new();
    let mut after = None;
    while let Some(page) =
        core.next_page(list.clone(), STEP, &mut after, |it| Some(it.id.0)).await?
    {
        picked.extend(page.into_iter().filter_map(&pick));
    }
    Ok(picked)
}
