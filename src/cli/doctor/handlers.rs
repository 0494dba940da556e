//! One line for each handler: whether it can be reached or run, and how it last failed.

use futures_util::future::{OptionFuture, join_all};
use reqwest::header::WWW_AUTHENTICATE;

use super::{Finding, Grade, asks_for_password};
use crate::{
    api::{describe, excerpt},
    payment::{Event, Kind},
    service::{
        delivery::{Target, url::certificate_fix},
        error::Result,
        operations::{DeliveryQuery, Instance},
        settings::{Settings, program},
        store::{DeliveryState, deliveries},
    },
};

/// How many of a handler's newest deliveries are looked at, in each state.
const RECENT: u32 = 200;
const ASKS_FOR_PASSWORD: &str = "asks for a password (HTTP 401); exempt this path from it, or write the \
    right one into the URL, as in http://user:password@host/";
const NIGHTLY_PAYOUTS: &str = "It has been sent payments that completed at status 2, before their payout. A script \
    that takes an IPN only as a prompt to ask the API never ships those; if yours does that, put this line \
    under [legacy]: wait_for_payout = true";

pub(super) async fn check(settings: &Settings, instance: Option<&Instance>) -> Vec<Finding> {
    // Rust handlers are in no settings, but the service leaves their names in the store.
    let mut names: Vec<_> = settings.handlers.iter().map(|one| one.options.name.as_str()).collect();
    let routing = OptionFuture::from(instance.map(Instance::routing)).await.and_then(Result::ok);
    let others = routing.iter().flat_map(|routing| routing.names());
    names.extend(others.filter(|name| !names.contains(name)).collect::<Vec<_>>());
    if names.is_empty() {
        let problem = "there is none, so events are only stored; add a [handlers.NAME] table";
        return vec![Grade::Warn.of("handlers", problem)];
    }
    join_all(names.into_iter().map(|name| check_one(settings, instance, name))).await
}

async fn check_one(settings: &Settings, instance: Option<&Instance>, name: &str) -> Finding {
    let target = settings.handlers.iter().find(|it| it.options.name == name).map(|it| &it.target);
    let (mut grade, mut detail) = match target {
        Some(target) => reach(target).await,
        None if settings.policy.sandbox => (Grade::Ok, "not tested: the sandbox runs it".into()),
        None => (
            Grade::Ok,
            format!(
                "not tested: the store has it, but these settings do not. If no process runs it \
                 any more, run `coinhook discard --handler {name}`"
            ),
        ),
    };
    // Errors are ignored here, since the store's own line reports its faults.
    if let Some(instance) = instance {
        if let Ok(Some((past, failure))) = latest_failure(instance, name).await {
            grade = grade.max(past);
            detail = format!("{detail}. {failure}");
        }
        if target.is_some_and(|target| target.script().is_some())
            && !settings.account.wait_for_payout
            && let Ok(true) = completed_before_payout(instance, name.into()).await
        {
            grade = grade.max(Grade::Warn);
            detail = format!("{detail}. {NIGHTLY_PAYOUTS}");
        }
    }
    grade.of(format_args!("handler {name}"), detail)
}

/// Whether the handler has lately been sent a payment that completed at status 2.
async fn completed_before_payout(instance: &Instance, name: String) -> Result<bool> {
    let reading =
        instance.store.read(move |db| deliveries::recent_completions(db, &name, RECENT * 5));
    let at_2 = |event: Event| {
        event.data.kind == Kind::Payment && event.data.status.as_deref() == Some("2")
    };
    Ok(reading.await?.iter().filter_map(|stored| stored.decode().ok()).any(at_2))
}

async fn reach(target: &Target) -> (Grade, String) {
    let endpoint = match target {
        Target::Url(endpoint) => endpoint,
        Target::Command(it) if let Some(fault) = program::fault(it) => return (Grade::Fail, fault),
        _ => return (Grade::Ok, format!("its {target} can be run")),
    };
    // HEAD, so that the handler gets nothing that it could act on.
    let response = match endpoint.head().send().await.map_err(describe) {
        Ok(response) => response,
        Err(cause) => {
            let fix = certificate_fix(&cause).unwrap_or("start it, or correct its `url`");
            return (Grade::Fail, format!("{target}: {cause}; {fix}"));
        }
    };
    let challenge = response.headers().get(WWW_AUTHENTICATE).and_then(|value| value.to_str().ok());
    let (grade, what) = match response.status().as_u16() {
        401 if asks_for_password(challenge) => (Grade::Fail, ASKS_FOR_PASSWORD.into()),
        300..400 => {
            (Grade::Warn, format!("answers a HEAD request with {}", endpoint.summary(&response)))
        }
        code @ 502..=504 => {
            (Grade::Fail, format!("answers {code}; start what is behind that proxy"))
        }
        // Many a sound route answers nothing but a signed POST.
        code @ 400.. => (Grade::Ok, format!("is reachable, and answers {code} to a HEAD request")),
        _ => (Grade::Ok, "is reachable".into()),
    };
    (grade, format!("{target} {what}"))
}

/// It is a warning while that delivery is still owed, and else only history.
async fn latest_failure(instance: &Instance, handler: &str) -> Result<Option<(Grade, String)>> {
    let mut deliveries = Vec::new();
    for state in [Some(DeliveryState::Waiting), Some(DeliveryState::Dead), None] {
        let handler = Some(handler.to_owned());
        let query = DeliveryQuery { state, handler, limit: Some(RECENT), ..Default::default() };
        deliveries.extend(instance.list_deliveries(&query).await?.items);
    }
    let failures = deliveries.iter().filter_map(|delivery| {
        let is_owed = matches!(delivery.state, DeliveryState::Waiting | DeliveryState::Dead);
        Some((is_owed, delivery, delivery.attempts.iter().rfind(|attempt| !attempt.succeeded)?))
    });
    let latest = failures.max_by_key(|(is_owed, _, attempt)| (*is_owed, attempt.started_at));
    Ok(latest.map(|(is_owed, delivery, attempt)| {
        let reply = attempt.reply.as_deref().filter(|reply| !reply.trim().is_empty());
        let reply = reply.map(|reply| format!(", saying \"{}\"", excerpt(reply.as_bytes())));
        let text = format!(
            "Its latest failure, at {:.0}, was {}{}; that delivery, of payment {}, is {} now",
            attempt.started_at,
            attempt.outcome,
            reply.unwrap_or_default(),
            delivery.payment_id,
            delivery.state
        );
        (if is_owed { Grade::Warn } else { Grade::Ok }, text)
    }))
}
