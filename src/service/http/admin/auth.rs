//! Who may use which path of the admin listener. A caller sends a token as a Bearer header, or a
//! cookie that is signed with one.

use std::{
    collections::HashMap,
    future::{Ready, ready},
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use actix_web::{
    FromRequest, HttpMessage, HttpRequest,
    cookie::{Cookie, SameSite},
    dev::Payload,
    http::{Method, StatusCode, header},
};
use jiff::Timestamp;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::{Admin, problem::Problem};
use crate::service::{
    http::{FORWARDED_FOR, sender},
    operations::Instance,
    settings::tokens::{Role, Token},
    store::{Actor, state},
};
use crate::values::Sha256Key;

pub(super) const CSRF_FIELD: &str = "csrf";

const SESSION_SECONDS: i64 = 12 * 60 * 60;

/// After the first few, each wrong token delays the sender's next check by this much.
const PENALTY: Duration = Duration::from_millis(500);
const FREE_GUESSES: u32 = 5;
const MAX_WAIT: Duration = Duration::from_secs(3);
const MAX_SENDERS: usize = 1024;

/// Who has made a request, and the instance that their token opens.
#[derive(Clone)]
pub(super) struct Access {
    pub instance: Arc<Instance>,
    pub actor: Actor,
    pub role: Role,
    /// What the forms of a session must carry. A Bearer header needs none, since a browser never
    /// adds one by itself.
    pub csrf: Option<String>,
    /// The session's id, which is its end time and a random part.
    session: Option<String>,
}

impl Access {
    fn new(admin: &Admin, token: &Token, session: Option<&str>) -> Self {
        let csrf =
            session.map(|session| hex::encode(token.key.sign(&[b"csrf:", session.as_bytes()])));
        Self {
            instance: admin.instance.clone(),
            actor: Actor(token.name.clone()),
            role: token.role,
            csrf,
            session: session.map(str::to_owned),
        }
    }
}

/// The guard puts it into the request's extensions.
impl FromRequest for Access {
    type Error = actix_web::Error;
    type Future = Ready<actix_web::Result<Self>>;

    fn from_request(http: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(http.extensions().get().cloned().ok_or_else(|| no_token().into()))
    }
}

fn no_token() -> Problem {
    Problem::new(StatusCode::UNAUTHORIZED, "send the admin token as `Authorization: Bearer TOKEN`")
}

impl Admin {
    pub(super) async fn access(
        &self,
        http: &HttpRequest,
        bearer_only: bool,
    ) -> Result<Access, Problem> {
        let header = http
            .headers()
            .get(header::AUTHORIZATION)
            .map(|value| String::from_utf8_lossy(value.as_bytes()));
        let bearer = header
            .as_ref()
            .and_then(|value| value.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        if let Some((_, token)) = bearer {
            return Ok(Access::new(self, self.check_token(http, token).await?, None));
        }
        if bearer_only { Err(no_token()) } else { self.session(http).await }
    }

    /// The session that a request's cookie belongs to.
    pub(super) async fn session(&self, http: &HttpRequest) -> Result<Access, Problem> {
        let cookie = http.cookie(self.cookie_name()).ok_or_else(no_token)?;
        let mut tokens = self.instance.settings.admin_tokens.iter();
        let signed = tokens.find_map(|token| Some((token, session_in(cookie.value(), token)?)));
        let (token, session) = signed.ok_or_else(no_token)?;
        let ended = self.instance.store.get(state::ended_session(session)).await?;
        if ended.is_some() { Err(no_token()) } else { Ok(Access::new(self, token, Some(session))) }
    }

    /// A session is its end time, signed with its token. So any replica can check it, and changing
    /// or removing the token ends it.
    pub(super) fn session_cookie(
        &self,
        key: Option<&Sha256Key>,
        http: &HttpRequest,
    ) -> Cookie<'static> {
        let value = key.map(|key| {
            let claim = format!(
                "{}.{:016x}",
                Timestamp::now().as_second() + SESSION_SECONDS,
                fastrand::u64(..)
            );
            format!("{claim}.{}", hex::encode(key.sign(&[b"session:", claim.as_bytes()])))
        });
        let secure = http.connection_info().scheme() == "https";
        let mut cookie = Cookie::build(self.cookie_name(), value.unwrap_or_default())
            .path("/")
            .http_only(true)
            // A link from a ticket must find the session. No GET changes anything.
            .same_site(SameSite::Lax)
            .secure(secure)
            .finish();
        if key.is_none() {
            cookie.make_removal();
        }
        cookie
    }

    /// Ends a session on every replica.
    pub(super) async fn end_session(&self, access: &Access) -> Result<(), Problem> {
        let Some(session) = access.session.clone() else { return Ok(()) };
        Ok(self.instance.store.write(move |tx| state::end_session(tx, &session)).await?)
    }

    /// Browsers share cookies between ports, and a sandbox often runs beside the real service.
    fn cookie_name(&self) -> &'static str {
        if self.instance.settings.policy.sandbox { "coinhook_sandbox" } else { "coinhook_session" }
    }

    /// Compares in constant time. A right token waits as long as a wrong one, or the wait would
    /// tell them apart.
    pub(super) async fn check_token(
        &self,
        http: &HttpRequest,
        token: &str,
    ) -> Result<&Token, Problem> {
        let settings = &self.instance.settings;
        let given = Sha256Key::new(token.trim()).ok();
        let known = given.and_then(|key| settings.admin_tokens.iter().find(|token| token.is(&key)));
        let peer = http.peer_addr().map(|peer| peer.ip());
        let sender = sender(peer, http.headers().get_all(FORWARDED_FOR), &settings.trusted_proxies);
        let wait = self.guesses.wait_for_check(sender, known.is_some());
        let too_many = "too many wrong tokens; wait a few seconds";
        let wait = wait.ok_or_else(|| Problem::new(StatusCode::TOO_MANY_REQUESTS, too_many))?;
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
        known.ok_or_else(|| Problem::new(StatusCode::UNAUTHORIZED, "that is not the admin token"))
    }
}

