//! One function for each route. The doc comments are the OpenAPI document's text.

use actix_web::{
    Resource,
    http::{Method, StatusCode},
    web::{self, Json, Path},
};
use serde::Deserialize;
use utoipa::OpenApi;

use super::{Body, Query};
use crate::payment::{Event, Order, Payment};
use crate::service::{
    balances::{NewAddress, NewWithdrawal, Withdrawal},
    error::Error,
    http::admin::{
        OfKind,
        auth::{Access, check_role},
        problem::Problem,
    },
    operations::{
        AddressQuery, Close, Closed, Count, DeliveryQuery, Discard, DryRun, Fail, History,
        ListedPayment, NotificationView, OrderQuery, Page, PageQuery, PaymentQuery, Reconcile,
        Release, Replay, Resume, Retry, Sent, Totals, WithdrawalQuery,
    },
    orders::{Checkout, Coin, CoinQuery, NewCheckout, OrderStatus, Registered},
    reconcile::Findings,
    store::{Address, counts::Status, deliveries::Listed as Delivery, refusals::StoredRefusal},
};

/// Lists each route once, for the router and the document alike.
macro_rules! routes {
    ($($path:literal: $($method:ident $handler:ident),+;)+) => {
        #[derive(OpenApi)]
        #[openapi(
            info(title = "coinhook admin API", version = "1", description = "Served on the admin listener only."),
            paths($($($handler),+),+),
            components(schemas(Problem)),
            security(("token" = [])),
        )]
        pub(super) struct Document;

        pub(super) fn resources() -> Vec<Resource> {
            vec![$(web::resource(concat!("/v1", $path))$(.route(web::$method().to($handler)))+),+]
        }
    };
}

routes! {
    "/status": get status;
    "/orders": post register_order, get list_orders;
    "/orders/{reference:.+}/cancel": post cancel_order;
    "/orders/{reference:.+}": get get_order;
    "/coins": get list_coins;
    "/checkouts": post create_checkout;
    "/addresses": post get_address, get list_addresses;
    "/withdrawals": post withdraw, get list_withdrawals;
    "/withdrawals/{reference:.+}/fail": post fail_withdrawal;
    "/withdrawals/{reference:.+}/sent": post identify_withdrawal;
    "/withdrawals/{reference:.+}": get get_withdrawal;
    "/payments": get list_payments;
    "/payments/{id}": get get_payment;
    "/payments/{id}/release": post release_payment;
    "/payments/{id}/close": post close_payment;
    "/restored/release": post release_restored;
    "/totals": get totals;
    "/events": get list_events;
    "/events/replay": post replay_events;
    "/events/{id}/replay": post replay_event;
    "/deliveries": get list_deliveries;
    "/deliveries/retry": post retry_deliveries;
    "/deliveries/{id}/retry": post retry_delivery;
    "/deliveries/discard": post discard_deliveries;
    "/deliveries/{id}/discard": post discard_delivery;
    "/reconcile": post reconcile;
    "/refusals": get list_refusals;
    "/refusals/recheck": post recheck_refusals;
    "/unreadable": get list_unreadable;
    "/unreadable/reread": post reread_unreadable;
}

type Reply<T> = Result<Json<T>, Problem>;
type Made<T> = Result<(Json<T>, StatusCode), Problem>;

fn made<T>(registered: Registered, body: T) -> Made<T> {
    let status = if registered == Registered::New { StatusCode::CREATED } else { StatusCode::OK };
    Ok((Json(body), status))
}

