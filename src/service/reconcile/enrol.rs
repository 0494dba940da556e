//! Putting on the list what the store has heard of since the last run. Intake never writes to the
//! list, so that storing a notification stays fast.

use std::collections::BTreeMap;

use super::{
    findings::owner_of,
    item::{part_of, part_of_withdrawals},
    run::{MAX_ASKS, Run},
};
use crate::payment::Platform;
use crate::service::{
    clients::Clients,
    error::Result,
    rules::{Binding, Owner},
    store::{
        asks::{self, Ask, Part},
        orders, payments,
        state::values::OwnerSettings,
        withdrawals,
    },
};

const STEP: u32 = 500;

pub(super) async fn enrol(run: &mut Run) -> Result<()> {
    enrol_payments(run).await?;
    enrol_bindings(run).await?;
    enrol_withdrawals(run).await?;
    reconsider_owners(run).await?;
    run.save_progress().await
}

/// A payment's state never goes back, so one that cannot change now never needs a second look.
async fn enrol_payments(run: &mut Run) -> Result<()> {
    while let Some(page) = run
        .core
        .next_page(payments::after, STEP, &mut run.progress.last_payment, |it| it.id)
        .await?
    {
        let mut open = Vec::new();
        for stored in page {
            let Some(part) = part_of(&run.core, &stored.snapshot) else { continue };
            run.progress.in_use.insert(part);
            if stored.snapshot.can_change() {
                open.push(Ask::new(part, stored.snapshot.shown_id().to_owned(), stored.created_at));
            }
        }
        add(run, open, |listed| listed.due_at.is_none()).await?;
    }
    Ok(())
}

async fn enrol_bindings(run: &mut Run) -> Result<()> {
    while let Some(page) = run
        .core
        .next_page(orders::bindings_after, STEP, &mut run.progress.last_binding, |it| it.0)
        .await?
    {
        let bound = page.into_iter().map(|(_, binding)| {
            let platform = platform_of(&run.core.clients, &binding);
            let part = if platform == Platform::Legacy { Part::Payments } else { Part::Invoices };
            Ask::new(part, binding.payment_id, run.now_at(platform))
        });
        let bound = bound.collect();
        add(run, bound, |_| true).await?;
    }
    Ok(())
}

/// A withdrawal of ours gets its id after its payment is stored, and so maybe after that was enrolled.
async fn enrol_withdrawals(run: &mut Run) -> Result<()> {
    let pending = run.core.store.read(withdrawals::pending).await?.into_iter().filter_map(|it| {
        Some(Ask::new(part_of_withdrawals(it.platform), it.their_id?, it.requested_at))
    });
    add(run, pending.collect(), |_| false).await
}

fn platform_of(clients: &Clients, binding: &Binding) -> Platform {
    let is_legacy =
        clients.legacy.is_some() && (clients.v2.is_none() || binding.payment_id.starts_with("CP"));
    let guess = if is_legacy { Platform::Legacy } else { Platform::V2 };
    binding.platform().unwrap_or(guess)
}

/// Adds these to the list. One that is there already starts afresh if it is `outdated`.
async fn add(run: &mut Run, new: Vec<Ask>, outdated: fn(&Ask) -> bool) -> Result<()> {
    let mut by_part = BTreeMap::<Part, BTreeMap<String, Ask>>::new();
    for ask in new {
        by_part.entry(ask.part).or_default().insert(ask.id.clone(), ask);
    }
    for (part, mut fresh) in by_part {
        let ids: Vec<_> = fresh.keys().cloned().collect();
        for listed in run.core.store.read(move |db| asks::by_ids(db, part, &ids)).await? {
            if let Some(new) = fresh.remove(&listed.id).filter(|_| outdated(&listed)) {
                fresh.insert(new.id, Ask { changed_at: new.changed_at, ..listed.renew() });
            }
        }
        run.enrol(fresh.into_values().collect()).await?;
    }
    Ok(())
}

/// After a change of the settings, asks again about the payments whose owner they change.
async fn reconsider_owners(run: &mut Run) -> Result<()> {
    let settings = OwnerSettings {
        ipn_urls: run.core.reader.legacy.ipn_urls.clone(),
        only_integration: run.core.clients.only_integration,
    };
    if run.progress.owner_settings == settings {
        return Ok(());
    }
    let mut others = run.core.store.read(|db| asks::with_origin(db, MAX_ASKS)).await?;
    others.retain(|ask| {
        let before = if ask.due_at.is_none() { Owner::Foreign } else { Owner::InDoubt };
        ask.origin.as_ref().is_some_and(|origin| owner_of(&run.core, origin) != before)
    });
    for some in others.chunks(STEP as usize) {
        run.enrol(some.iter().cloned().map(Ask::renew).collect()).await?;
    }
    // Without the filter by client, the list of invoices has more in it.
    if settings.only_integration && !run.progress.owner_settings.only_integration {
        run.progress.listed.remove(&Part::Invoices);
    }
    run.progress.owner_settings = settings;
    Ok(())
}
