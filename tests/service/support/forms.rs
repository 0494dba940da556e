//! The console's forms, as a browser would post them.

use super::{Answer, Service, TOKEN, http};

/// The hidden fields of the form that agrees to a question.
pub fn yes(question: &Answer) -> String {
    let form = question
        .text
        .split("<form")
        .find(|form| form.contains(r#"name="shown""#))
        .expect("a question");
    let fields = form.split(r#"type="hidden" name=""#).skip(1).map(|field| {
        let parts: Vec<_> = field.split('"').collect();
        (parts[0], parts[2])
    });
    serde_urlencoded::to_string(fields.collect::<Vec<_>>()).unwrap()
}

pub async fn submit(service: &Service, path: &str, form: &str) -> Answer {
    Answer::to(http().post(service.admin_url(path)).bearer_auth(TOKEN).body(form.to_owned())).await
}
