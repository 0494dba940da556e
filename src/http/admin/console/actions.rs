//! Actions on many things. Each is posted as a dry run first, and shows its count.

use actix_web::{
    HttpResponse,
    web::{Bytes, Data, Path},
};
use maud::html;

use super::{
    notice::{Bulk, BulkAction, Notice},
    parts::hidden,
    visit::{Visit, local, redirect, take_field},
};
use crate::{
    http::admin::{
        Admin,
        auth::{Access, CSRF_FIELD, check_form},
        problem::Problem,
        read_form,
    },
    operations::Count,
};

pub(super) async fn bulk(
    admin: Data<Admin>,
    visit: Visit,
    access: Access,
    bulk_action: Path<BulkAction>,
    form: Bytes,
) -> HttpResponse {
    let (back, request) = take_field(&form, "back");
    let instance = &admin.instance;
    let acting = async {
        check_form(&visit.http, &form)?;
        let request = request.as_bytes();

        Ok::<_, Problem>(match *bulk_action {
            BulkAction::Replay => instance.deliveries.replay(&read_form(request)?).await?,
            BulkAction::Recheck => instance.requests.recheck(&read_form(request)?).await?,
            BulkAction::Reread => instance.requests.reread(&read_form(request)?).await?,
            BulkAction::ReleaseRestored => {
                instance.actions.release_restored(&read_form(request)?, access.actor).await?
            }
            BulkAction::Retry => instance.deliveries.retry(&read_form(request)?).await?,
            BulkAction::Discard => instance.deliveries.discard(&read_form(request)?).await?,
        })
    };
    match acting.await {
        Ok(Count { count, dry_run: false, notes }) if count > 0 || notes.is_empty() => {
            redirect(back.as_deref(), Some(Notice::Bulk(Bulk { action: *bulk_action, count })))
        }
        Ok(Count { count, notes, .. }) => {
            confirm(
                &visit,
                Bulk { action: *bulk_action, count },
                &notes,
                &request,
                local(back.as_deref()),
            )
            .await
        }
        Err(problem) => visit.trouble(&problem),
    }
}

async fn confirm(
    visit: &Visit,
    planned: Bulk,
    notes: &[String],
    request: &str,
    back: &str,
) -> HttpResponse {
    let [verb, consequence, why_none] = planned.wording();
    let for_real: Vec<_> = form_urlencoded::parse(request.as_bytes())
        .filter(|(name, _)| name != "dry_run" && name != CSRF_FIELD)
        .collect();
    let is_resume = planned.action == BulkAction::ReleaseRestored;
    let label = format!("{verb} {}", planned.things());
    let notes = html! { @for note in notes { p.notice.warn { (note) } } };
    let main = html! {
        .card.confirm {
            @if planned.count == 0 && !is_resume {
                h1 { "Nothing to do" }
                p { (why_none) }
                (notes)
                a.button href=(back) { "Back" }
            } @else {
                h1 { (label) "?" }
                p { (consequence) }
                (notes)
                form.row method="post" action={ "/" (planned.action) } {
                    (hidden(visit, &for_real, back))
                    @if is_resume { label.tick { input type="checkbox" name="force" value="true"; "Even if reconciliation fails, or finds more" } }
                    button.primary { (label) }
                    a.button href=(back) { "Cancel" }
                }
            }
        }
    };
    visit.show(async { Ok(("Confirm".into(), main)) }).await
}
