//! What an operator can see and do. The API, the console and the commands all come here.

mod actions;
mod alarm;
mod count;
mod deliveries;
mod instance;
mod lists;
mod outcome;
mod paging;
mod payments;
mod requests;
mod resuming;
mod troubles;
pub(crate) mod wording;

use jiff::{Timestamp, civil, tz::TimeZone};

use crate::service::error::{Error, Result};

pub(crate) use self::{
    actions::{Close, Closed, DryRun, Fail, Reconcile, Release, Sent},
    alarm::send_test,
    count::Count,
    deliveries::{DeliveryQuery, Discard, Replay, Retry},
    instance::{Instance, Overview},
    lists::{AddressQuery, OrderQuery, WithdrawalQuery},
    outcome::Outcome,
    paging::{Page, PageQuery, every_page},
    payments::{
        DateBy, ListedPayment, PaymentQuery, export,
        history::{History, NotificationView},
        state_word,
        totals::{CoinTotal, Totals},
    },
    requests::RefusalView,
    resuming::{Objection, Resume},
    troubles::{Present, Trouble},
};

/// Reads `since` and `until`. A bare date as `until` includes that day.
fn period(
    since: &Option<String>,
    until: &Option<String>,
) -> Result<(Option<Timestamp>, Option<Timestamp>)> {
    const FORMS: &str = "a date (2026-01-02), a time (2026-01-02T03:04:05Z) or an age (36h, 7d)";
    let read = |name, text: &str, end_of_day| {
        time(text.trim(), end_of_day).ok_or(Error::Invalid(format!("`{name}` must be {FORMS}")))
    };
    let since = since.as_deref().map(|text| read("since", text, false)).transpose()?;
    let until = until.as_deref().map(|text| read("until", text, true)).transpose()?;
    Ok((since, until))
}

/// A time without a zone is in UTC.
fn time(text: &str, end_of_day: bool) -> Option<Timestamp> {
    if let Ok(time) = text.parse() {
        return Some(time);
    }
    if let Ok(civil) = text.parse::<civil::DateTime>() {
        let civil = if end_of_day && !text.contains(':') { civil.tomorrow().ok()? } else { civil };
        return TimeZone::UTC.to_timestamp(civil).ok();
    }
    // Unix seconds; a shorter number is more likely a year or an age without its unit.
    if let Some(seconds) = text.parse().ok().filter(|_| text.len() == 10 || text == "0") {
        return Timestamp::from_second(seconds).ok();
    }
    Timestamp::now().checked_sub(humantime::parse_duration(text).ok()?).ok()
}
