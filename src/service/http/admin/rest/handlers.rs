//! One function for each route. The doc comments are the OpenAPI document's text.

use actix_web::{
    http::StatusCode,
    web::{Data, Json, Path},
};
use serde::Deserialize;
use utoipa::IntoParams;

use super::input::{Body, Query};
use crate::payment::{Event, Kind, Order, Payment};
use crate::service::{
    error::Error,
    http::admin::{Admin, auth::Access, problem::Problem},
    operations::{
        Close, Count, DeliveryQuery, Discard, DryRun, EventQuery, History, ListedPayment,
        NotificationView, OrderQuery, Page, PageQuery, PaymentQuery, Reconcile, RefusalView,
        Release, Replay, Resume, Retry, Totals,
    },
    orders::{Checkout, NewCheckout, OrderStatus, Registered},
    reconcile::Findings,
    store::{counts::Status, deliveries::Listed as Delivery},
};

pub(super) type JsonResult<T> = Result<Json<T>, Problem>;
pub(super) type Made<T> = Result<(Json<T>, StatusCode), Problem>;

pub(super) fn made<T>(registered: Registered, body: T) -> Made<T> {
    Ok((
        Json(body),
        if registered == Registered::New { StatusCode::CREATED } else { StatusCode::OK },
    ))
}

/// Count what the store holds
#[utoipa::path(get, path = "/api/v1/status", responses((status = 200, body = Status)))]
pub(super) async fn status(admin: Data<Admin>) -> JsonResult<Status> {
    Ok(Json(admin.instance.overview().await?.counts.status))
}

/// Register an order
///
/// A payment with this reference completes only if it matches. Payments that were held for lack of
/// the order are checked again. A different order under the same reference is answered 409, and so
/// is a `payment_id` that belongs to another order.
#[utoipa::path(post, path = "/api/v1/orders", request_body = Order, responses(
    (status = 201, body = Order, description = "The order is new"),
    (status = 200, body = Order, description = "The same order was there already"),
))]
pub(super) async fn register_order(admin: Data<Admin>, Body(order): Body<Order>) -> Made<Order> {
    made(admin.instance.orders.register(order.clone()).await?, order)
}

/// List orders, newest first
#[utoipa::path(get, path = "/api/v1/orders", params(OrderQuery), responses((status = 200, body = Page<OrderStatus>)))]
pub(super) async fn list_orders(
    admin: Data<Admin>,
    Query(query): Query<OrderQuery>,
) -> JsonResult<Page<OrderStatus>> {
    Ok(Json(query.run(&admin.instance.orders).await?))
}

/// Read an order with its payments
///
/// Percent-encode the reference, also any `/` in it.
#[utoipa::path(get, path = "/api/v1/orders/{reference}", params(("reference" = String, Path)),
    responses((status = 200, body = OrderStatus)))]
pub(super) async fn get_order(
    admin: Data<Admin>,
    reference: Path<String>,
) -> JsonResult<OrderStatus> {
    Ok(Json(admin.instance.orders.get(&reference).await?))
}

/// Cancel an order
///
/// A payment that would complete it is then held, and its invoices that have no funds are cancelled.
/// It is safe to repeat. A paid order is answered 409.
#[utoipa::path(post, path = "/api/v1/orders/{reference}/cancel", params(("reference" = String, Path)),
    responses((status = 200, body = OrderStatus)))]
pub(super) async fn cancel_order(
    admin: Data<Admin>,
    access: Access,
    reference: Path<String>,
    _: Body<Nothing>,
) -> JsonResult<OrderStatus> {
    Ok(Json(admin.instance.orders.cancel(&reference, access.actor).await?))
}

/// A body that must be empty: ignoring `dry_run` would do for real what the caller meant to try.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Nothing {}

/// Create a checkout
///
/// Creates the payment at CoinPayments, and registers an order that only its checkouts can
/// complete. It is safe to repeat, also after a 502. In another coin, or once the last payment has
/// expired or failed, it makes another payment for the same order. Another price, an order that
/// is no longer open, or one whose buyer has paid in full with another payment, is answered 409.
#[utoipa::path(post, path = "/api/v1/checkouts", request_body = NewCheckout, responses(
    (status = 201, body = Checkout, description = "The checkout is new"),
    (status = 200, body = Checkout, description = "The order's live checkout in this coin"),
))]
pub(super) async fn create_checkout(
    admin: Data<Admin>,
    Body(new): Body<NewCheckout>,
) -> Made<Checkout> {
    let (registered, checkout) = admin.instance.orders.checkout(new).await?;
    made(registered, checkout)
}

