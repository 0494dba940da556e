//! What the stand-in for CoinPayments has made, and how it notifies the service of it.

use std::{collections::HashMap, net::SocketAddr, sync::Arc};

use actix_web::HttpResponse;
use anyhow::{Context as _, Result, ensure};
use jiff::Timestamp;
use parking_lot::Mutex;
use reqwest::Url;

use super::{
    currencies::{check_coin, coin_price, network_fee},
    stories::{Purchase, Story},
};
use crate::service::operations::{Instance, state_word};
use crate::{
    cli::{
        post::{Signed, local_url, route},
        post_result::PostResult,
        samples::{Sample, Stage, ticker},
    },
    payment::{Kind, Platform},
    values::{Amount, Sha512Key},
};

/// The most checkouts, addresses or withdrawals, since they are kept in memory.
const MAX_ENTRIES: usize = 10_000;
/// On the legacy platform, all who pay share one address in these coins.
const WITH_TAGS: [&str; 2] = ["XRP", "XLM"];
const ADDRESS: &str = "sandbox-send-no-coins";
/// A wallet's id is this and its coin.
pub(super) const WALLET: &str = "wallet-";
pub(super) const UNKNOWN_CALL: &str =
    "this is the sandbox's stand-in, which only has rates, checkouts, addresses and withdrawals";

pub(in crate::cli) struct StandIn {
    pub(super) instance: Arc<Instance>,
    /// The service's public listener.
    pub(super) public: SocketAddr,
    pub(super) own: SocketAddr,
    pub(super) api_key: Sha512Key,
    pub(super) books: Mutex<Books>,
}

#[derive(Default)]
pub(super) struct Books {
    pub purchases: HashMap<String, Purchase>,
    /// For each address, a deposit to it that still lacks its amount.
    pub addresses: Vec<Sample>,
    pub spends: Vec<Spend>,
    /// Whether the next withdrawal is taken, and then answered with a gateway's error.
    pub loses_next_reply: bool,
}

impl Books {
    /// No two purchases or customers have the same address and tag.
    fn give_address(&self, sample: &mut Sample) {
        let number = self.purchases.len() + self.addresses.len() + 1;
        let coin = sample.coin.symbol.to_ascii_uppercase();
        if sample.platform == Platform::Legacy && WITH_TAGS.contains(&coin.as_str()) {
            sample.address = format!("{ADDRESS}-{coin}");
            sample.dest_tag = Some(number.to_string());
        } else {
            sample.address = format!("{ADDRESS}-{number}");
        }
    }
}

pub(super) struct Spend {
    pub sample: Sample,
    pub note: String,
    /// It is `New` while it is a spend request that has not been confirmed.
    pub stage: Stage,
    pub made_at: Timestamp,
}

