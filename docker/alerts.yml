# Prometheus alert rules. Scrape /metrics on each replica's admin listener, under the job name
# "coinhook", with a token of the role "viewer" as its bearer token.
groups:
  - name: coinhook
    rules:
      - alert: CoinhookDown
        expr: up{job="coinhook"} == 0 or coinhook_store_up == 0
        for: 2m
        annotations:
          summary: The service or its store is down. CoinPayments gives up after ten tries.
      - alert: CoinhookCannotStore
        expr: sum(increase(coinhook_notifications_total{outcome="unavailable"}[10m])) > 0
        annotations:
          summary: Notifications are answered 503. Check the disk and the database.
      - alert: CoinhookDeadDeliveries
        expr: max by (handler) (coinhook_deliveries{state="dead"}) > 0
        annotations:
          summary: A handler never took some events. Mend it, then run `coinhook retry --state dead`.
      - alert: CoinhookDeliveryIsLate
        expr: max(coinhook_oldest_waiting_delivery_seconds) > 900
        annotations:
          summary: An event has waited for its handler for 15 minutes.
      - alert: CoinhookRefusals
        expr: sum by (cause) (increase(coinhook_refusals_total{cause!="method"}[30m])) > 2
        annotations:
          summary: Requests are being refused. The console names the likely cause.
      - alert: CoinhookIsQuiet
        # Set this above your longest usual gap between payments.
        expr: time() - max(coinhook_last_notification_timestamp_seconds > 0) > 86400
        annotations:
          summary: No notification for a day. Run `coinhook doctor --url`.
      - alert: CoinhookNeedsAnOperator
        expr: max(coinhook_payments_needing_attention) > 0 or max(coinhook_unreadable_notifications) > 0
        for: 15m
        annotations:
          summary: A payment needs a person, or a notification cannot be read. See the console's overview.
