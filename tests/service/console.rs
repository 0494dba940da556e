//! The console's guards, as plain HTTP shows them.

use futures_util::future::join_all;

use crate::support::*;

async fn sign_in(service: &Service, form: &str) -> Answer {
    Answer::to(http().post(service.admin_url("/sign-in")).body(form.to_owned())).await
}

#[tokio::test]
async fn a_session_works_across_replicas_and_ends_with_the_token() {
    let database = Database::sqlite();
    let (first, second) =
        (Service::on(&database).start().await, Service::on(&database).start().await);
    let answer = sign_in(&first, &format!("token={TOKEN}&back=/payments")).await;
    assert_eq!((answer.status, answer.header("location")), (303, "/payments"));
    let (cookie, attributes) = answer.header("set-cookie").split_once(';').unwrap();
    assert!(
        attributes.contains("HttpOnly")
            && attributes.contains("SameSite=Lax")
            && !cookie.contains(TOKEN)
    );

    let visit = async |service: &Service, path, cookie: &str| {
        Answer::to(http().get(service.admin_url(path)).header("cookie", cookie)).await
    };
    let page = visit(&second, "/", cookie).await;
    assert_eq!(page.status, 200);
    assert_has(page.header("content-security-policy"), "default-src 'none'");
    assert_eq!(visit(&second, "/", &cookie.replacen("=1", "=9", 1)).await.status, 401);
    assert_eq!(visit(&second, "/api/v1/status", cookie).await.status, 401);
    let second = second.with(json!({"admin.token": "another-token-0123456789"})).start().await;
    assert_eq!(visit(&second, "/", cookie).await.status, 401);

    for elsewhere in ["https://example.com", "//example.com", "/%5Cexample.com", "/%09/example.com"]
    {
        assert_eq!(
            sign_in(&first, &format!("token={TOKEN}&back={elsewhere}")).await.header("location"),
            "/"
        );
    }
}

#[tokio::test]
async fn a_form_from_another_site_changes_nothing() {
    let service = Service::new().start().await;
    service.post(ipn("CP1", 100).with("currency2", "LTCT")).await;
    let answer = sign_in(&service, &format!("token={TOKEN}")).await;
    let cookie = answer.header("set-cookie").split(';').next().unwrap();
    let page = Answer::to(http().get(service.admin_url("/payments/CP1")).header("cookie", cookie))
        .await
        .text;
    let proof = format!("csrf={}", &page.split(r#"name="csrf" value=""#).nth(1).unwrap()[..64]);
    let post = async |path, form: &str, site| {
        Answer::to(
            http()
                .post(service.admin_url(path))
                .header("cookie", cookie)
                .header("sec-fetch-site", site)
                .body(form.to_owned()),
        )
        .await
        .status
    };
    for path in ["/payments/CP1/release", "/retry", "/replay", "/recheck", "/reread", "/sign-out"] {
        assert_eq!(
            [
                post(path, "", "same-origin").await,
                post(path, "csrf=0", "same-origin").await,
                post(path, &proof, "same-site").await
            ],
            [403; 3]
        );
    }
    assert_eq!(service.standing("CP1").await, "test_coin");
    assert_eq!(post("/payments/CP1/release", &proof, "same-origin").await, 303);
    assert_eq!(service.standing("CP1").await, "completed");
}

#[tokio::test]
async fn signing_in_again_leaves_no_session_behind() {
    const OTHER: &str = "support-0123456789abcdef";
    let tokens =
        json!({"admin.tokens.support.token": OTHER, "admin.tokens.support.role": "viewer"});
    let service = Service::new().with(tokens).start().await;
    let first = sign_in(&service, &format!("token={TOKEN}")).await;
    let cookie = first.header("set-cookie").split(';').next().unwrap();
    for (token, status_of_first) in [(TOKEN, 200), (OTHER, 401)] {
        let again = http().post(service.admin_url("/sign-in")).header("cookie", cookie);
        let again = Answer::to(again.body(format!("token={token}"))).await;
        assert_eq!(again.header("set-cookie").is_empty(), token == TOKEN);
        let page = Answer::to(http().get(service.admin_url("/")).header("cookie", cookie)).await;
        assert_eq!(page.status, status_of_first);
    }
}

#[tokio::test]
async fn guessing_is_slowed() {
    let service = Service::new().start().await;
    let answers = join_all(
        (0..60).map(async |guess| sign_in(&service, &format!("token={guess}")).await.status),
    )
    .await;
    let count = |status| answers.iter().filter(|answer| **answer == status).count();
    assert!(count(429) > 30 && count(401) + count(429) == 60, "{answers:?}");
}

#[tokio::test]
async fn an_empty_console_says_what_to_do_next() {
    let service = Service::new().start().await;
    for (path, advice) in [
        ("/", "coinhook send"),
        ("/payments?q=x", "coinhook reconcile"),
        ("/deliveries", "coinhook check"),
        ("/refusals", "coinhook doctor"),
    ] {
        assert_has(&service.admin(path).await.text, advice);
    }
    for (path, status) in [
        ("/payments/nothing", 404),
        ("/nothing", 404),
        ("/payments?since=x", 400),
        ("/payments.csv?state=x", 400),
    ] {
        assert_eq!(service.admin(path).await.status, status);
    }
}
