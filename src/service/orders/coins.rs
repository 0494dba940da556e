//! Answering a shop's calls for coins from a price list that is fetched at most once a minute.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use serde::Deserialize;
use tokio::sync::Mutex;

use super::price_list::{Coin, PriceList};
use crate::service::{
    clients::Clients,
    error::{Error, Result},
    intake::Core,
    rules::is_test_coin,
};
use crate::{api, payment::Platform};

/// This holds after a failure too, since CoinPayments throttles an account for its errors.
const ASK_EVERY: Duration = Duration::from_mins(1);
const MAX_AGE: Duration = Duration::from_mins(10);
/// Callers wait while a list is fetched, and a buyer waits for them.
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Deserialize, utoipa::IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct CoinQuery {
    /// The currency of the rates, such as USD. Without it, every `rate` is null
    pub currency: Option<String>,
    /// The default is `legacy` where that has API keys, else `v2`
    pub platform: Option<Platform>,
}

#[derive(Default)]
pub(crate) struct Coins {
    legacy: Arc<Mutex<Cache<PriceList>>>,
    v2: Arc<Mutex<Cache<PriceList>>>,
}

impl Coins {
    pub(crate) async fn list(&self, core: &Core, query: &CoinQuery) -> Result<Vec<Coin>> {
        let platform = query.platform.unwrap_or(core.clients.usual_platform());
        if !core.clients.has(platform) {
            return Err(Clients::missing(query.platform));
        }
        let list = self.price_list(core, platform).await?;
        let currency = query.currency.as_deref().map(str::trim);
        if currency.is_some_and(|currency| !list.knows(currency)) {
            return Err(Error::Invalid(
                "`currency` names no currency of CoinPayments'; give a ticker such as USD".into(),
            ));
        }
        let mut coins = list.coins(currency);
        if !core.policy.allow_test_coins {
            coins.retain(|coin| !is_test_coin(Some(&coin.coin)));
        }
        Ok(coins)
    }

    async fn price_list(&self, core: &Core, platform: Platform) -> Result<Arc<PriceList>> {
        let cache = match platform {
            Platform::Legacy => &self.legacy,
            Platform::V2 => &self.v2,
        };
        let mut cache = cache.clone().lock_owned().await;
        let now = Instant::now();
        if cache.is_due(now) {
            let core = core.clone();
            // In a task of its own, so that a caller who hangs up does not cut the call short.
            let asking = tokio::spawn(async move {
                cache.note(fetch(&core, platform).await, now);
                cache
            });
            cache =
                asking.await.map_err(|_| Error::Unavailable("the service is stopping".into()))?;
        }
        cache.get(Instant::now())
    }
}

async fn fetch(core: &Core, platform: Platform) -> Result<PriceList> {
    let asking = async {
        Ok(match platform {
            Platform::Legacy => PriceList::of_legacy(&core.clients.legacy()?.once()).await?,
            Platform::V2 => {
                let known = Arc::unwrap_or_clone(core.reader.currencies());
                PriceList::of_v2(&core.clients.v2()?.once(), known).await?
            }
        })
    };
    let too_slow = |_| Err(api::Error::NoReply(format!("not within {TIMEOUT:?}")).into());
    tokio::time::timeout(TIMEOUT, asking).await.unwrap_or_else(too_slow)
}

/// The last answer, which outlasts failures until it is too old.
#[derive(Default)]
struct Cache<T> {
    asked_at: Option<Instant>,
    answer: Option<(Arc<T>, Instant)>,
    /// Why the last call has failed.
    failure: String,
}

impl<T> Cache<T> {
    fn is_due(&self, now: Instant) -> bool {
        self.asked_at.is_none_or(|asked_at| now - asked_at >= ASK_EVERY)
    }

    fn note(&mut self, result: Result<T>, asked_at: Instant) {
        self.asked_at = Some(asked_at);
        match result {
            Ok(answer) => self.answer = Some((Arc::new(answer), asked_at)),
            Err(error) => {
                tracing::warn!(%error, "could not get the coins and their rates");
                self.failure = error.to_string();
            }
        }
    }

    fn get(&self, now: Instant) -> Result<Arc<T>> {
        match &self.answer {
            Some((answer, asked_at)) if now - *asked_at <= MAX_AGE => Ok(answer.clone()),
            _ => Err(Error::Unavailable(format!(
                "there are no recent rates; repeat the call in a minute ({})",
                self.failure
            ))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_outlasts_failures_for_ten_minutes_and_each_call_counts() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut cache = Cache::default();
        assert!(cache.is_due(at(0)));
        cache.note(Ok("first"), at(0));
        assert!(!cache.is_due(at(59)) && cache.is_due(at(60)));

        cache.note(Err(Error::Unavailable("down".into())), at(590));
        assert_eq!(*cache.get(at(600)).unwrap(), "first");
        assert!(cache.get(at(601)).unwrap_err().to_string().contains("down"));
        assert!(!cache.is_due(at(649)) && cache.is_due(at(650)));

        cache.note(Ok("second"), at(650));
        assert_eq!(*cache.get(at(651)).unwrap(), "second");
    }
}
