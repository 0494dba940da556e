//! What each role may ask for.

use actix_web::http::{Method, StatusCode};

use super::problem::Problem;
use crate::service::settings::tokens::Role;

/// Refuses whatever a role is not given here, so that a new route starts out closed to it.
pub(super) fn check_role(role: Role, method: &Method, path: &str) -> Result<(), Problem> {
    let reads = [Method::GET, Method::HEAD].contains(method);
    let (allowed, limit) = match role {
        Role::Operator => (
            reads || path != "/api/v1/withdrawals",
            "do all but send money, which takes the role `payer`",
        ),
        Role::Viewer => (reads || path == "/sign-out", "only read"),
        Role::Shop | Role::Payer => {
            let allowed = match path.strip_prefix("/api/v1/") {
                Some("orders" | "checkouts" | "addresses") => true,
                Some("withdrawals") => role == Role::Payer,
                Some(route) if route.starts_with("withdrawals/") => role == Role::Payer && reads,
                Some("events" | "openapi.json") => reads,
                route => route.is_some_and(|route| route.starts_with("orders/")),
            };
            let limit = if role == Role::Payer {
                "only do what a shop may, and make and read withdrawals"
            } else {
                "only use /orders, /checkouts, /addresses and /events of the API"
            };
            (allowed, limit)
        }
    };
    if allowed {
        return Ok(());
    }
    let problem = format!("this token has the role `{role}`, and may {limit}; use another token");
    Err(Problem::new(StatusCode::FORBIDDEN, problem))
}
