//! A PHP script with the habits of the shop plugins, set up as the manual says.

use tokio::process::Command;

use super::php;
use crate::support::{legacy_api::LegacyApi, *};

async fn start_script(service: &Service, port: u16) -> Process {
    let mut script = php(port, "tests/fixtures/ipn-script.php");
    script.env("MERCHANT", MERCHANT).env("IPN_SECRET", IPN_SECRET);
    Process::listening(script.env("JOURNAL", service.path("journal")), port).await
}

/// What the script has done since the last call.
async fn deeds(service: &Service) -> String {
    service.drain().await;
    let journal = std::fs::read_to_string(service.path("journal")).unwrap_or_default();
    service.write("journal", "");
    journal.trim().replace('\n', ", ")
}

fn button(id: &str, status: i32, order: &str) -> Ipn {
    ipn(id, status).with("ipn_type", "button").with("custom", order)
}

#[tokio::test]
#[ignore = "needs PHP and PostgreSQL; run scripts/test"]
async fn a_strict_script_ships_each_right_order_once_in_every_story() {
    for database in [Database::sqlite(), Database::postgres().await] {
        let (api, port) = (LegacyApi::new().await, free_port());
        let mut keys = api.settings();
        keys.as_object_mut().unwrap().remove("v2");
        keys["legacy.reference_field"] = "custom".into();
        let url = format!("http://127.0.0.1:{port}/");
        let plugin = json!({"url": url, "format": "ipn", "ipn_type": "button"});
        let service = Service::on(&database).with(keys).handler("old", plugin).start().await;
        let _script = start_script(&service, port).await;

        for status in [1, 2, 100, 0] {
            service.post(button("CP1", status, "nightly")).await;
        }
        assert_eq!(deeds(&service).await, "wait nightly, ship nightly");

        for (id, status) in [("CP2", 100), ("CP3", 0), ("CP3", -1)] {
            service.post(button(id, status, "twice")).await;
        }
        assert_eq!(deeds(&service).await, "ship twice");

        for status in [1, 100] {
            let funds = button("CP4", status, "held").with("received_amount", "0.25");
            service.post(funds.with("received_confirms", 1).with("currency2", "LTCT")).await;
        }
        assert_eq!(deeds(&service).await, "");
        service.run("release CP4").await.ok();
        assert_eq!(deeds(&service).await, "ship held");

        service.webhook(invoice("v2", "Completed")).await;
        assert_eq!(deeds(&service).await, "ship order-v2");

        api.account().pay("CP5", 2, "")["checkout"]["custom"] = "lost *~é".into();
        service.act("reconcile", json!({})).await.expect(200);
        assert_eq!(deeds(&service).await, "ship lost *~é");
    }
}

#[tokio::test]
#[ignore = "needs PHP and nginx; run scripts/test"]
async fn the_manuals_proxy_rule_sends_each_callback_to_coinhook_and_only_once() {
    let manual = std::fs::read_to_string(project_file("docs/shop-plugins.md")).unwrap();
    let rule = manual.split("```nginx").nth(1).unwrap().split("```").next().unwrap();
    let callbacks =
        manual.lines().filter_map(|line| line.strip_prefix("url = \"https://shop.example.com"));
    let callbacks: Vec<_> = callbacks.map(|rest| rest.split('"').next().unwrap()).collect();
    assert_eq!(callbacks.len(), 5);

    let (mut service, shop_port, script_port) = (Service::new(), free_port(), free_port());
    let rule = rule.replace("127.0.0.1:8080", &format!("127.0.0.1:{}", service.port));
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|sort| format!("{sort}_temp_path {sort};"))
        .concat();
    // Like a shop, it passes what is no file on to PHP by an internal redirect.
    let shop = format!(
        "daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {temporary}
         server {{ listen 127.0.0.1:{shop_port}; {rule}
             location / {{ try_files /none /index.php?$args; }}
             location = /index.php {{ proxy_pass http://127.0.0.1:{script_port}; }} }} }}"
    );
    service.write("nginx.conf", shop);
    let mut nginx = Command::new("nginx");
    nginx.arg("-p").arg(service.path("")).args(["-c", "nginx.conf", "-e", "stderr"]);
    let _nginx = Process::listening(&mut nginx, shop_port).await;
    let _script = start_script(&service, script_port).await;

    let at_shop = |path| format!("http://127.0.0.1:{shop_port}{path}");
    for (number, callback) in (1..).zip(callbacks) {
        let url = at_shop(callback);
        let keys = json!({"url": url, "format": "ipn", "headers.X-Coinhook": "YOUR-SECRET"});
        service = service.handler("plugin", keys).start().await;
        let paid = button(&format!("CP{number}"), 2, "order");
        assert_eq!(Answer::to(paid.request(&url).header("x-coinhook", "guess")).await.status, 200);
        assert_eq!(deeds(&service).await, "ship order", "{callback}");
        let stored = service.payment(&format!("CP{number}")).await["notifications"].take();
        assert_eq!(column(items(&stored), "/repeats"), ["0"], "{callback}");
    }
    assert_has(&Answer::to(http().get(at_shop("/cart"))).await.text, "IPN Error");

    let service = service.handler("plugin", json!({"headers": null})).start().await;
    service.post(button("unmarked", 100, "order")).await;
    service.logged("HTTP 403").await;
}
