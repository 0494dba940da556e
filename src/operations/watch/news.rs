//! What a person has not been told yet, in words.

use std::{collections::BTreeMap, time::Duration};

use jiff::Timestamp;

use crate::{
    payment::State,
    store::{
        Db, Result, Store,
        progress::Progress,
        read::{
            payments,
            troubles::{self, Trouble},
        },
    },
    telemetry::alerts::{Alert, Topic, inert},
};

const FAILING_FOR: Duration = Duration::from_mins(15);
const MAX_NAMED: usize = 3;

/// For each subject, the mark of the latest trouble that has been told of.
pub(super) type Marks = BTreeMap<String, i64>;

pub(super) struct News {
    pub subject: String,
    pub mark: i64,
    pub alert: Alert,
}

impl News {
    fn new(topic: Topic, mark: i64, text: &str) -> Self {
        let alert = Alert { r#type: topic, text: format!("coinhook: {text}") };
        Self { subject: topic.to_string(), mark, alert }
    }
}

/// At most one for each subject. `reconciles` is the period of reconciliation.
pub(super) async fn since(
    store: &Store,
    told: &Marks,
    reconciles: Option<Duration>,
) -> Result<Vec<News>> {
    let marks = told.clone();
    let mut news = store.read(move |mut db| stored(&mut db, &marks)).await?;
    let progress = Progress::load(store).await?;
    news.extend(reconciles.and_then(|every| reconciliation(&progress, every)));
    news.retain(|news| told.get(&news.subject).is_none_or(|mark| news.mark > *mark));
    Ok(news)
}

pub(super) fn store_down() -> Alert {
    let text = "The store takes no writes, so notifications are answered 503. CoinPayments sends \
                them again, but not for ever. Check the database and its disk, then run `coinhook doctor`.";
    News::new(Topic::StoreDown, 0, text).alert
}

fn stored(db: &mut Db<'_>, told: &Marks) -> Result<Vec<News>> {
    let after = |topic: Topic| told.get(topic.as_str()).copied().unwrap_or(0);
    let mut news = Vec::new();
    let mut add = |topic, found: &[Trouble], text: String| {
        news.extend(found.last().map(|latest| News::new(topic, latest.mark, &text)));
    };

    let held = troubles::payments(db, State::Held, after(Topic::Held))?;
    let text = match only_reason(db, &held)? {
        Some(reason) => {
            format!("{} paid, but held as {reason} See {}.", are(&held), command(&held))
        }
        None => {
            format!("{} paid, but held. Release or close each; see {}.", are(&held), command(&held))
        }
    };
    add(Topic::Held, &held, text);

    let funded = troubles::payments(db, State::Failed, after(Topic::FailedWithFunds))?;
    let text = format!(
        "{} marked as failed, but funds have come. Have CoinPayments refund or reopen it, then close it; see {}.",
        are(&funded),
        command(&funded)
    );
    add(Topic::FailedWithFunds, &funded, text);

    let dead = troubles::dead_deliveries(db, after(Topic::Dead))?;
    let text = format!(
        "Every retry has failed, so deliveries are dead: {}, for {}, to the handler {}. Mend it, then run `coinhook retry --state dead`.",
        dead.len(),
        named(dead.iter().map(|trouble| &trouble.payment)),
        named(dead.iter().map(|trouble| &trouble.handler)),
    );
    add(Topic::Dead, &dead, text);

    let refused = troubles::refusals(db, true, after(Topic::Refused))?;
    let text = format!(
        "Signed requests were refused: {}. If they are real, a secret or a setting is wrong. \
         The console names the likely cause under /refusals, and `coinhook recheck` takes them in afterwards.",
        refused.len()
    );
    add(Topic::Refused, &refused, text);

    let unreadable = troubles::unreadable(db, after(Topic::Unreadable))?;
    let text = format!(
        "Authentic notifications are unreadable: {}. They are stored, and have caused no event. \
         Read them in the console under /unreadable, and check their payments at CoinPayments.",
        unreadable.len()
    );
    add(Topic::Unreadable, &unreadable, text);

    news.extend(lasting_doubts(db, told)?);
    news.extend(failing_handlers(db)?);
    Ok(news)
}

/// Most doubts about a receipt end by themselves, at the next lookup.
fn lasting_doubts(db: &mut Db<'_>, told: &Marks) -> Result<Option<News>> {
    let subject = format!("{}:doubt", Topic::Held);
    let since = Timestamp::now().checked_sub(FAILING_FOR).unwrap_or_default();
    let doubted = troubles::doubted_receipts(db, since, told.get(&subject).copied().unwrap_or(0))?;
    let text = format!(
        "{} held, since the API has not shown in 15 minutes that this is no invoice's payout. See {}.",
        are(&doubted),
        command(&doubted)
    );
    Ok(doubted.last().map(|latest| News { subject, ..News::new(Topic::Held, latest.mark, &text) }))
}

/// Each is told of again only when its oldest failing delivery is another one.
fn failing_handlers(db: &mut Db<'_>) -> Result<impl Iterator<Item = News> + use<>> {
    let since = Timestamp::now().checked_sub(FAILING_FOR).unwrap_or_default();
    let mut oldest = BTreeMap::new();
    for Trouble { mark, payment, handler } in troubles::failing_deliveries(db, since)? {
        oldest.entry(handler.unwrap_or_default()).or_insert((mark, payment));
    }
    Ok(oldest.into_iter().map(|(handler, (mark, payment))| {
        let text = format!(
            "The handler {} has been failing for 15 minutes, first on payment {}. It is still being retried. \
             `coinhook doctor` shows its latest failure.",
            inert(&handler),
            named([&payment].into_iter())
        );
        let news = News::new(Topic::HandlerFailing, mark, &text);
        News { subject: format!("{}:{handler}", news.subject), ..news }
    }))
}

/// After three runs in a row.
fn reconciliation(progress: &Progress, every: Duration) -> Option<News> {
    let (first, last) = (progress.failing_since?, progress.last_run?);
    let text = "Reconciliation keeps failing, so a payment whose notification is lost would not be \
                found. `coinhook reconcile` shows why.";
    (last.duration_since(first).unsigned_abs() > every / 2 * 3)
        .then(|| News::new(Topic::Reconciliation, first.as_millisecond(), text))
}

/// The hold with its advice, where there is just one payment.
fn only_reason(db: &mut Db<'_>, held: &[Trouble]) -> Result<Option<String>> {
    let [Trouble { payment: Some(id), .. }] = held else { return Ok(None) };
    let found = payments::by_external_ids(db, &[id])?;
    Ok(payments::in_full(db, found)?.into_iter().find_map(|listed| {
        let hold = listed.stored.snapshot.hold?;
        let warning = listed.order.and_then(|mut order| {
            order.paid_by = order.paid_by.as_deref().map(inert);
            order.warning()
        });
        Some(
            format!("`{hold}`. {} {}", hold.advice(), warning.unwrap_or_default())
                .trim_end()
                .to_owned(),
        )
    }))
}

/// The subject and verb of a sentence.
fn are(found: &[Trouble]) -> String {
    let ids = named(found.iter().map(|trouble| &trouble.payment));
    match found.len() {
        1 => format!("Payment {ids} is"),
        count => format!("{count} payments ({ids}) are"),
    }
}

fn command(found: &[Trouble]) -> String {
    match found {
        [Trouble { payment: Some(id), .. }] => format!("`coinhook payments {}`", inert(id)),
        _ => "`coinhook payments --attention`".into(),
    }
}

/// The first few distinct names.
fn named<'a>(names: impl Iterator<Item = &'a Option<String>>) -> String {
    let mut first = Vec::new();
    for name in names.flatten().map(|name| inert(name)) {
        if first.contains(&name) {
            continue;
        }
        if first.len() == MAX_NAMED {
            return first.join(", ") + " and more";
        }
        first.push(name);
    }
    first.join(", ")
}
