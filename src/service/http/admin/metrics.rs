//! `/metrics`, in the OpenMetrics text format that Prometheus reads.

use std::time::Duration;

use actix_web::{HttpResponse, web::Data};
use jiff::Timestamp;
use prometheus_client::{
    metrics::{
        family::Family,
        gauge::{ConstGauge, Gauge},
    },
    registry::Registry,
};

use super::Admin;
use crate::payment::State;
use crate::service::{
    error::Result,
    operations::{Instance, Overview, Trouble},
    store::troubles::count_troubled_payments,
    telemetry::DROPPED_LOG_LINES,
};

/// A scrape must answer while the store does not.
const TIMEOUT: Duration = Duration::from_secs(3);

pub(super) async fn scrape(admin: Data<Admin>) -> HttpResponse {
    let mut registry = Registry::with_prefix("coinhook");
    let telemetry = &admin.instance.core.telemetry;
    // Each series exists from the start, or `increase()` would miss its first rise.
    for outcome in ["stored", "duplicate", "unreadable", "unavailable"] {
        drop(telemetry.notifications.get_or_create(&[("outcome", outcome)]));
    }
    for cause in ["mismatch", "missing_signature", "other_account", "source", "clock"] {
        drop(telemetry.refusals.get_or_create(&[("cause", cause)]));
    }
    let help = "Authentic notifications that this process has received";
    registry.register("notifications", help, telemetry.notifications.clone());
    let help = "Requests that this process has refused";
    registry.register("refusals", help, telemetry.refusals.clone());
    let help = "Attempts that this process has made";
    registry.register("delivery_attempts", help, telemetry.attempts.clone());
    let help = "Events of this process that no handler takes";
    registry.register("unhandled_events", help, telemetry.unhandled.clone());
    let help = "Lines that this process has dropped, since its log was read too slowly";
    registry.register("dropped_log_lines", help, DROPPED_LOG_LINES.clone());
    let help = "Time from a verified notification to its commit";
    registry.register("commit_seconds", help, telemetry.commit_seconds.clone());

    let reading = tokio::time::timeout(TIMEOUT, register_store(&mut registry, &admin.instance));
    let is_up = matches!(reading.await, Ok(Ok(())));
    let help = "Whether the store answered this scrape";
    registry.register("store_up", help, ConstGauge::new(i64::from(is_up)));

    let mut text = String::new();
    match prometheus_client::encoding::text::encode(&mut text, &registry) {
        Ok(()) => HttpResponse::Ok()
            .content_type("application/openmetrics-text; version=1.0.0; charset=utf-8")
            .body(text),
        Err(_) => HttpResponse::InternalServerError().finish(),
    }
}

/// These metrics are the same on every replica. If any reading fails, none is registered.
async fn register_store(registry: &mut Registry, instance: &Instance) -> Result<()> {
    let troubled = instance.store.read(count_troubled_payments).await?;
    let unindexed = instance.store.count_unindexed().await?;
    let Overview { counts, reconciliation, .. } = instance.overview().await?;
    let present = instance.troubles().await?;

    let payments = Family::<_, Gauge>::default();
    for state in State::ALL {
        let count = counts.by_state.get(state).copied().unwrap_or(0);
        payments.get_or_create(&[("state", state.as_str())]).set(count);
    }
    registry.register("payments", "Payments in the store", payments);

    let deliveries = Family::<_, Gauge>::default();
    for (handler, backlog) in &counts.by_handler {
        let labels = |state: &str| [("handler", handler.clone()), ("state", state.to_owned())];
        deliveries.get_or_create(&labels("waiting")).set(backlog.waiting);
        deliveries.get_or_create(&labels("delivered")).set(backlog.delivered);
        deliveries.get_or_create(&labels("dead")).set(backlog.dead);
    }
    registry.register("deliveries", "Deliveries in the store", deliveries);

    let troubles = Family::<_, Gauge>::default();
    for trouble in Trouble::ALL {
        let found = present.iter().find(|present| present.trouble == *trouble);
        let cases = found.map_or(0, |present| present.cases.len() as i64);
        troubles.get_or_create(&[("trouble", trouble.as_str())]).set(cases);
    }
    registry.register("troubles", "What needs a person, as on the overview", troubles);

    let mut gauge = |name, help, value: i64| registry.register(name, help, ConstGauge::new(value));
    let seconds = |time: Option<Timestamp>| time.map_or(0, Timestamp::as_second);
    let age = |since| Timestamp::now().duration_since(since).as_secs();
    gauge("payments_needing_attention", "Payments that `payments --attention` lists", troubled);
    gauge("unindexed_notifications", "Notifications that the search index is behind", unindexed);
    let help = "Age of the oldest waiting delivery";
    gauge("oldest_waiting_delivery_seconds", help, counts.oldest_waiting.map_or(0, age));
    let help = "Stored notifications that cannot be read";
    gauge("unreadable_notifications", help, counts.status.unreadable);
    let help = "When the last notification was stored; 0 if never";
    gauge("last_notification_timestamp_seconds", help, seconds(counts.last_notification));
    let help = "When a reconciliation last ran without a problem; 0 if never";
    gauge("last_reconciliation_timestamp_seconds", help, seconds(reconciliation.last_success));
    Ok(())
}
