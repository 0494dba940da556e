//! The routes for addresses and withdrawals. The doc comments are the OpenAPI document's text.

use actix_web::{
    http::Method,
    web::{Data, Json, Path},
};

use super::{
    handlers::{JsonResult, Made, made},
    input::{Body, Query},
};
use crate::service::{
    balances::{NewAddress, NewWithdrawal, Withdrawal},
    http::admin::{Admin, auth::Access, roles::check_role},
    operations::{Fail, Page, WithdrawalQuery},
    store::Address,
};

/// Get a customer's address
///
/// It is made at the first call, and is the customer's for good. It is safe to repeat.
#[utoipa::path(post, path = "/api/v1/addresses", request_body = NewAddress, responses(
    (status = 201, body = Address, description = "The address is new"),
    (status = 200, body = Address, description = "The customer has it already")))]
pub(super) async fn get_address(admin: Data<Admin>, Body(new): Body<NewAddress>) -> Made<Address> {
    let (registered, address) = admin.instance.balances.address(new).await?;
    made(registered, address)
}

/// Send coins, at most once for the reference
///
/// It takes a `payer` token. Repeat the call until it is answered 2xx or 4xx. After a 2xx, the
/// withdrawal ends in `withdrawal.completed` or `withdrawal.failed`. Other terms for a known
/// reference, a coin without a limit, a sum past it and a platform without keys are answered 409,
/// and nothing is stored.
#[utoipa::path(post, path = "/api/v1/withdrawals", request_body = NewWithdrawal, responses(
    (status = 201, body = Withdrawal, description = "The withdrawal is new"),
    (status = 200, body = Withdrawal, description = "The reference was known, and nothing was sent")))]
pub(super) async fn withdraw(
    admin: Data<Admin>,
    access: Access,
    Body(new): Body<NewWithdrawal>,
) -> Made<Withdrawal> {
    // The guard goes by the path. Money must not depend on how that is spelt.
    check_role(access.role, &Method::POST, "/api/v1/withdrawals")?;
    let (registered, withdrawal) = admin.instance.balances.withdraw(new).await?;
    made(registered, withdrawal)
}

/// List withdrawals, newest first
#[utoipa::path(get, path = "/api/v1/withdrawals", params(WithdrawalQuery), responses((status = 200, body = Page<Withdrawal>)))]
pub(super) async fn list_withdrawals(
    admin: Data<Admin>,
    Query(query): Query<WithdrawalQuery>,
) -> JsonResult<Page<Withdrawal>> {
    Ok(Json(query.run(&admin.instance.balances).await?))
}

/// Read a withdrawal
///
/// Percent-encode the reference, also any `/` in it.
#[utoipa::path(get, path = "/api/v1/withdrawals/{reference}", params(("reference" = String, Path)),
    responses((status = 200, body = Withdrawal)))]
pub(super) async fn get_withdrawal(
    admin: Data<Admin>,
    reference: Path<String>,
) -> JsonResult<Withdrawal> {
    Ok(Json(admin.instance.balances.withdrawal(&reference).await?))
}

/// Say that a withdrawal has never gone out
///
/// It is looked up first, and answered 409 if CoinPayments shows it or the call that sends it is
/// still under way. Otherwise it causes `withdrawal.failed`.
#[utoipa::path(post, path = "/api/v1/withdrawals/{reference}/fail", params(("reference" = String, Path)), request_body = Fail,
    responses((status = 200, body = Withdrawal)))]
pub(super) async fn fail_withdrawal(
    admin: Data<Admin>,
    access: Access,
    reference: Path<String>,
    Body(Fail { note }): Body<Fail>,
) -> JsonResult<Withdrawal> {
    Ok(Json(admin.instance.balances.fail(&reference, &note, access.actor).await?))
}
