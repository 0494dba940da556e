//! Actions on many things. Each is posted as a dry run first, and shows its count.

use actix_web::{
    HttpResponse,
    web::{Bytes, Data, Path},
};
use maud::html;

use super::{
    notice::{Bulk, Deed, Notice},
    parts::hidden,
    visit::{Visit, local, redirect, take_field},
};
use crate::{
    http::admin::{
        Admin,
        auth::{CSRF_FIELD, check_form},
        problem::Problem,
        read_form,
    },
    operations::Count,
};

pub(super) async fn bulk(
    admin: Data<Admin>,
    visit: Visit,
    deed: Path<Deed>,
    form: Bytes,
) -> HttpResponse {
    let ((back, request), instance) = (take_field(&form, "back"), &admin.instance);
    let acting = async {
        check_form(&visit.http, &form)?;
        let request = request.as_bytes();
        Ok::<_, Problem>(match *deed {
            Deed::Replay => instance.replay(&read_form(request)?).await?,
            Deed::Recheck => instance.recheck(&read_form(request)?).await?,
            Deed::Reread => instance.reread(&read_form(request)?).await?,
            Deed::Retry => instance.retry(&read_form(request)?).await?,
        })
    };
    match acting.await {
        Ok(Count { count, dry_run: false }) => {
            redirect(back.as_deref(), Some(Notice::Bulk(Bulk(*deed, count))))
        }
        Ok(Count { count, .. }) => {
            confirm(&visit, Bulk(*deed, count), &request, local(back.as_deref())).await
        }
        Err(problem) => visit.trouble(&problem),
    }
}

async fn confirm(visit: &Visit, planned: Bulk, request: &str, back: &str) -> HttpResponse {
    let [verb, consequence, why_none] = planned.wording();
    let for_real: Vec<_> = form_urlencoded::parse(request.as_bytes())
        .filter(|(name, _)| name != "dry_run" && name != CSRF_FIELD)
        .collect();
    let label = format!("{verb} {}", planned.things());
    let main = html! {
        .card.confirm {
            @if planned.1 == 0 {
                h1 { "Nothing to do" }
                p { (why_none) }
                a.button href=(back) { "Back" }
            } @else {
                h1 { (label) "?" }
                p { (consequence) }
                form.row method="post" action={ "/" (planned.0) } {
                    (hidden(visit, &for_real, back))
                    button.primary { (label) }
                    a.button href=(back) { "Cancel" }
                }
            }
        }
    };
    visit.show(async { Ok(("Confirm".into(), main)) }).await
}