/// Count what the store holds
#[utoipa::path(get, path = "/api/v1/status", responses((status = 200, body = Status)))]
async fn status(access: Access) -> Reply<Status> {
    Ok(Json(access.instance.overview().await?.counts.status))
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
async fn register_order(access: Access, Body(order): Body<Order>) -> Made<Order> {
    made(access.instance.core.register_order(order.clone()).await?, order)
}

/// List orders, newest first
#[utoipa::path(get, path = "/api/v1/orders", params(OrderQuery), responses((status = 200, body = Page<OrderStatus>)))]
async fn list_orders(access: Access, query: Query<OrderQuery>) -> Reply<Page<OrderStatus>> {
    Ok(Json(access.instance.list_orders(&query).await?))
}

/// Read an order with its progress, checkouts and payments
///
/// Percent-encode the reference, also any `/` in it.
#[utoipa::path(get, path = "/api/v1/orders/{reference}", params(("reference" = String, Path)),
    responses((status = 200, body = OrderStatus)))]
async fn get_order(access: Access, reference: Path<String>) -> Reply<OrderStatus> {
    Ok(Json(access.instance.core.order(&reference).await?))
}

/// Cancel an order
///
/// A payment that would complete it is then held, and its invoices that have no funds are cancelled.
/// It is safe to repeat. A paid order is answered 409.
#[utoipa::path(post, path = "/api/v1/orders/{reference}/cancel", params(("reference" = String, Path)),
    responses((status = 200, body = OrderStatus)))]
async fn cancel_order(
    access: Access,
    reference: Path<String>,
    _: Body<Nothing>,
) -> Reply<OrderStatus> {
    Ok(Json(access.instance.core.cancel_order(&reference, access.actor).await?))
}

/// A body that must be empty: ignoring `dry_run` would do for real what the caller meant to try.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Nothing {}

/// List the coins that buyers can pay in, with their rates
///
/// These are the coins that the account accepts and that are online, all on one page. CoinPayments
/// is asked at most once a minute. If it has given no rates in the last 10 minutes, the answer is 503.
#[utoipa::path(get, path = "/api/v1/coins", params(CoinQuery), responses((status = 200, body = Page<Coin>)))]
async fn list_coins(access: Access, query: Query<CoinQuery>) -> Reply<Page<Coin>> {
    let items = access.instance.coins.list(&access.instance.core, &query).await?;
    Ok(Json(Page { items, next: None }))
}

/// Create a checkout
///
/// Creates the payment at CoinPayments, and registers an order that only its checkouts can
/// complete. It is safe to repeat, also after a 502. In another coin, or once the last payment has
/// expired or failed, it makes another payment for the same order. Another price, an order that
/// is no longer open, or one whose buyer has paid in full with another payment, is answered 409.
/// Terms that CoinPayments refuses are answered 422 with its reason; do not repeat those.
#[utoipa::path(post, path = "/api/v1/checkouts", request_body = NewCheckout, responses(
    (status = 201, body = Checkout, description = "The checkout is new"),
    (status = 200, body = Checkout, description = "The order's live checkout in this coin"),
))]
async fn create_checkout(access: Access, Body(new): Body<NewCheckout>) -> Made<Checkout> {
    let (registered, checkout) = access.instance.core.checkout(new).await?;
    made(registered, checkout)
}

/// Get a customer's address
///
/// It is made at the first call, and is the customer's for good. With `address`, one that the
/// customer has from before is registered, or answered 409 if it is another's. It is safe to repeat.
/// A coin that CoinPayments refuses is answered 422 with its reason.
#[utoipa::path(post, path = "/api/v1/addresses", request_body = NewAddress, responses(
    (status = 201, body = Address, description = "The address is new"),
    (status = 200, body = Address, description = "The customer has it already")))]
async fn get_address(access: Access, Body(new): Body<NewAddress>) -> Made<Address> {
    let (registered, address) = access.instance.balances.address(new).await?;
    made(registered, address)
}

/// List and search customers' addresses, newest first
#[utoipa::path(get, path = "/api/v1/addresses", params(AddressQuery), responses((status = 200, body = Page<Address>)))]
async fn list_addresses(access: Access, query: Query<AddressQuery>) -> Reply<Page<Address>> {
    Ok(Json(access.instance.list_addresses(&query).await?))
}

