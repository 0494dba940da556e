//! `/metrics`, in the OpenMetrics text format that Prometheus reads.

use std::time::Duration;

use actix_web::{HttpResponse, web::Data};
use jiff::Timestamp;
use prometheus_client::{
    metrics::{family::Family, gauge::Gauge},
    registry::Registry,
};

use super::Admin;
use crate::payment::State;
use crate::service::{
    operations::{Overview, Present, Trouble},
    store::troubles::count_troubled_payments,
    telemetry::DROPPED_LOG_LINES,
};

/// A scrape must answer while the store does not.
const TIMEOUT: Duration = Duration::from_secs(3);

pub(super) async fn scrape(admin: Data<Admin>) -> HttpResponse {
    let mut registry = Registry::with_prefix("coinhook");
    let telemetry = &admin.instance.telemetry;
    // Each series exists from the start, or `increase()` would miss its first rise.
    for outcome in ["stored", "duplicate", "unreadable", "unavailable"] {
        drop(telemetry.notifications.get_or_create(&[("outcome", outcome)]));
    }
    for cause in ["mismatch", "missing_signature", "other_account", "source", "clock"] {
        drop(telemetry.refusals.get_or_create(&[("cause", cause)]));
    }
    registry.register(
        "notifications",
        "Authentic notifications that this process has received",
        telemetry.notifications.clone(),
    );
    registry.register(
        "refusals",
        "Requests that this process has refused",
        telemetry.refusals.clone(),
    );
    registry.register(
        "delivery_attempts",
        "Attempts that this process has made",
        telemetry.attempts.clone(),
    );
    registry.register(
        "unhandled_events",
        "Events of this process that no handler takes",
        telemetry.unhandled.clone(),
    );
    registry.register(
        "dropped_log_lines",
        "Lines that this process has dropped, since its log was read too slowly",
        DROPPED_LOG_LINES.clone(),
    );
    registry.register(
        "commit_seconds",
        "Time from a verified notification to its commit",
        telemetry.commit_seconds.clone(),
    );

    let reading = async {
        let instance = &admin.instance;
        let troubled = instance.store.read(count_troubled_payments).await?;
        let unindexed = instance.store.count_unindexed().await?;
        let overview = instance.overview().await?;
        Ok::<_, crate::service::error::Error>((
            overview,
            instance.troubles.present().await?,
            troubled,
            unindexed,
        ))
    };
    let stored = tokio::time::timeout(TIMEOUT, reading).await.ok().and_then(Result::ok);
    let is_up = stored.is_some().into();
    gauge(&mut registry, "store_up", "Whether the store answered this scrape", is_up);
    if let Some((overview, troubles, troubled_payments, unindexed)) = stored {
        let help = "Notifications that the search index is behind";
        gauge(&mut registry, "unindexed_notifications", help, unindexed);
        register_store(&mut registry, &overview);
        register_troubles(&mut registry, &troubles, troubled_payments);
    }

    let mut text = String::new();
    match prometheus_client::encoding::text::encode(&mut text, &registry) {
        Ok(()) => HttpResponse::Ok()
            .content_type("application/openmetrics-text; version=1.0.0; charset=utf-8")
            .body(text),
        Err(_) => HttpResponse::InternalServerError().finish(),
    }
}

/// These are the same on every replica.
fn register_store(registry: &mut Registry, Overview { counts, reconciliation, .. }: &Overview) {
    let payments = Family::<_, Gauge>::default();
    for state in State::ALL {
        payments
            .get_or_create(&[("state", state.as_str())])
            .set(counts.by_state.get(state).copied().unwrap_or(0));
    }
    registry.register("payments", "Payments in the store", payments);

    let deliveries = Family::<_, Gauge>::default();
    for (handler, backlog) in &counts.by_handler {
        for (state, count) in
            [("waiting", backlog.waiting), ("delivered", backlog.delivered), ("dead", backlog.dead)]
        {
            deliveries
                .get_or_create(&[("handler", handler.clone()), ("state", state.to_owned())])
                .set(count);
        }
    }
    registry.register("deliveries", "Deliveries in the store", deliveries);

    let seconds = |time: Option<Timestamp>| time.map_or(0, Timestamp::as_second);
    let waited =
        counts.oldest_waiting.map_or(0, |since| Timestamp::now().duration_since(since).as_secs());
    gauge(
        registry,
        "oldest_waiting_delivery_seconds",
        "Age of the oldest waiting delivery",
        waited,
    );
    gauge(
        registry,
        "unreadable_notifications",
        "Stored notifications that cannot be read",
        counts.status.unreadable,
    );
    gauge(
        registry,
        "last_notification_timestamp_seconds",
        "When the last notification was stored; 0 if never",
        seconds(counts.last_notification),
    );
    gauge(
        registry,
        "last_reconciliation_timestamp_seconds",
        "When a reconciliation last ran without a problem; 0 if never",
        seconds(reconciliation.last_success),
    );
}

fn register_troubles(registry: &mut Registry, present: &[Present], payments: i64) {
    let troubles = Family::<_, Gauge>::default();
    for trouble in Trouble::ALL {
        let found = present.iter().find(|present| present.trouble == *trouble);
        let cases = found.map_or(0, |present| present.cases.len() as i64);
        troubles.get_or_create(&[("trouble", trouble.as_str())]).set(cases);
    }
    registry.register("troubles", "What needs a person, as on the overview", troubles);
    let help = "Payments that `payments --attention` lists";
    gauge(registry, "payments_needing_attention", help, payments);
}

fn gauge(registry: &mut Registry, name: &str, help: &str, value: i64) {
    registry.register(name, help, prometheus_client::metrics::gauge::ConstGauge::new(value));
}
