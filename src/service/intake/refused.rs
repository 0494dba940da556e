//! Keeping refused requests, and verifying them again after the settings are corrected.

use std::{
    num::NonZeroU32,
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use bytes::Bytes;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};

use super::{
    Core,
    gate::{Admitted, Denial, Gate, Request},
};
use crate::legacy;
use crate::service::{
    error::Result,
    store::refusals::{self, Refusal, StoredRefusal},
};

/// Real IPNs are below 1 KiB, and real webhooks below 10 KiB.
const MAX_BODY: usize = 32 * 1024;
const MAX_HEADER: usize = 256;
const STEP: u32 = 50;
const SIGNED: Quota =
    Quota::per_second(NonZeroU32::new(2).unwrap()).allow_burst(NonZeroU32::new(100).unwrap());
const UNSIGNED: Quota =
    Quota::per_minute(NonZeroU32::new(6).unwrap()).allow_burst(NonZeroU32::new(20).unwrap());

/// How many refusals may be written, so that a flood cannot slow real notifications.
#[derive(Debug)]
pub(crate) struct Budget {
    signed: DefaultDirectRateLimiter,
    unsigned: DefaultDirectRateLimiter,
    /// The signed requests over the budget that the store has not counted yet.
    dropped: AtomicU64,
}

impl Budget {
    pub(crate) fn new() -> Self {
        let [signed, unsigned] = [SIGNED, UNSIGNED].map(RateLimiter::direct);
        Self { signed, unsigned, dropped: AtomicU64::new(0) }
    }

    /// Whether one more refusal may be written now.
    pub(crate) fn spend(&self, is_signed: bool) -> bool {
        let limiter = if is_signed { &self.signed } else { &self.unsigned };
        limiter.check().is_ok()
    }

    /// Counts a signed request that was over the budget. True if it is the first since the count
    /// was stored.
    pub(crate) fn note_dropped(&self) -> bool {
        self.dropped.fetch_add(1, Ordering::Relaxed) == 0
    }
}

impl Core {
    pub(crate) async fn keep_refusal(
        &self,
        request: &Request,
        method: &str,
        denial: Denial,
        hint: Option<String>,
    ) -> Result<()> {
        let cut = |text: &str| text.chars().take(MAX_HEADER).collect::<String>();
        let hmac = request
            .hmac
            .as_ref()
            .map(|hmac| (legacy::SIGNATURE_HEADER, cut(&String::from_utf8_lossy(hmac))));
        let headers =
            hmac.into_iter().chain(request.v2.iter().map(|(name, value)| (name, cut(value))));
        let refusal = Refusal {
            platform: request.platform,
            sender: request.sender,
            method: cut(method),
            route: request.route.clone(),
            cause: denial.to_string(),
            hint,
            headers: headers.map(|(name, value)| (name.to_owned(), value)).collect(),
            truncated: request.body.len() > MAX_BODY
                || matches!(denial, Denial::Slow | Denial::TooLarge | Denial::Broken),
        };
        let body = request.body.slice(..request.body.len().min(MAX_BODY));
        let at = request.received_at;
        Ok(self.store.write(move |tx| refusals::add(tx, at, refusal.clone(), body.clone())).await?)
    }

    /// Stores the number of requests that `budget` drops within the next second.
    pub(crate) async fn count_dropped(&self, budget: &Budget) -> Result<()> {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let count = budget.dropped.swap(0, Ordering::Relaxed);
        Ok(self.store.write(move |tx| refusals::note_dropped(tx, count)).await?)
    }

    /// Verifies the kept refusals with today's settings, and takes in and counts those that pass.
    pub(crate) async fn recheck(&self, gate: &Gate, dry_run: bool) -> Result<u64> {
        let core = self.for_run(dry_run);
        let mut passing = Vec::new();
        let mut before = None;
        while let Some(page) =
            core.next_page(refusals::list, STEP, &mut before, |it| Some(it.id)).await?
        {
            passing.extend(page.into_iter().filter_map(|stored| {
                Some((stored.id, stored.received_at, self.readmit(gate, stored)?))
            }));
        }
        let passed = passing.len() as u64;
        // Oldest first, as they came. But a reversal goes ahead, or its payment would ship.
        passing.reverse();
        passing.sort_by_key(|(_, _, admitted)| {
            !matches!(admitted, Admitted::Notification(incoming) if incoming.is_reversal())
        });
        for (id, received_at, admitted) in passing {
            if let Admitted::Notification(incoming) = admitted {
                core.accept(incoming.came_at(received_at)).await?;
            }
            core.write(move |tx| refusals::remove(tx, id)).await?;
        }
        Ok(passed)
    }

    fn readmit(&self, gate: &Gate, stored: StoredRefusal) -> Option<Admitted> {
        let StoredRefusal { received_at, refusal, body, .. } = stored;
        gate.check_sender(refusal.sender).ok()?;
        let header = |wanted: &str| {
            let (_, value) = refusal.headers.iter().find(|(name, _)| name == wanted)?;
            Some(Bytes::from(value.clone()))
        };
        // A webhook's age counts from when it came. One that went to the wrong route is still
        // authentic.
        let request = Request {
            body,
            route: refusal.route.clone(),
            received_at,
            ..Request::new(refusal.platform, refusal.sender, header)
        };
        gate.admit(&Request { platform: request.signed_for()?, ..request }, &self.reader).ok()
    }
}