/// List and search payments
///
/// The exact matches of a search come first, and then the rest, each newest first.
#[utoipa::path(get, path = "/api/v1/payments", params(PaymentQuery), responses((status = 200, body = Page<ListedPayment>)))]
pub(super) async fn list_payments(
    admin: Data<Admin>,
    Query(query): Query<PaymentQuery>,
) -> JsonResult<Page<ListedPayment>> {
    Ok(Json(admin.instance.payments.list(&query).await?.map(|listed| ListedPayment::from(&listed))))
}

/// Count the payments that match, and add up the completed ones
#[utoipa::path(get, path = "/api/v1/totals", params(PaymentQuery), responses((status = 200, body = Totals)))]
pub(super) async fn totals(
    admin: Data<Admin>,
    Query(query): Query<PaymentQuery>,
) -> JsonResult<Totals> {
    Ok(Json(admin.instance.payments.totals(&query).await?))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(in crate::service::http::admin) struct OfKind {
    /// Needed only if payments of two kinds have this id.
    pub kind: Option<Kind>,
}

/// Read a payment with its history
#[utoipa::path(get, path = "/api/v1/payments/{id}", params(("id" = String, Path), OfKind), responses((status = 200, body = History)))]
pub(super) async fn get_payment(
    admin: Data<Admin>,
    id: Path<String>,
    Query(of): Query<OfKind>,
) -> JsonResult<History> {
    Ok(Json(admin.instance.payments.history(&id, of.kind).await?))
}

/// Lift a hold
///
/// The payment completes once, however often this is called. One that is neither held nor completed
/// is answered 409. A wallet's receipt that is an invoice's payout gets no state.
#[utoipa::path(post, path = "/api/v1/payments/{id}/release", params(("id" = String, Path)),
    request_body = Option<Release>, responses((status = 200, body = Payment)))]
pub(super) async fn release_payment(
    admin: Data<Admin>,
    access: Access,
    id: Path<String>,
    Body(release): Body<Release>,
) -> JsonResult<Payment> {
    Ok(Json(admin.instance.actions.release(&id, &release, access.actor).await?.0))
}

/// End the pause after a restore
///
/// With API keys it first reconciles, and is answered 409 if that fails or finds a paid payment that
/// the store did not know. The usual checks then decide on what is held as `restored`.
#[utoipa::path(post, path = "/api/v1/restored/release", request_body = Option<Resume>, responses((status = 200, body = Count)))]
pub(super) async fn release_restored(
    admin: Data<Admin>,
    access: Access,
    Body(request): Body<Resume>,
) -> JsonResult<Count> {
    Ok(Json(admin.instance.actions.release_restored(&request, access.actor).await?))
}

/// Close a payment
///
/// It needs no more attention, and only a release can still complete it. One that the store does
/// not have is looked up at CoinPayments. A completed payment is answered 409, unless it has a
/// trouble of its own.
#[utoipa::path(post, path = "/api/v1/payments/{id}/close", params(("id" = String, Path)),
    request_body = Close, responses((status = 200, body = Payment)))]
pub(super) async fn close_payment(
    admin: Data<Admin>,
    access: Access,
    id: Path<String>,
    Body(close): Body<Close>,
) -> JsonResult<Payment> {
    Ok(Json(admin.instance.actions.close(&id, &close, access.actor).await?))
}

/// Read events from a cursor, oldest first
///
/// Keep `next` and ask again with it. No event is ever added behind a cursor.
#[utoipa::path(get, path = "/api/v1/events", params(EventQuery), responses((status = 200, body = Page<Event>)))]
pub(super) async fn list_events(
    admin: Data<Admin>,
    Query(query): Query<EventQuery>,
) -> JsonResult<Page<Event>> {
    Ok(Json(admin.instance.deliveries.events(&query).await?))
}

/// Send stored events again, under their own ids
///
/// An event goes only to handlers that would take it if it were new, and never after a later state
/// unless that is sent again too. `notes` says what is left out, and what has been erased.
#[utoipa::path(post, path = "/api/v1/events/replay", request_body = Replay, responses((status = 200, body = Count)))]
pub(super) async fn replay_events(
    admin: Data<Admin>,
    Body(replay): Body<Replay>,
) -> JsonResult<Count> {
    Ok(Json(admin.instance.deliveries.replay(&replay).await?))
}

/// Send one stored event again
#[utoipa::path(post, path = "/api/v1/events/{id}/replay", params(("id" = String, Path)),
    request_body = Option<Replay>, responses((status = 200, body = Count)))]
pub(super) async fn replay_event(
    admin: Data<Admin>,
    id: Path<String>,
    Body(replay): Body<Replay>,
) -> JsonResult<Count> {
    Ok(Json(
        admin
            .instance
            .deliveries
            .replay(&Replay { event: Some(id.into_inner()), ..replay })
            .await?,
    ))
}

/// List deliveries with their attempts, newest first
#[utoipa::path(get, path = "/api/v1/deliveries", params(DeliveryQuery), responses((status = 200, body = Page<Delivery>)))]
pub(super) async fn list_deliveries(
    admin: Data<Admin>,
    Query(query): Query<DeliveryQuery>,
) -> JsonResult<Page<Delivery>> {
    Ok(Json(admin.instance.deliveries.list(&query).await?))
}

