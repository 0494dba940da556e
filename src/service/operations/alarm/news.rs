//! The text of an alert for each trouble that has new cases.

use std::net::SocketAddr;

use jiff::Timestamp;

use crate::service::{
    alerts::{Alert, AlertType, inert},
    operations::{
        Present,
        payments::history::paid_already,
        troubles::{HELD, STORE_DOWN, Troubles},
    },
    store::{Db, Result, Store, payments, state::values::Marks, troubles::Case},
};

const MAX_NAMED: usize = 3;

pub(super) struct News {
    /// The name of the trouble.
    pub name: &'static str,
    /// The mark of the latest case in the alert.
    pub mark: i64,
    pub alert: Alert,
}

/// At most one for each trouble.
pub(super) async fn since(store: &Store, troubles: &Troubles, sent: &Marks) -> Result<Vec<News>> {
    let mut news = Vec::new();
    for Present { trouble, mut cases, .. } in troubles.present().await? {
        let Some(alert_type) = trouble.alert_type else { continue };
        let due = Timestamp::now().checked_sub(trouble.alert_delay).unwrap_or_default();
        let is_due = |case: &Case| trouble.alert_delay.is_zero() || case.since <= due;
        let is_new = |case: &Case| sent.get(trouble.name).is_none_or(|mark| case.mark > *mark);
        cases.retain(|case| !case.is_minor && is_due(case) && is_new(case));
        let Some(mark) = cases.last().map(|latest| latest.mark) else { continue };

        let hold = match &cases[..] {
            [Case { payment: Some(id), .. }] if trouble.name == HELD.name => {
                let id = id.clone();
                store.read(move |db| hold_in_words(db, &id)).await?
            }
            _ => None,
        };
        let advice = hold.unwrap_or_else(|| trouble.in_full());
        let headline = trouble.counted(cases.len());
        let text = format!("coinhook: {headline}{}. {advice}{}", names(&cases), pointer(&cases));
        news.push(News { name: trouble.name, mark, alert: Alert { r#type: alert_type, text } });
    }
    Ok(news)
}

/// It names this replica, since others may reach the store.
pub(super) fn store_down(listen: SocketAddr) -> Alert {
    let text = format!(
        "coinhook: {} (host {}, port {}). {}",
        STORE_DOWN.counted(1),
        host_name(),
        listen.port(),
        STORE_DOWN.in_full()
    );
    Alert { r#type: AlertType::StoreDown, text }
}

fn host_name() -> String {
    #[cfg(unix)]
    let name = rustix::system::uname().nodename().to_string_lossy().into_owned();
    #[cfg(not(unix))]
    let name = std::env::var("COMPUTERNAME").unwrap_or_default();
    // With its domain, a chat would make it a link.
    inert(name.split('.').next().unwrap_or_default())
}

fn hold_in_words(db: &mut Db<'_>, id: &str) -> Result<Option<String>> {
    let found = payments::by_external_ids(db, &[id])?;
    Ok(payments::in_full(db, found)?.into_iter().find_map(|listed| {
        let hold = listed.stored.snapshot.hold()?;
        let warning = listed.order.and_then(|mut order| {
            order.paid_by = order.paid_by.as_deref().map(inert);
            paid_already(&order)
        });
        let warning = warning.map(|warning| format!(" {warning}")).unwrap_or_default();
        Some(format!("It is held as `{hold}`. {}{warning}", hold.advice()))
    }))
}

/// Such as " (CP1, CP2), to the handler shop".
fn names(cases: &[Case]) -> String {
    let payments = first_few(cases.iter().filter_map(|case| case.payment.as_deref()));
    let handlers = first_few(cases.iter().filter_map(|case| case.handler.as_deref()));
    let payments = payments.map(|ids| format!(" ({ids})"));
    let handlers = handlers.map(|names| format!(", to the handler {names}"));
    payments.into_iter().chain(handlers).collect()
}

/// The command that shows the payments.
fn pointer(cases: &[Case]) -> String {
    match cases {
        [Case { payment: Some(id), .. }] => format!(" See `coinhook payments {}`.", inert(id)),
        [Case { payment: Some(_), .. }, ..] => " See `coinhook payments --attention`.".into(),
        _ => String::new(),
    }
}

/// The first few distinct names, if there are any.
fn first_few<'a>(names: impl Iterator<Item = &'a str>) -> Option<String> {
    let mut first = Vec::new();
    for name in names.map(inert) {
        if first.contains(&name) {
            continue;
        }
        if first.len() == MAX_NAMED {
            return Some(first.join(", ") + " and more");
        }
        first.push(name);
    }
    (!first.is_empty()).then(|| first.join(", "))
}