impl StandIn {
    pub(super) fn sample(&self, platform: Platform, r#type: &str) -> Sample {
        Sample::new(platform, r#type, &self.instance.settings.account)
    }

    fn movement(&self, platform: Platform, kind: Kind, coin: &str) -> Result<Sample> {
        check_coin(coin)?;
        let usual = self.sample(platform, kind.as_str());
        let wallet = format!("{WALLET}{coin}");
        Ok(Sample { currency: ticker(coin), coin: ticker(coin), wallet, ..usual })
    }

    /// Gives a purchase its rate and address. Returns its sample, and the URL of its page.
    pub(super) fn add_purchase(&self, mut purchase: Purchase) -> Result<(Sample, String)> {
        let Sample { amount, currency, coin, details, .. } = &purchase.sample;
        let is_email = |text: &str| text.trim_matches('@').contains('@');
        ensure!(amount.is_positive(), "the amount must be above zero");
        check_coin(&coin.symbol)?;
        ensure!(
            details.email.as_deref().is_none_or(is_email),
            "the buyer's e-mail is not an e-mail address"
        );
        purchase.sample.rate = coin_price(&currency.symbol);
        let mut books = self.books.lock();
        check_room(books.purchases.len(), "checkouts")?;
        books.give_address(&mut purchase.sample);
        let sample = purchase.sample.clone();
        books.purchases.insert(sample.id.clone(), purchase);
        let page = format!("http://{}/checkout/{}", self.own, sample.id);
        Ok((sample, page))
    }

    pub(super) fn add_address(
        &self,
        platform: Platform,
        coin: &str,
        label: &str,
    ) -> Result<Sample> {
        let mut deposit = self.movement(platform, Kind::Deposit, coin)?;
        deposit.reference = Some(label.into());
        let mut books = self.books.lock();
        check_room(books.addresses.len(), "addresses")?;
        books.give_address(&mut deposit);
        books.addresses.push(deposit.clone());
        Ok(deposit)
    }

    /// On the new platform, the withdrawal's id is also that of its spend request.
    pub(super) fn add_spend(&self, platform: Platform, terms: SpendTerms<'_>) -> Result<Sample> {
        let mut sample = self.movement(platform, Kind::Withdrawal, terms.coin)?;
        let fee = network_fee();
        let sent = if terms.receiver_pays_fee {
            terms.amount.checked_sub(&fee)
        } else {
            Some(terms.amount)
        };
        sample.amount = sent.filter(Amount::is_positive).context("the fee would leave nothing")?;
        sample.network_fee = Some(fee);
        sample.address = terms.address.into();
        sample.spend_request = Some(sample.id.clone());
        let stage = if platform == Platform::V2 { Stage::New } else { Stage::Pending };
        let spends = &mut self.books.lock().spends;
        check_room(spends.len(), "withdrawals")?;
        let note = terms.note.into();
        spends.push(Spend { sample: sample.clone(), note, stage, made_at: Timestamp::now() });
        Ok(sample)
    }

    /// The response to the call that has sent a withdrawal.
    pub(super) fn unless_lost(&self, response: HttpResponse) -> HttpResponse {
        let is_lost = std::mem::take(&mut self.books.lock().loses_next_reply);
        if is_lost { HttpResponse::BadGateway().body("Bad Gateway") } else { response }
    }

    /// Posts the notifications of a story, and says what became of them.
    pub(in crate::cli) async fn play(&self, id: &str, story: Story) -> Result<Vec<String>> {
        let played =
            self.books.lock().purchases.get_mut(id).map(|it| (it.sample.clone(), it.play(story)));
        match played.context("there is no such checkout")? {
            (sample, Ok(bodies)) => self.notify(&sample, &bodies).await,
            (_, Err(why)) => {
                let payment = self.instance.find_payment(id, Some(Kind::Payment)).await?.payment();
                Ok(vec![format!("{id} is {}. {why}", state_word(&payment))])
            }
        }
    }

    /// Posts notifications of `sample`, and says what became of them.
    pub(super) async fn notify(&self, sample: &Sample, bodies: &[String]) -> Result<Vec<String>> {
        self.post(sample, bodies).await?;
        let result =
            PostResult::of(&self.instance, &sample.payment_id(), sample.kind(), bodies).await?;
        Ok(result.context("the notifications could not be read; see the log")?.sentences())
    }

    pub(super) async fn post(&self, sample: &Sample, bodies: &[String]) -> Result<()> {
        let url = self.notification_url(sample)?;
        for body in bodies {
            let signed = Signed::new(&self.instance.settings, sample.platform, &**body, None)?;
            let status = signed.post(&url).await?.status;
            ensure!(status == 200, "the service answered a notification with {status}");
        }
        Ok(())
    }

    /// Notifications always go to our own listener. Only the path and query of a checkout's
    /// `ipn_url` are kept, since an event's `route` shows them.
    fn notification_url(&self, sample: &Sample) -> Result<Url> {
        let mut url = local_url(self.public, route(&self.instance.settings, sample.platform))?;
        if let Some(Ok(named)) = sample.details.ipn_url.as_deref().map(Url::parse) {
            if named.path().starts_with(&format!("{}/", url.path())) {
                url.set_path(named.path());
            }
            url.set_query(named.query());
        }
        Ok(url)
    }
}

pub(super) struct SpendTerms<'a> {
    pub amount: Amount,
    pub coin: &'a str,
    pub address: &'a str,
    pub note: &'a str,
    pub receiver_pays_fee: bool,
}

fn check_room(count: usize, what: &str) -> Result<()> {
    ensure!(count < MAX_ENTRIES, "the sandbox holds {MAX_ENTRIES} {what}; restart it");
    Ok(())
}
