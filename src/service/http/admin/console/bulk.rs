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
    operations::{
        Count, Objection, Resume,
        wording::{bulk::Bulk, question::Question},
    },
};

pub(super) async fn act(visit: Visit, action: Path<Bulk>, mut form: Form) -> Response {
    let action = if *action == Bulk::Retry && form.has("to") { Bulk::Move } else { *action };
    let is_dry_run = form.take("dry_run").is_some_and(|value| value != "false");
    // Without an end to the period, each new event would change the question.
    if action == Bulk::Replay && form.has("since") && !form.has("until") {
        form.fields.push(("until".into(), Timestamp::now().to_string()));
    }
    if is_dry_run || form.shown.is_some() {
        let dialog = dialog(action.question(run(&visit, action, &form, true).await?), form.clone());
        if is_dry_run {
            return dialog.ask(&visit);
        }
        if let Some(page) = dialog.ask_again(&visit, &form) {
            return page;
        }
    }
    if action == Bulk::ReleaseRestored
        && let Some(objection) = visit.instance.objection_to_resuming().await?
        && !form.read::<Resume>()?.force
    {
        return stay_paused(&visit, &objection, form).await;
    }
    let done = run(&visit, action, &form, false).await?;
    // The notice of the next page has no room for notes, and is green.
    if done.count == 0 && !done.ends_pause || done.is_stalled {
        return dialog(action.report(done), form).ask(&visit);
    }
    Ok(redirect(&form.back, Some(&format!("{action}-{}", done.count))))
}

/// Asks again, with what the reconciliation has found.
async fn stay_paused(visit: &Visit, objection: &Objection, form: Form) -> Response {
    let action = Bulk::ReleaseRestored;
    let mut dialog = dialog(action.question(run(visit, action, &form, true).await?), form);
    dialog.obstacle = Some(format!("The store is still paused: {objection}."));
    if let Objection::Failed(_) = objection {
        dialog.choices = html! {
            label.tick { input type="checkbox" name="force" value="true"; "End the pause even if it fails again" }
        };
    }
    dialog.ask(visit)
}

async fn run(visit: &Visit, action: Bulk, form: &Form, dry_run: bool) -> Result<Count> {
    let mut form = form.clone();
    form.fields.push(("dry_run".into(), dry_run.to_string()));
    let instance = &visit.instance;
    let by = visit.actor.clone();
    match action {
        Bulk::Retry | Bulk::Move => instance.retry(&form.read()?).await,
        Bulk::Discard => instance.discard(&form.read()?, by).await,
        Bulk::Replay => instance.replay(&form.read()?).await,
        Bulk::Recheck => instance.recheck(&form.read()?).await,
        Bulk::Reread => instance.reread(&form.read()?).await,
        Bulk::ReleaseRestored => instance.resume(dry_run, by).await,
    }
}

fn dialog(question: Question, mut form: Form) -> Dialog {
    // The box must be ticked anew for each question.
    form.take("force");
    Dialog { question, fields: form.fields, back: form.back, ..Dialog::default() }
}
