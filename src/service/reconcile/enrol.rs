//! Putting on the list what the store has heard of since the last run. Intake never writes to the
//! list, so that a notification pays nothing for it.

use std::collections::BTreeMap;

use super::{
    Reconciler,
    item::part_of,
    run::Run,
    sink::{MAX_ASKS, Sink},
    strangers,
};
use crate::payment::Platform;
use crate::service::{
    error::Result,
    rules::{Binding, Owner},
    store::{
        asks::{self, Ask, Part},
        orders, payments,
        state::progress::OwnerSettings,
    },
};

const STEP: u32 = 500;

pub(super) async fn enrol(run: &mut Run<'_>) -> Result<()> {
    enrol_payments(run).await?;
    enrol_bindings(run).await?;
    reconsider_owners(run).await?;
    run.sink.save_progress(&run.progress).await
}

/// A payment's state never goes back, so one that cannot change now never needs a second look.
async fn enrol_payments(run: &mut Run<'_>) -> Result<()> {
    let reconciler = run.sink.reconciler;
    loop {
        let after = run.progress.last_payment;
        let page = reconciler.store.read(move |db| payments::after(db, after, STEP)).await?;
        let Some(last) = page.last() else { return Ok(()) };
        run.progress.last_payment = last.id;
        let mut open = Vec::new();
        for stored in page {
            let Some(part) = part_of(reconciler, &stored.snapshot) else { continue };
            run.progress.in_use.insert(part);
            if stored.snapshot.can_change() {
                open.push(Ask::new(part, stored.snapshot.key.id, stored.created_at));
            }
        }
        add(run.sink, open, |listed| listed.due_at.is_none()).await?;
    }
}

async fn enrol_bindings(run: &mut Run<'_>) -> Result<()> {
    let reconciler = run.sink.reconciler;
    loop {
        let after = run.progress.last_binding;
        let page = reconciler.store.read(move |db| orders::bindings_after(db, after, STEP)).await?;
        let Some((last, _)) = page.last() else { return Ok(()) };
        run.progress.last_binding = *last;
        let bound = page.into_iter().map(|(_, binding)| {
            let platform = platform_of(reconciler, &binding);
            let part = if platform == Platform::Legacy { Part::Payments } else { Part::Invoices };
            Ask::new(part, binding.payment_id, run.now_at(platform))
        });
        add(run.sink, bound.collect(), |_| true).await?;
    }
}

fn platform_of(reconciler: &Reconciler, binding: &Binding) -> Platform {
    let clients = &reconciler.clients;
    let is_legacy =
        clients.legacy.is_some() && (clients.v2.is_none() || binding.payment_id.starts_with("CP"));
    let guess = if is_legacy { Platform::Legacy } else { Platform::V2 };
    binding.platform().unwrap_or(guess)
}

/// Adds these to the list. One that is there already starts afresh if it is `outdated`.
async fn add(sink: &Sink<'_>, new: Vec<Ask>, outdated: fn(&Ask) -> bool) -> Result<()> {
    let mut by_part = BTreeMap::<Part, BTreeMap<String, Ask>>::new();
    for ask in new {
        by_part.entry(ask.part).or_default().insert(ask.id.clone(), ask);
    }
    for (part, mut fresh) in by_part {
        let ids: Vec<_> = fresh.keys().cloned().collect();
        let reading = sink.reconciler.store.read(move |db| asks::by_ids(db, part, &ids));
        for listed in reading.await? {
            if let Some(new) = fresh.remove(&listed.id).filter(|_| outdated(&listed)) {
                fresh.insert(new.id, Ask { changed_at: new.changed_at, ..listed.renew() });
            }
        }
        sink.enrol(fresh.into_values().collect()).await?;
    }
    Ok(())
}

/// After a change of the settings, takes up again what they now judge otherwise.
async fn reconsider_owners(run: &mut Run<'_>) -> Result<()> {
    let reconciler = run.sink.reconciler;
    let settings = OwnerSettings {
        ipn_urls: reconciler.reader.legacy.ipn_urls.clone(),
        only_integration: reconciler.clients.only_integration,
    };
    if run.progress.owner_settings == settings {
        return Ok(());
    }
    let mut others = reconciler.store.read(|db| asks::with_origin(db, MAX_ASKS)).await?;
    others.retain(|ask| {
        let before = if ask.due_at.is_none() { Owner::Foreign } else { Owner::InDoubt };
        ask.origin.as_ref().is_some_and(|origin| strangers::owner(reconciler, origin) != before)
    });
    for some in others.chunks(STEP as usize) {
        run.sink.enrol(some.iter().cloned().map(Ask::renew).collect()).await?;
    }
    // Without the filter by client, the list of invoices has more in it.
    if settings.only_integration && !run.progress.owner_settings.only_integration {
        run.progress.listed.remove(&Part::Invoices);
    }
    run.progress.owner_settings = settings;
    Ok(())
}