/// Send coins, at most once for the reference
///
/// It takes a `payer` token. Repeat the call until it is answered 2xx or 400. After a 2xx, the
/// withdrawal ends in `withdrawal.completed` or `withdrawal.failed`. Refund on that event or on a
/// 400, and on nothing else. A 409 means that the reference has other terms.
#[utoipa::path(post, path = "/api/v1/withdrawals", request_body = NewWithdrawal, responses(
    (status = 201, body = Withdrawal, description = "The withdrawal is new"),
    (status = 200, body = Withdrawal, description = "The reference was known, and nothing was sent")))]
async fn withdraw(access: Access, Body(new): Body<NewWithdrawal>) -> Made<Withdrawal> {
    // The guard checks the role by the request's path. This check holds however that is spelt.
    check_role(access.role, &Method::POST, "/api/v1/withdrawals")?;
    let (registered, withdrawal) = access.instance.balances.withdraw(new).await?;
    made(registered, withdrawal)
}

/// List withdrawals, newest first
#[utoipa::path(get, path = "/api/v1/withdrawals", params(WithdrawalQuery), responses((status = 200, body = Page<Withdrawal>)))]
async fn list_withdrawals(
    access: Access,
    query: Query<WithdrawalQuery>,
) -> Reply<Page<Withdrawal>> {
    Ok(Json(access.instance.list_withdrawals(&query).await?))
}

/// Read a withdrawal
///
/// Percent-encode the reference, also any `/` in it.
#[utoipa::path(get, path = "/api/v1/withdrawals/{reference}", params(("reference" = String, Path)),
    responses((status = 200, body = Withdrawal)))]
async fn get_withdrawal(access: Access, reference: Path<String>) -> Reply<Withdrawal> {
    Ok(Json(access.instance.balances.withdrawal(&reference).await?))
}

/// Say that a withdrawal has never gone out
///
/// It is looked up first, and answered 409 if CoinPayments shows it or the call that sends it is
/// still under way. Otherwise it causes `withdrawal.failed`.
#[utoipa::path(post, path = "/api/v1/withdrawals/{reference}/fail", params(("reference" = String, Path)), request_body = Fail,
    responses((status = 200, body = Withdrawal)))]
async fn fail_withdrawal(
    access: Access,
    reference: Path<String>,
    body: Body<Fail>,
) -> Reply<Withdrawal> {
    Ok(Json(access.instance.balances.fail(&reference, &body.note, access.actor).await?))
}

/// Say which of the account's withdrawals a withdrawal is
///
/// It is answered 409 if the account has no withdrawal with that id in that coin, or if either is
/// claimed already. Otherwise the withdrawal ends as that one does.
#[utoipa::path(post, path = "/api/v1/withdrawals/{reference}/sent", params(("reference" = String, Path)), request_body = Sent,
    responses((status = 200, body = Withdrawal)))]
async fn identify_withdrawal(
    access: Access,
    reference: Path<String>,
    Body(Sent { payment_id, note }): Body<Sent>,
) -> Reply<Withdrawal> {
    let balances = &access.instance.balances;
    Ok(Json(balances.identify(&reference, &payment_id, &note, access.actor.clone()).await?))
}

/// List and search payments
///
/// The exact matches of a search come first, and then the rest, each newest first.
#[utoipa::path(get, path = "/api/v1/payments", params(PaymentQuery), responses((status = 200, body = Page<ListedPayment>)))]
async fn list_payments(access: Access, query: Query<PaymentQuery>) -> Reply<Page<ListedPayment>> {
    Ok(Json(access.instance.list_payments(&query).await?.map(ListedPayment::from)))
}

/// Count the payments that match, and add up the completed ones
#[utoipa::path(get, path = "/api/v1/totals", params(PaymentQuery), responses((status = 200, body = Totals)))]
async fn totals(access: Access, query: Query<PaymentQuery>) -> Reply<Totals> {
    Ok(Json(access.instance.totals(&query).await?))
}

