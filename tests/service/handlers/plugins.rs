//! A PHP script with the habits of the shop plugins, set up as the manual says.

use tokio::process::Command;

use super::php;
use crate::support::{
    legacy_api::{LegacyApi, PRIVATE_KEY, PUBLIC_KEY},
    *,
};

async fn start_script(service: &Service, port: u16) -> Process {
    start_script_with(service, port, []).await
}

async fn start_script_with<const N: usize>(
    service: &Service,
    port: u16,
    habits: [&str; N],
) -> Process {
    let mut script = php(port, "tests/fixtures/ipn-script.php");
    script.envs(habits.map(|habit| (habit, "1")));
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
    let text = if status == 100 { "Complete" } else { "Not yet" };
    ipn(id, status).with("ipn_type", "button").with("custom", order).with("status_text", text)
}

/// The manual's block of settings under this heading, for a shop on this port.
fn recipe(heading: &str, port: u16) -> String {
    let manual = std::fs::read_to_string(project_file("docs/shop-plugins.md")).unwrap();
    let section = manual.split(&format!("### {heading}\n")).nth(1).unwrap();
    let block = section.split("```toml").nth(1).unwrap().split("```").next().unwrap();
    block.replace(
        "\nurl = \"https://shop.example.com",
        &format!("\nurl = \"http://127.0.0.1:{port}"),
    )
}

/// A service whose `[legacy]` table and handler are a recipe's, with the rest in its environment.
async fn start_with_recipe(recipe: &str, api: &LegacyApi) -> Service {
    let service = Service::new().with(json!({"legacy": null, "v2": null, "require_order": null}));
    let usual = std::fs::read_to_string(service.path("coinhook.toml")).unwrap();
    let keys = format!(
        "[legacy]\nmerchant_id = '{MERCHANT}'\nipn_secret = '{IPN_SECRET}'\npublic_key = '{PUBLIC_KEY}'\n\
         private_key = '{PRIVATE_KEY}'\napi_url = '{}'",
        api.server.uri()
    );
    service.write("coinhook.toml", usual + &recipe.replace("[legacy]", &keys));
    service.start().await
}

#[tokio::test]
#[ignore = "needs PHP; run scripts/test"]
async fn with_each_recipe_an_abandoned_payment_cancels_nothing_and_a_lost_one_ships() {
    for heading in ["WooCommerce", "WHMCS", "OpenCart", "Easy Digital Downloads", "Magento 1 and 2"]
    {
        let (api, port) = (LegacyApi::new().await, free_port());
        let recipe = recipe(heading, port);
        // The script has one answer, which is not each plugin's.
        let recipe = recipe.replace("success_text = [", "success_text = ['IPN OK', ");
        let service = start_with_recipe(&recipe, &api).await;
        let _script = start_script(&service, port).await;
        for status in [0, -1] {
            service.post(button("abandoned", status, "by-card")).await;
        }
        let listed = recipe.split("ipn_urls = [").nth(1).unwrap().split(']').next().unwrap();
        let urls: Vec<_> = listed.split('"').skip(1).step_by(2).collect();
        for (number, url) in urls.iter().enumerate() {
            let mut account = api.account();
            let checkout = &mut account.pay(&format!("CP{number}"), 100, "")["checkout"];
            (checkout["custom"], checkout["ipn_url"]) = ("lost".into(), (*url).into());
        }
        service.act("reconcile", json!({})).await.expect(200);
        assert_eq!(deeds(&service).await, vec!["ship lost"; urls.len()].join(", "), "{heading}");
    }
}

#[tokio::test]
#[ignore = "needs PHP; run scripts/test"]
async fn a_script_with_an_id_in_its_url_gets_it_with_notified_and_lost_payments() {
    let (api, port) = (LegacyApi::new().await, free_port());
    let recipe = recipe("A script of your own, with an id in its URL", port);
    let service = start_with_recipe(&(recipe + "ipn_type = 'button'"), &api).await;
    let _script = start_script_with(&service, port, ["NEEDS_CUSTOMER"]).await;
    Answer::to(button("CP1", 100, "notified").request(&service.url("/ipn?customer=7"))).await;
    assert_eq!(deeds(&service).await, "ship notified");
    {
        let mut account = api.account();
        let checkout = &mut account.pay("CP2", 100, "")["checkout"];
        checkout["custom"] = "lost".into();
        checkout["ipn_url"] = "https://shop.example.com/ipn.php?customer=8".into();
    }
    service.act("reconcile", json!({})).await.expect(200);
    assert_eq!(deeds(&service).await, "ship lost");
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
        let plugin = json!({"url": url, "format": "ipn", "success_text": [], "ipn_type": "button"});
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
    assert_eq!(callbacks.len(), 8);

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

    let at_shop = |path: &str| format!("http://127.0.0.1:{shop_port}{path}");
    for (number, callback) in (1..).zip(callbacks) {
        let url = at_shop(callback);
        let keys = json!({"url": url, "format": "ipn", "success_text": [], "headers.X-Coinhook": "YOUR-SECRET"});
        service = service.handler("plugin", keys).start().await;
        let paid = button(&format!("CP{number}"), 2, "order");
        assert_eq!(Answer::to(paid.request(&url).header("x-coinhook", "guess")).await.status, 200);
        assert_eq!(deeds(&service).await, "ship order", "{callback}");
        let stored = service.payment(&format!("CP{number}")).await["notifications"].take();
        assert_eq!(column(items(&stored), "/repeats"), ["0"], "{callback}");
        let doctor = service.run(&format!("doctor --url {url}")).await.out;
        let path = callback.split('?').next().unwrap();
        assert_has(&doctor, &format!("reached coinhook intact at {}\n", at_shop(path)));
        deeds(&service).await;
    }
    // Magento's default checkout reports here.
    let paid = button("default", 100, "order")
        .request(&at_shop("/coinpayments/payment/response/?customer=7"));
    assert_eq!(Answer::to(paid).await.status, 200);
    assert_eq!(deeds(&service).await, "ship order");
    assert_has(service.payment("default").await["route"].as_str().unwrap(), "?customer=7");
    let with_id = button("with-id", 100, "order").request(&at_shop("/notify/id:55%3F?a=b"));
    assert_eq!(Answer::to(with_id).await.status, 200);
    assert_eq!(service.payment("with-id").await["route"], "/ipn/id:55%3F?a=b");
    assert_has(&Answer::to(http().get(at_shop("/cart"))).await.text, "IPN Error");

    let service = service.handler("plugin", json!({"headers": null})).start().await;
    service.post(button("unmarked", 100, "order")).await;
    service.logged("HTTP 403").await;
}