/// Try dead or waiting deliveries now
///
/// With `to`, they go to that handler instead, where it takes their events.
#[utoipa::path(post, path = "/api/v1/deliveries/retry", request_body = Option<Retry>, responses((status = 200, body = Count)))]
pub(super) async fn retry_deliveries(
    admin: Data<Admin>,
    Body(retry): Body<Retry>,
) -> JsonResult<Count> {
    Ok(Json(admin.instance.deliveries.retry(&retry).await?))
}

/// Try one dead or waiting delivery now
#[utoipa::path(post, path = "/api/v1/deliveries/{id}/retry", params(("id" = i64, Path)),
    request_body = Option<Retry>, responses((status = 200, body = Count)))]
pub(super) async fn retry_delivery(
    admin: Data<Admin>,
    id: Path<String>,
    Body(retry): Body<Retry>,
) -> JsonResult<Count> {
    Ok(Json(
        admin.instance.deliveries.retry(&Retry { delivery: Some(number(&id)?), ..retry }).await?,
    ))
}

/// Give up deliveries
///
/// With `payment` or `delivery`, any that is dead or waiting. Otherwise only those that are dead, or
/// whose handler is no longer configured. With only `handler`, it also takes one that this service
/// lacks out of the store's list. The events can still be replayed.
#[utoipa::path(post, path = "/api/v1/deliveries/discard", request_body = Discard, responses((status = 200, body = Count)))]
pub(super) async fn discard_deliveries(
    admin: Data<Admin>,
    access: Access,
    Body(discard): Body<Discard>,
) -> JsonResult<Count> {
    Ok(Json(admin.instance.deliveries.discard(&discard, access.actor).await?))
}

/// Give up one dead or waiting delivery
#[utoipa::path(post, path = "/api/v1/deliveries/{id}/discard", params(("id" = i64, Path)),
    request_body = Option<DryRun>, responses((status = 200, body = Count)))]
pub(super) async fn discard_delivery(
    admin: Data<Admin>,
    access: Access,
    id: Path<String>,
    Body(DryRun { dry_run }): Body<DryRun>,
) -> JsonResult<Count> {
    let discard = Discard { delivery: Some(number(&id)?), dry_run, ..Discard::default() };
    Ok(Json(admin.instance.deliveries.discard(&discard, access.actor).await?))
}

fn number(id: &str) -> Result<i64, Error> {
    id.parse().map_err(|_| Error::NotFound("a delivery's id is a number".into()))
}

/// Ask CoinPayments for what notifications failed to tell
///
/// It is answered 409 while another run is under way.
#[utoipa::path(post, path = "/api/v1/reconcile", request_body = Option<Reconcile>, responses((status = 200, body = Findings)))]
pub(super) async fn reconcile(
    admin: Data<Admin>,
    Body(request): Body<Reconcile>,
) -> JsonResult<Findings> {
    Ok(Json(admin.instance.actions.reconcile(&request).await?))
}

/// List the latest refused requests, newest first
#[utoipa::path(get, path = "/api/v1/refusals", params(PageQuery), responses((status = 200, body = Page<RefusalView>)))]
pub(super) async fn list_refusals(
    admin: Data<Admin>,
    Query(query): Query<PageQuery>,
) -> JsonResult<Page<RefusalView>> {
    Ok(Json(admin.instance.requests.refusals(&query).await?))
}

/// Verify refused requests again, and take in those that pass
#[utoipa::path(post, path = "/api/v1/refusals/recheck", request_body = Option<DryRun>, responses((status = 200, body = Count)))]
pub(super) async fn recheck_refusals(
    admin: Data<Admin>,
    Body(request): Body<DryRun>,
) -> JsonResult<Count> {
    Ok(Json(admin.instance.requests.recheck(&request).await?))
}

/// List authentic notifications that cannot be read, newest first
#[utoipa::path(get, path = "/api/v1/unreadable", params(PageQuery), responses((status = 200, body = Page<NotificationView>)))]
pub(super) async fn list_unreadable(
    admin: Data<Admin>,
    Query(query): Query<PageQuery>,
) -> JsonResult<Page<NotificationView>> {
    Ok(Json(admin.instance.requests.unreadable(&query).await?))
}

/// Read unreadable notifications again, as after an upgrade
#[utoipa::path(post, path = "/api/v1/unreadable/reread", request_body = Option<DryRun>, responses((status = 200, body = Count)))]
pub(super) async fn reread_unreadable(
    admin: Data<Admin>,
    Body(request): Body<DryRun>,
) -> JsonResult<Count> {
    Ok(Json(admin.instance.requests.reread(&request).await?))
}
