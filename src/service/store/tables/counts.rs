//! Running totals, and the names that they are stored under.

use std::collections::BTreeMap;

use derive_more::Display;
use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use crate::payment::State;
use crate::service::store::{
    Db, DeliveryState, Result,
    engine::{Write, columns, values},
};

const DAY: i64 = 24 * 60 * 60;

/// Its `Display` is the name that it is stored under.
#[derive(PartialEq, Eq, PartialOrd, Ord, Display)]
pub(in crate::service::store) enum Counter {
    #[display("total:notifications")]
    Notifications,
    #[display("total:unreadable")]
    Unreadable,
    #[display("total:events")]
    Events,
    #[display("total:payments:{_0}")]
    Payments(State),
    #[display("day:{day:07}:{state}")]
    PaymentsOn { day: i64, state: State },
    #[display("total:deliveries:{state}:{handler}")]
    Deliveries { state: DeliveryState, handler: String },
}

pub(in crate::service::store) struct CounterRecord {
    name: String,
    value: i64,
}

columns!(CounterRecord in counters { name, value });

/// What a transaction adds to the counters.
#[derive(Default)]
pub(in crate::service::store) struct Tally(BTreeMap<Counter, i64>);

impl Tally {
    pub(crate) fn add(&mut self, counter: Counter, change: i64) {
        *self.0.entry(counter).or_default() += change;
    }

    /// A payment without a state is not counted.
    pub(crate) fn add_payment(&mut self, created_at: Timestamp, state: Option<State>, change: i64) {
        let Some(state) = state else { return };
        self.add(Counter::Payments(state), change);
        self.add(Counter::PaymentsOn { day: day_of(created_at), state }, change);
    }

    pub(crate) fn into_write(self) -> Write {
        let changes = self.0.into_iter().filter(|(_, change)| *change != 0);
        let records = changes.map(|(name, value)| CounterRecord { name: name.to_string(), value });
        Write::insert_or("(name) DO UPDATE SET value = counters.value + excluded.value", records)
    }
}

/// Days since 1970, in UTC.
fn day_of(time: Timestamp) -> i64 {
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
        match name.splitn(4, ':').collect::<Vec<_>>()[1..] {
            ["notifications"] => status.notifications = value,
            ["unreadable"] => status.unreadable = value,
            ["events"] => status.events = value,
            ["payments", state] => {
                status.payments += value;
                counts.by_state.extend(state.parse().map(|state| (state, value)));
            }
            ["deliveries", state, handler] => {
                let of_handler = counts.by_handler.entry(handler.to_owned()).or_default();
                for backlog in [&mut status.deliveries, of_handler] {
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
    let stored = between(db, &format!("day:{first:07}"), "day;")?;
    let of_day = |day| {
        let start = Timestamp::from_second(day * DAY).unwrap_or(now);
        let count = |&state| {
            let name = Counter::PaymentsOn { day, state }.to_string();
            Some((state, *stored.get(&name)?))
        };
        (start, State::ALL.iter().filter_map(count).collect())
    };
    Ok((first..first + days).map(of_day).collect())
}

/// The counters in a range of names. `;` sorts right after `:`, so it ends the range of a prefix.
fn between(db: &mut Db<'_>, from: &str, to: &str) -> Result<BTreeMap<String, i64>> {
    let sql = "SELECT name, value FROM counters WHERE name >= $1 AND name < $2";
    Ok(db.query(sql, &values![from, to])?.into_iter().collect())
}
