//! Actions on many things. Each is posted as a dry run first, and shows its count.

use actix_web::web::Path;
use jiff::Timestamp;
use maud::html;

use super::{
    dialog::Dialog,
    redirect::redirect,
    visit::{Form, Response, Visit},
};
use crate::service::{
    error::Result,
    operations::{Count, wording::bulk::Bulk},
};

pub(super) async fn act(visit: Visit, action: Path<Bulk>, mut form: Form) -> Response {
    let action = if *action == Bulk::Retry && form.has("to") { Bulk::Move } else { *action };
    let is_dry_run = form.take("dry_run").is_some_and(|value| value != "false");
    // Without an end to the period, each new event would change the question.
    if action == Bulk::Replay && form.has("since") && !form.has("until") {
        form.fields.push(("until".into(), Timestamp::now().to_string()));
    }
    if is_dry_run || form.shown.is_some() {
        let dialog = dialog(action, run(&visit, action, &form, true).await?, form.clone());
        if is_dry_run {
            return dialog.ask(&visit);
        }
        if let Some(page) = dialog.ask_again(&visit, &form) {
            return page;
        }
    }
    let done = run(&visit, action, &form, false).await?;
    if done.count == 0 && !done.notes.is_empty() {
        return dialog(action, done, form).ask(&visit);
    }
    Ok(redirect(&form.back, Some(&format!("{action}-{}", done.count))))
}

async fn run(visit: &Visit, action: Bulk, form: &Form, dry_run: bool) -> Result<Count> {
    let mut form = form.clone();
    form.fields.push(("dry_run".into(), dry_run.to_string()));
    let instance = &visit.instance;
    let by = visit.actor.clone();
    match action {
        Bulk::Retry | Bulk::Move => instance.deliveries.retry(&form.read()?).await,
        Bulk::Discard => instance.deliveries.discard(&form.read()?, by).await,
        Bulk::Replay => instance.deliveries.replay(&form.read()?).await,
        Bulk::Recheck => instance.requests.recheck(&form.read()?).await,
        Bulk::Reread => instance.requests.reread(&form.read()?).await,
        Bulk::ReleaseRestored => instance.actions.release_restored(&form.read()?, by).await,
    }
}

fn dialog(action: Bulk, count: Count, mut form: Form) -> Dialog {
    // The box must be ticked anew for each question.
    form.take("force");
    let choices = html! {
        @if action == Bulk::ReleaseRestored {
            label.tick { input type="checkbox" name="force" value="true"; "Even if reconciliation fails, or finds more" }
        }
    };
    let question = action.question(count);
    Dialog { question, fields: form.fields, choices, instead: html! {}, back: form.back }
}