/// Read a payment with its history
#[utoipa::path(get, path = "/api/v1/payments/{id}", params(("id" = String, Path), OfKind), responses((status = 200, body = History)))]
async fn get_payment(access: Access, id: Path<String>, of: Query<OfKind>) -> Reply<History> {
    Ok(Json(access.instance.history(&id, of.kind).await?))
}

/// Lift a hold
///
/// The payment completes once, however often this is called. One that is neither held nor completed
/// is answered 409. A wallet's receipt that is an invoice's payout gets no state.
#[utoipa::path(post, path = "/api/v1/payments/{id}/release", params(("id" = String, Path)),
    request_body = Option<Release>, responses((status = 200, body = Payment)))]
async fn release_payment(access: Access, id: Path<String>, body: Body<Release>) -> Reply<Payment> {
    Ok(Json(access.instance.release(&id, &body, access.actor).await?.0))
}

/// End the pause after a restore
///
/// With API keys it first reconciles, and is answered 409 if that fails or finds a paid payment that
/// the store did not know. The usual checks then decide on what is held as `restored`.
#[utoipa::path(post, path = "/api/v1/restored/release", request_body = Option<Resume>, responses((status = 200, body = Count)))]
async fn release_restored(access: Access, body: Body<Resume>) -> Reply<Count> {
    Ok(Json(access.instance.release_restored(&body, access.actor).await?))
}

/// Close a payment
///
/// Says that a person has dealt with it, in any state. Its troubles end, its waiting and dead
/// deliveries are discarded, and a later completion is held. One that the store does not have is
/// looked up at CoinPayments. A withdrawal of coinhook's that has not ended is answered 409.
#[utoipa::path(post, path = "/api/v1/payments/{id}/close", params(("id" = String, Path)),
    request_body = Close, responses((status = 200, body = Closed)))]
async fn close_payment(access: Access, id: Path<String>, body: Body<Close>) -> Reply<Closed> {
    Ok(Json(access.instance.close(&id, &body, access.actor).await?.0))
}

/// Read events from a cursor, oldest first
///
/// Leave `cursor` out to start at the first event. Keep `next` and ask again with it.
/// No event is ever added behind a cursor.
#[utoipa::path(get, path = "/api/v1/events", params(PageQuery), responses((status = 200, body = Page<Event>)))]
async fn list_events(access: Access, query: Query<PageQuery>) -> Reply<Page<Event>> {
    Ok(Json(access.instance.events(&query).await?))
}

/// Send stored events again, under their own ids
///
/// An event goes only to handlers that would take it if it were new, and never after a later state
/// unless that is sent again too. `notes` says what is left out, and what has been erased.
#[utoipa::path(post, path = "/api/v1/events/replay", request_body = Replay, responses((status = 200, body = Count)))]
async fn replay_events(access: Access, body: Body<Replay>) -> Reply<Count> {
    Ok(Json(access.instance.replay(&body).await?))
}

/// Send one stored event again
#[utoipa::path(post, path = "/api/v1/events/{id}/replay", params(("id" = String, Path)),
    request_body = Option<Replay>, responses((status = 200, body = Count)))]
async fn replay_event(access: Access, id: Path<String>, body: Body<Replay>) -> Reply<Count> {
    let replay = Replay { event: Some(id.into_inner()), ..body.0 };
    Ok(Json(access.instance.replay(&replay).await?))
}

/// List deliveries with their attempts, newest first
#[utoipa::path(get, path = "/api/v1/deliveries", params(DeliveryQuery), responses((status = 200, body = Page<Delivery>)))]
async fn list_deliveries(access: Access, query: Query<DeliveryQuery>) -> Reply<Page<Delivery>> {
    Ok(Json(access.instance.list_deliveries(&query).await?))
}

