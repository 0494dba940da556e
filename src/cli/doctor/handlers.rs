//! One line for each handler: whether it can be reached or run, and how it last failed.

use futures_util::future::{OptionFuture, join_all};
use reqwest::header::WWW_AUTHENTICATE;

use super::{Finding, Grade, asks_for_password};
use crate::service::{
    delivery::{Registration, Target, url::certificate_fix},
    error::Result,
    operations::{DeliveryQuery, Instance},
    settings::{Settings, program},
    store::{self, DeliveryState, deliveries},
};
use crate::{
    api::{excerpt, wording::describe},
    payment::{Event, Kind},
};

/// How many of a handler's newest deliveries are looked at, in each state.
const RECENT: u32 = 200;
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
    let one = async |name: &str| {
        let (mut grade, mut detail) =
            match settings.handlers.iter().find(|one| one.options.name == name) {
                Some(registration) => reach(registration).await,
                None if settings.policy.sandbox => {
                    (Grade::Ok, "not tested: the sandbox runs it".into())
                }
                None => (
                    Grade::Ok,
                    format!(
                        "not tested: the store has it, but these settings do not. If no process \
                         runs it any more, run `coinhook discard --handler {name}`"
                    ),
                ),
            };
        // The store's own line tells of its faults.
        if let Some(instance) = instance
            && let Ok(Some((past, failure))) = latest_failure(instance, name).await
        {
            grade = grade.max(past);
            detail = format!("{detail}. {failure}");
        }
        if let Some(instance) = instance
            && let Ok(true) = may_miss_payouts(instance, name).await
        {
            grade = grade.max(Grade::Warn);
            detail = format!("{detail}. {NIGHTLY_PAYOUTS}");
        }
        grade.of(format_args!("handler {name}"), detail)
    };
    join_all(names.into_iter().map(one)).await
}

/// Whether it is an IPN script whose success for a payment has lately come before the payout.
async fn may_miss_payouts(instance: &Instance, name: &str) -> store::Result<bool> {
    let settings = &instance.settings;
    let is_script = |one: &Registration| one.options.name == name && one.target.script().is_some();
    if settings.account.wait_for_payout || !settings.handlers.iter().any(is_script) {
        return Ok(false);
    }
    let name = name.to_owned();
    let reading =
        instance.store.read(move |db| deliveries::recent_completions(db, &name, RECENT * 5));
    let at_2 = |event: Event| {
        event.data.kind == Kind::Payment && event.data.status.as_deref() == Some("2")
    };
    Ok(reading.await?.iter().filter_map(|stored| stored.decode().ok()).any(at_2))
}

async fn reach(Registration { target, .. }: &Registration) -> (Grade, String) {
    let endpoint = match target {
        Target::Url(endpoint) => endpoint,
        Target::Command(command)
            if let Some(fault) = program::fault(&command.program, &command.arguments) =>
        {
            return (Grade::Fail, fault);
        }
        Target::Command(_) | Target::Rust(_) => {
            return (Grade::Ok, format!("its {target} can be run"));
        }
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
    match response.status().as_u16() {
        401 if asks_for_password(challenge) => (
            Grade::Fail,
            format!(
                "{target} asks for a password (HTTP 401); exempt this path from it, or write the right one \
                 into the URL, as in http://user:password@host/"
            ),
        ),
        300..400 => (
            Grade::Warn,
            format!("{target} answers a HEAD request with {}", endpoint.summary(&response)),
        ),
        status @ 502..=504 => {
            (Grade::Fail, format!("{target} answers {status}; start what is behind that proxy"))
        }
        // Many a sound route answers nothing but a signed POST.
        status @ 400.. => {
            (Grade::Ok, format!("{target} is reachable, and answers {status} to a HEAD request"))
        }
        _ => (Grade::Ok, format!("{target} is reachable")),
    }
}

/// It is a warning while that delivery is still owed, and else only history.
async fn latest_failure(instance: &Instance, handler: &str) -> Result<Option<(Grade, String)>> {
    let mut deliveries = Vec::new();
    for state in [Some(DeliveryState::Waiting), Some(DeliveryState::Dead), None] {
        let handler = Some(handler.to_owned());
        let query = DeliveryQuery { state, handler, limit: Some(RECENT), ..Default::default() };
        deliveries.extend(instance.deliveries.list(&query).await?.items);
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
