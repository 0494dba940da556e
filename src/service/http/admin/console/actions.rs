//! Actions on many things. Each is posted as a dry run first, and shows its count.

use actix_web::{
    HttpResponse,
    web::{Bytes, Data, Path},
};
use jiff::Timestamp;
use maud::html;

use super::{
    notice::{Bulk, BulkAction, Notice},
    parts::prose,
    question::{Answer, Question, Yes},
    visit::{Visit, local, redirect, take_field},
};
use crate::service::{
    http::admin::{
        Admin,
        auth::{Access, CSRF_FIELD, check_form},
        problem::Problem,
        read_form,
    },
    operations::{Count, Instance},
    store::Actor,
};

type Request = Vec<(String, String)>;

pub(super) async fn bulk(
    admin: Data<Admin>,
    visit: Visit,
    access: Access,
    action: Path<BulkAction>,
    form: Bytes,
) -> HttpResponse {
    let action = *action;
    let (back, request) = take_field(&form, "back");
    let (answer, request) = Answer::take(request.as_bytes());
    let (dry_run, request) = take_field(request.as_bytes(), "dry_run");
    let mut request: Request = form_urlencoded::parse(request.as_bytes())
        .into_owned()
        .filter(|(name, _)| name != CSRF_FIELD)
        .collect();
    // Or the question would be out of date with each new event.
    if action == BulkAction::Replay
        && request.iter().any(|(name, _)| name == "since")
        && request.iter().all(|(name, _)| name != "until")
    {
        request.push(("until".into(), Timestamp::now().to_string()));
    }
    let run =
        async |dry_run| run(&admin.instance, action, &request, dry_run, access.actor.clone()).await;
    let ask = |count: Count| question(action, count, &request, local(back.as_deref()));
    let acting = async {
        check_form(&visit.http, &form)?;
        if dry_run.is_some_and(|value| value != "false") {
            return Ok(ask(run(true).await?).ask(&visit));
        }
        if answer.is_given()
            && let question = ask(run(true).await?)
            && answer.is_outdated_by(&question)
        {
            return Ok(question.ask_again(&visit));
        }
        Ok::<_, Problem>(match run(false).await? {
            nothing if nothing.count == 0 && !nothing.notes.is_empty() => ask(nothing).ask(&visit),
            Count { count, .. } => {
                redirect(back.as_deref(), Some(Notice::Bulk(Bulk { action, count })))
            }
        })
    };
    acting.await.unwrap_or_else(|problem| visit.trouble(&problem, back.as_deref()))
}

async fn run(
    instance: &Instance,
    action: BulkAction,
    request: &Request,
    dry_run: bool,
    by: Actor,
) -> crate::service::error::Result<Count> {
    let form = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(request)
        .append_pair("dry_run", &dry_run.to_string())
        .finish();
    let form = form.as_bytes();
    match action {
        BulkAction::Replay => instance.deliveries.replay(&read_form(form)?).await,
        BulkAction::Recheck => instance.requests.recheck(&read_form(form)?).await,
        BulkAction::Reread => instance.requests.reread(&read_form(form)?).await,
        BulkAction::ReleaseRestored => {
            instance.actions.release_restored(&read_form(form)?, by).await
        }
        BulkAction::Retry => instance.deliveries.retry(&read_form(form)?).await,
        BulkAction::Discard => instance.deliveries.discard(&read_form(form)?, by).await,
    }
}

fn question(
    action: BulkAction,
    Count { count, notes, fingerprint, .. }: Count,
    request: &Request,
    back: &str,
) -> Question {
    let planned = Bulk { action, count };
    let [verb, consequence, why_none] = planned.wording();
    let is_resume = action == BulkAction::ReleaseRestored;
    let has_effect = count > 0 || is_resume;
    let label = format!("{verb} {}", planned.things());
    let statement = html! {
        @if has_effect { h1 { (label) "?" } p { (consequence) } } @else { h1 { "Nothing to do" } p { (why_none) } }
        @for note in &notes { p.notice.warn { (prose(note)) } }
    };
    let choices = html! {
        @if is_resume {
            label.tick { input type="checkbox" name="force" value="true"; "Even if reconciliation fails, or finds more" }
        }
    };
    let request = request.iter().filter(|(name, _)| name != "force").cloned().collect();
    let yes = has_effect.then_some(Yes { label, path: format!("/{action}"), request, choices });
    Question { statement, fingerprint, yes, back: back.to_owned(), instead: html! {} }
}
