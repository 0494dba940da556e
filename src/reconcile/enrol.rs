//! Putting on the list what the store has heard of since the last run. Intake never writes to the
//! list, so that a notification pays nothing for it.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::{
    owners,
    run::Run,
    schedule::{HORIZON, before},
};
use crate::{
    intake::{Intake, Result},
    payment::{Binding, Kind, Platform, Snapshot, State},
    store::{
        asks::{self, Ask, Part},
        read::{orders, payments},
    },
    values::{Json, plain_id},
};

const STEP: u32 = 500;
/// The most things of one part that a run holds in memory. The rest stay due.
pub(super) const MAX_ASKS: u32 = 100_000;

/// The part that can look a payment up. The legacy API has no call for deposits and transfers.
pub(super) fn part_of(intake: &Intake, payment: &Snapshot) -> Option<Part> {
    let key = &payment.key;
    match (payment.platform, key.kind) {
        (_, Kind::Other) => None,
        (Platform::Legacy, _) if *key != intake.reader.legacy.key(key.kind, &key.id) => None,
        (Platform::Legacy, Kind::Payment) => Some(Part::Payments),
        (Platform::Legacy, Kind::Withdrawal) => Some(Part::Withdrawals),
        (Platform::Legacy, _) => None,
        (Platform::V2, Kind::Payment) => Some(Part::Invoices),
        (Platform::V2, _) => Some(Part::Transactions),
    }
}

/// Whether an answer could still matter. A failed payment can be reopened.
pub(super) fn can_change(payment: &Snapshot) -> bool {
    let lacks_price =
        payment.key.kind == Kind::Payment && payment.facts.price.value.amount.is_none();
    payment.state < Some(State::Completed) || payment.is(State::Completed) && lacks_price
}

pub(super) async fn enrol(run: &mut Run<'_>) -> Result<()> {
    let intake = run.intake;
    // A payment only climbs, so one that cannot change now never needs a second look.
    loop {
        let after = run.progress.enrolled.0;
        let page = intake.store.read(move |mut db| payments::after(&mut db, after, STEP)).await?;
        let Some(last) = page.last() else { break };
        run.progress.enrolled.0 = last.id;
        let mut open = Vec::new();
        for stored in page {
            let Some(part) = part_of(intake, &stored.snapshot) else { continue };
            run.progress.in_use.insert(part);
            if can_change(&stored.snapshot) {
                open.push((part, stored.snapshot.key.id, stored.created_at));
            }
        }
        add(run, open, false).await?;
    }
    loop {
        let after = run.progress.enrolled.1;
        let page =
            intake.store.read(move |mut db| orders::bindings_after(&mut db, after, STEP)).await?;
        let Some((last, _)) = page.last() else { break };
        run.progress.enrolled.1 = *last;
        let bound = page.iter().map(|(_, binding)| {
            (part_of_bound(intake, binding), plain_id(&binding.payment_id), run.now)
        });
        add(run, bound.collect(), true).await?;
    }
    reconsider_owners(run).await?;

    let long_ago = before(run.now, HORIZON);
    if !run.is_dry() {
        intake
            .store
            .write(move |ledger| asks::forget(&mut ledger.db()?, long_ago, STEP * 10))
            .await?;
    }
    run.save_progress().await
}

/// An order that was registered with an id does not say which platform that is on.
fn part_of_bound(intake: &Intake, binding: &Binding) -> Part {
    let checkout = binding.checkout.as_ref().and_then(|json| Json::parse(json.as_bytes()).ok());
    let on_legacy = match checkout.and_then(|checkout| checkout.get("platform")) {
        Some(platform) => Platform::Legacy == platform,
        None if intake.clients.legacy.is_none() => false,
        None => intake.clients.v2.is_none() || binding.payment_id.starts_with("CP"),
    };
    if on_legacy { Part::Payments } else { Part::Invoices }
}

/// Adds these ids. One that is there already is made due if it was left alone, or is now `bound`.
async fn add(run: &mut Run<'_>, things: Vec<(Part, String, Timestamp)>, bound: bool) -> Result<()> {
    let mut by_part = BTreeMap::<Part, BTreeMap<String, Ask>>::new();
    for (part, id, since) in things {
        by_part.entry(part).or_default().insert(id.clone(), Ask::new(part, id, since));
    }
    for (part, mut fresh) in by_part {
        let ids: Vec<_> = fresh.keys().cloned().collect();
        for listed in run.intake.store.read(move |mut db| asks::by_ids(&mut db, part, &ids)).await?
        {
            fresh.remove(&listed.id);
            if bound || listed.due_at.is_none() {
                fresh.insert(listed.id.clone(), listed.renew());
            }
        }
        put(run, fresh.into_values().collect()).await?;
    }
    Ok(())
}

/// After a change of the settings, takes up again what they now judge otherwise.
async fn reconsider_owners(run: &mut Run<'_>) -> Result<()> {
    let intake = run.intake;
    let settings = (intake.reader.legacy.ipn_urls.clone(), intake.clients.only_integration);
    if run.progress.owners == settings {
        return Ok(());
    }
    let mut others = intake.store.read(|mut db| asks::with_url(&mut db, MAX_ASKS)).await?;
    others.retain(|ask| ask.url.as_ref().map(|url| owners::owner(intake, url)) != ask.memory.owner);
    for some in others.chunks(STEP as usize) {
        put(run, some.iter().cloned().map(Ask::renew).collect()).await?;
    }
    // Without the filter by client, the list of invoices has more in it.
    if settings.1 && !run.progress.owners.1 {
        run.progress.listed.remove(&Part::Invoices);
    }
    run.progress.owners = settings;
    Ok(())
}

async fn put(run: &mut Run<'_>, some: Vec<Ask>) -> Result<()> {
    if run.is_dry() {
        run.rehearsal.asks.extend(some);
    } else if !some.is_empty() {
        run.intake.store.write(move |ledger| asks::put(&mut ledger.db()?, &some)).await?;
    }
    Ok(())
}
