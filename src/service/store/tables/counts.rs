//! Running totals, and the names that they are stored under.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use crate::payment::State;
use crate::service::store::{Db, DeliveryState, Result, engine::values};

pub(in crate::service::store) const NOTIFICATIONS: &str = "total:notifications";
pub(in crate::service::store) const UNREADABLE: &str = "total:unreadable";
pub(in crate::service::store) const EVENTS: &str = "total:events";

const DAY: i64 = 24 * 60 * 60;

pub(in crate::service::store) fn payments(state: State) -> String {
    format!("total:payments:{state}")
}

pub(in crate::service::store) fn deliveries(state: DeliveryState, handler: &str) -> String {
    format!("total:deliveries:{state}:{handler}")
}

pub(in crate::service::store) fn payments_on(day: i64, state: State) -> String {
    format!("day:{day:07}:{state}")
}

/// Days since 1970, in UTC.
pub(in crate::service::store) fn day_of(time: Timestamp) -> i64 {
    time.as_second().div_euclid(DAY)
}

/// How much the store holds.
#[derive(Debug, Default, Serialize, ToSchema)]
pub(crate) struct Status {
    /// IPNs and webhooks, without duplicates.
    pub notifications: i64,
    /// Those among them that cannot be read.
    pub unreadable: i64,
    pub payments: i64,
    pub events: i64,
    pub deliveries: Backlog,
}

/// Deliveries by state.
#[derive(Debug, Default, Clone, Copy, Serialize, ToSchema)]
pub(crate) struct Backlog {
    pub waiting: i64,
    pub delivered: i64,
    pub dead: i64,
}

#[derive(Debug, Default)]
pub(crate) struct Counts {
    pub status: Status,
    pub by_state: BTreeMap<State, i64>,
    pub by_handler: BTreeMap<String, Backlog>,
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only `status` shows it"))]
    pub refusals: i64,
    pub last_notification: Option<Timestamp>,
    /// When the oldest waiting delivery was made.
    pub oldest_waiting: Option<Timestamp>,
}

pub(crate) fn read(db: &mut Db<'_>) -> Result<Counts> {
    let mut counts = Counts {
        refusals: db.scalar("SELECT count(*) FROM refusals", &[])?.unwrap_or(0),
        last_notification: db
            .scalar("SELECT received_at FROM notifications WHERE format <> 'api' ORDER BY id DESC LIMIT 1", &[])?,
        oldest_waiting: db.scalar(
            "SELECT created_at FROM deliveries WHERE state = 'waiting' AND state <> 'delivered' ORDER BY state, id LIMIT 1",
            &[],
        )?,
        ..Counts::default()
    };
    for (name, value) in between(db, "total:", "total;")? {
        let status = &mut counts.status;
        match (name.as_str(), name.splitn(4, ':').collect::<Vec<_>>().as_slice()) {
            (NOTIFICATIONS, _) => status.notifications = value,
            (UNREADABLE, _) => status.unreadable = value,
            (EVENTS, _) => status.events = value,
            (_, [_, "payments", state]) => {
                status.payments += value;
                counts.by_state.extend(state.parse().map(|state| (state, value)));
            }
            (_, [_, "deliveries", state, handler]) => {
                for backlog in [
                    &mut status.deliveries,
                    counts.by_handler.entry((*handler).to_owned()).or_default(),
                ] {
                    match state.parse() {
                        Ok(DeliveryState::Waiting) => backlog.waiting += value,
                        Ok(DeliveryState::Delivered) => backlog.delivered += value,
                        Ok(DeliveryState::Dead) => backlog.dead += value,
                        _ => {}
                    }
                }
            }
            _ => {}
        }
    }
    Ok(counts)
}

/// For each of the last `days` days, oldest first: its start, and the payments that were first
/// seen on it, by their state now.
pub(crate) fn by_day(
    db: &mut Db<'_>,
    now: Timestamp,
    days: i64,
) -> Result<Vec<(Timestamp, BTreeMap<State, i64>)>> {
    let first = day_of(now) - days + 1;
    let stored: BTreeMap<_, _> =
        between(db, &format!("day:{first:07}"), "day;")?.into_iter().collect();
    let day = |day| {
        let count = |&state| Some((state, *stored.get(&payments_on(day, state))?));
        (
            Timestamp::from_second(day * DAY).unwrap_or(now),
            State::ALL.iter().filter_map(count).collect(),
        )
    };
    Ok((first..first + days).map(day).collect())
}

fn between(db: &mut Db<'_>, from: &str, to: &str) -> Result<Vec<(String, i64)>> {
    let sql = "SELECT name, value FROM counters WHERE name >= $1 AND name < $2";
    db.all(sql, &values![from, to], |row| Ok((row.take()?, row.take()?)))
}