/// For each sender, the time at which the delay for their wrong tokens ends.
#[derive(Default)]
pub(super) struct Guesses(Mutex<HashMap<Option<IpAddr>, Instant>>);

impl Guesses {
    /// How long this check must wait, or `None` if too many are waiting already.
    fn wait_for_check(&self, sender: Option<IpAddr>, right: bool) -> Option<Duration> {
        let now = Instant::now();
        let mut served_at = self.0.lock();
        served_at.retain(|_, at| *at > now);
        // Beyond the limit, further senders share one allowance.
        let sender =
            sender.filter(|_| served_at.len() < MAX_SENDERS || served_at.contains_key(&sender));
        let debt = served_at.get(&sender).map_or(Duration::ZERO, |at| *at - now);
        let wait =
            Some(debt.saturating_sub(PENALTY * FREE_GUESSES)).filter(|wait| *wait <= MAX_WAIT)?;
        if !right {
            served_at.insert(sender, now + debt + PENALTY);
        }
        Some(wait)
    }
}

/// The id of the session in a cookie, if this token has signed it and it has not expired.
fn session_in<'c>(cookie: &'c str, token: &Token) -> Option<&'c str> {
    let key = &token.key;
    let (claim, signature) = cookie.rsplit_once('.')?;
    let ends: i64 = claim.split_once('.')?.0.parse().ok()?;
    let valid = key.verifies(&[b"session:", claim.as_bytes()], &hex::decode(signature).ok()?)
        && ends > Timestamp::now().as_second();
    valid.then_some(claim)
}

/// Refuses a form that another site made the browser send. `sent` is its CSRF token.
pub(super) fn check_form(http: &HttpRequest, sent: &str) -> Result<(), Problem> {
    let site = http.headers().get("sec-fetch-site");
    let from_here = site.is_none_or(|site| site == "same-origin" || site == "none");
    let csrf = http.extensions().get::<Access>().and_then(|access| access.csrf.clone());
    // Digests are compared, so that the time taken tells nothing about the token.
    let carries_token = csrf.is_none_or(|csrf| Sha256::digest(csrf) == Sha256::digest(sent));
    if from_here && carries_token {
        return Ok(());
    }
    Err(Problem::new(
        StatusCode::FORBIDDEN,
        "this form is out of date or from another site; reload the page and try again",
    ))
}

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
                Some("coins" | "events" | "openapi.json") => reads,
                route => route.is_some_and(|route| route.starts_with("orders/")),
            };
            let limit = if role == Role::Payer {
                "only do what a shop may, and make and read withdrawals"
            } else {
                "only use /orders, /checkouts, /coins, /addresses and /events of the API"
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
