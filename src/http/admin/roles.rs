//! What each role may ask for.

use actix_web::http::{Method, StatusCode};

use super::problem::Problem;
use crate::settings::tokens::Role;

/// Refuses whatever a role is not given here, so that a new route starts out closed to it.
pub(super) fn check_role(role: Role, method: &Method, path: &str) -> Result<(), Problem> {
    let reads = [Method::GET, Method::HEAD].contains(method);
    let (allowed, limit) = match role {
        Role::Operator => return Ok(()),
        Role::Viewer => (reads || path == "/sign-out", "only read"),
        Role::Shop => {
            let allowed = match path.strip_prefix("/api/v1/") {
                Some("orders" | "checkouts") => true,
                Some("events" | "openapi.json") => reads,
                route => route.is_some_and(|route| route.starts_with("orders/")),
            };
            (allowed, "only use /orders, /checkouts and /events of the API")
        }
    };
    if allowed {
        return Ok(());
    }
    let problem = format!("this token has the role `{role}`, and may {limit}; use another token");
    Err(Problem::new(StatusCode::FORBIDDEN, problem))
}
