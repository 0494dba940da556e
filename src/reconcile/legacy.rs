//! Payments and withdrawals on the legacy platform. It has no call that looks up deposits.

use std::collections::HashSet;

use super::run::{Part, Run};
use crate::{
    intake::Result,
    legacy::client::{Client, GetTxIds, GetTxInfo, GetWithdrawalHistory, GetWithdrawalInfo},
    payment::{Kind, Platform, State},
};

/// A part gives up after this many refused calls, well before the error throttle.
const MAX_REFUSALS: u32 = 3;

pub(super) async fn payments(run: &mut Run<'_>, client: &Client) -> Result<()> {
    let (account, window) = (&run.intake.reader.legacy, run.window(Part::Payments).await?);
    let listed = client.all_tx_ids(GetTxIds::new().newer(window)).await?;
    // Oldest first, so that of two payments for one order the first one gets it.
    let mut keys: Vec<_> =
        listed.iter().rev().map(|entry| account.key(Kind::Payment, &entry.txid)).collect();
    let known = run.known(&keys).await?;
    let mut unknown: HashSet<_> =
        keys.iter().filter(|key| !known.contains_key(key)).map(|key| key.id.clone()).collect();
    // A failed payment can be reopened.
    keys.retain(|key| known.get(key).is_none_or(|known| known.is(State::Failed)));
    let open = run.open(Platform::Legacy).await?.into_iter().rev();
    let open = open.filter(|key| *key == account.key(Kind::Payment, &key.id));
    let ids: Vec<_> = open.chain(keys).map(|key| key.id).collect();

    let (mut briefs, mut refusals) = (client.tx_infos(&ids).await?, 0);
    for id in &ids {
        let Some(Some(brief)) = briefs.remove(id).map(|brief| run.one(id, brief)).transpose()?
        else {
            continue;
        };
        let created = brief.time_created;
        if run.is_news(&account.observe_tx(id, brief), created).await? {
            // Only the full answer has the price and the reference.
            let Some(full) = run.one(id, client.send(GetTxInfo::new(id).full(true)).await)? else {
                refusals += 1;
                if refusals == MAX_REFUSALS {
                    break;
                }
                continue;
            };
            let answer = full.raw.clone();
            run.take(account.observe_tx(id, full), &answer).await?;
        }
        unknown.remove(id);
    }
    // The cursor waits for a payment that could not be read, since nothing else remembers it.
    if unknown.is_empty() { run.advance(Part::Payments, window).await } else { Ok(()) }
}

pub(super) async fn withdrawals(run: &mut Run<'_>, client: &Client) -> Result<()> {
    let (account, window) = (&run.intake.reader.legacy, run.window(Part::Withdrawals).await?);
    let history = client.all_withdrawals(GetWithdrawalHistory::new().newer(window)).await?;
    let mut answers: Vec<_> =
        history.into_iter().rev().filter_map(|info| Some((info.id.clone()?, info))).collect();

    let listed: HashSet<_> = answers.iter().map(|(id, _)| id.clone()).collect();
    let mut open = run.open(Platform::Legacy).await?;
    open.retain(|key| *key == account.key(Kind::Withdrawal, &key.id) && !listed.contains(&key.id));
    // So that a few which are always refused cannot keep the others from ever being asked about.
    fastrand::shuffle(&mut open);
    let mut refusals = 0;
    for key in open {
        match run.one(&key.id, client.send(GetWithdrawalInfo::new(&key.id)).await)? {
            Some(info) => answers.push((key.id, info)),
            None => refusals += 1,
        }
        if refusals == MAX_REFUSALS {
            break;
        }
    }

    for (id, info) in answers {
        let (answer, created) = (info.raw.clone(), info.time_created);
        let seen = account.observe_withdrawal(&id, info);
        if run.is_news(&seen, created).await? {
            run.take(seen, &answer).await?;
        }
    }
    run.advance(Part::Withdrawals, window).await
}
