//! The text of an alert for each trouble that has new cases.

use std::net::SocketAddr;

use jiff::Timestamp;

use crate::service::{
    alerts::{Alert, AlertType, inert},
    operations::{
        Instance, Present,
        payments::history::paid_already,
        troubles::{Alerting, Trouble},
    },
    store::{
        Db, Result, payments,
        state::values::Marks,
        troubles::{Case, LASTING},
    },
};

const MAX_NAMED: usize = 3;

pub(super) struct News {
    pub trouble: Trouble,
    /// The mark of the latest case in the alert.
    pub mark: i64,
    pub alert: Alert,
}

/// One alert for each trouble that has cases beyond the marks in `sent`.
pub(super) async fn since(instance: &Instance, sent: &Marks) -> Result<Vec<News>> {
    let mut news = Vec::new();
    for Present { trouble, mut cases, detail } in instance.troubles().await? {
        let (alert_type, must_last) = match trouble.row().alerting {
            Alerting::AtOnce(alert_type) => (alert_type, false),
            Alerting::IfItLasts(alert_type) => (alert_type, true),
            Alerting::Never => continue,
        };
        let long_ago = Timestamp::now().checked_sub(LASTING).unwrap_or_default();
        let is_due = |case: &Case| !must_last || case.since <= long_ago;
        let is_new = |case: &Case| sent.get(trouble.as_str()).is_none_or(|mark| case.mark > *mark);
        cases.retain(|case| !case.is_minor && is_due(case) && is_new(case));
        let Some(mark) = cases.last().map(|latest| latest.mark) else { continue };

        let hold = match &cases[..] {
            [Case { payment: Some(id), .. }] if trouble == Trouble::Held => {
                let id = id.clone();
                instance.store.read(move |db| hold_in_words(db, &id)).await?
            }
            _ => None,
        };
        let mut advice = hold.unwrap_or_else(|| trouble.in_full());
        if let Some(coins) = detail.filter(|_| trouble.has_safe_detail()) {
            advice = format!("{coins} {advice}");
        }
        let headline = trouble.counted(cases.len());
        let text = format!("coinhook: {headline}{}. {advice}{}", names(&cases), pointer(&cases));
        news.push(News { trouble, mark, alert: Alert { r#type: alert_type, text } });
    }
    Ok(news)
}

/// The alert names this replica, since other replicas may still reach the store.
pub(super) fn store_down(listen: SocketAddr) -> Alert {
    let host = gethostname::gethostname();
    // A chat would turn a name with its domain into a link.
    let host = inert(host.to_string_lossy().split('.').next().unwrap_or_default());
    let headline = Trouble::StoreDown.counted(1);
    let advice = Trouble::StoreDown.in_full();
    let text = format!("coinhook: {headline} (host {host}, port {}). {advice}", listen.port());
    Alert { r#type: AlertType::StoreDown, text }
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