/// Try dead or waiting deliveries now
///
/// With `to`, they go to that handler instead, where it takes their events.
#[utoipa::path(post, path = "/api/v1/deliveries/retry", request_body = Option<Retry>, responses((status = 200, body = Count)))]
async fn retry_deliveries(access: Access, body: Body<Retry>) -> Reply<Count> {
    Ok(Json(access.instance.retry(&body).await?))
}

/// Try one dead or waiting delivery now
#[utoipa::path(post, path = "/api/v1/deliveries/{id}/retry", params(("id" = i64, Path)),
    request_body = Option<Retry>, responses((status = 200, body = Count)))]
async fn retry_delivery(access: Access, id: Path<String>, body: Body<Retry>) -> Reply<Count> {
    let retry = Retry { delivery: Some(number(&id)?), ..body.0 };
    Ok(Json(access.instance.retry(&retry).await?))
}

/// Give up deliveries
///
/// With `payment` or `delivery`, any that is dead or waiting. Otherwise only those that are dead, or
/// whose handler is no longer configured. With only `handler`, it also takes one that this service
/// lacks out of the store's list. The events can still be replayed.
#[utoipa::path(post, path = "/api/v1/deliveries/discard", request_body = Discard, responses((status = 200, body = Count)))]
async fn discard_deliveries(access: Access, body: Body<Discard>) -> Reply<Count> {
    Ok(Json(access.instance.discard(&body, access.actor).await?))
}

/// Give up one dead or waiting delivery
#[utoipa::path(post, path = "/api/v1/deliveries/{id}/discard", params(("id" = i64, Path)),
    request_body = Option<DryRun>, responses((status = 200, body = Count)))]
async fn discard_delivery(access: Access, id: Path<String>, body: Body<DryRun>) -> Reply<Count> {
    let delivery = Some(number(&id)?);
    let discard = Discard { delivery, dry_run: body.dry_run, ..Discard::default() };
    Ok(Json(access.instance.discard(&discard, access.actor).await?))
}

fn number(id: &str) -> Result<i64, Error> {
    id.parse().map_err(|_| Error::NotFound("a delivery's id is a number".into()))
}

/// Ask CoinPayments for what notifications failed to tell
///
/// It is answered 409 while another run is under way.
#[utoipa::path(post, path = "/api/v1/reconcile", request_body = Option<Reconcile>, responses((status = 200, body = Findings)))]
async fn reconcile(access: Access, body: Body<Reconcile>) -> Reply<Findings> {
    Ok(Json(access.instance.reconcile(&body).await?))
}

/// List the latest refused requests, newest first
#[utoipa::path(get, path = "/api/v1/refusals", params(PageQuery), responses((status = 200, body = Page<StoredRefusal>)))]
async fn list_refusals(access: Access, query: Query<PageQuery>) -> Reply<Page<StoredRefusal>> {
    Ok(Json(access.instance.refusals(&query).await?))
}

/// Verify refused requests again, and take in those that pass
#[utoipa::path(post, path = "/api/v1/refusals/recheck", request_body = Option<DryRun>, responses((status = 200, body = Count)))]
async fn recheck_refusals(access: Access, body: Body<DryRun>) -> Reply<Count> {
    Ok(Json(access.instance.recheck(&body).await?))
}

/// List authentic notifications that cannot be read, newest first
#[utoipa::path(get, path = "/api/v1/unreadable", params(PageQuery), responses((status = 200, body = Page<NotificationView>)))]
async fn list_unreadable(access: Access, query: Query<PageQuery>) -> Reply<Page<NotificationView>> {
    Ok(Json(access.instance.unreadable(&query).await?))
}

/// Read unreadable notifications again, as after an upgrade
#[utoipa::path(post, path = "/api/v1/unreadable/reread", request_body = Option<DryRun>, responses((status = 200, body = Count)))]
async fn reread_unreadable(access: Access, body: Body<DryRun>) -> Reply<Count> {
    Ok(Json(access.instance.reread(&body).await?))
}
