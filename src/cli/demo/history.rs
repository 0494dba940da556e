//! A month of varied sample payments, for the console to show. They pass the real gate and rules.

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;

use crate::cli::{
    post::Signed,
    samples::{Sample, Stage, ticker},
    sandbox::{StandIn, Story},
};
use crate::payment::{Order, Platform};
use crate::service::{NewCheckout, Service, intake::gate::Admitted, operations::Instance};

/// The order whose delivery to bookkeeping dies.
pub(super) const UNLUCKY: &str = "order-1903";
/// Each item with its price in USD.
const GOODS: [(&str, &str); 4] =
    [("Blue mug", "25"), ("Notebook", "12.50"), ("Desk lamp", "89.90"), ("Yearly plan", "240")];
/// Each coin with its price in USD.
const COINS: [(&str, u32); 3] = [("LTC", 100), ("BTC", 100_000), ("ETH", 4000)];

pub(super) async fn fill(instance: &Instance) -> Result<()> {
    let order = |platform, r#type, reference: &str| Sample {
        reference: Some(reference.into()),
        ..Sample::new(platform, r#type, &instance.settings.account)
    };
    let ipn = |r#type, reference: &str| order(Platform::Legacy, r#type, reference);
    let at = |sample: Sample, stages: &[Stage]| -> Vec<_> {
        stages.iter().map(|stage| sample.body(*stage)).collect()
    };
    let mut random = fastrand::Rng::with_seed(7);
    let mut number = 1700;
    let mut hours_ago = 29 * 24;
    while hours_ago > 12 {
        let (item, price) = GOODS[random.usize(..GOODS.len())];
        let (coin, rate) = COINS[random.usize(..COINS.len())];
        let r#type = ["api", "api", "button", "simple"][random.usize(..4)];
        number += 1;
        let usual = ipn(r#type, &format!("order-{number}"));
        let mut sale = Sample { amount: price.parse()?, coin: ticker(coin), rate, ..usual };
        sale.details.email = Some(format!("buyer{}@example.com", random.u8(1..60)));
        sale.details.item_name = Some(item.into());
        let bodies = match random.u8(..60) {
            0..9 => at(sale, &[Stage::New, Stage::Expired]),
            9 => at(sale, &[Stage::New, Stage::Complete, Stage::Reversed]),
            _ => sale.whole_life(),
        };
        accept(instance, Platform::Legacy, bodies, hours_ago * 60).await?;
        hours_ago -= random.u64(1..=12).min(random.u64(4..=16));
    }

    let invoice = order(Platform::V2, "invoice", "order-1901");
    accept(instance, Platform::V2, invoice.whole_life(), 8 * 45).await?;
    instance.core.register_order(Order::new("order-1905", 240.into(), "USD")).await?;
    let unreadable =
        ipn("api", "order-1904").body(Stage::Complete).replace("amount1=25", "amount1=twenty");
    let unusual = [
        ipn("withdrawal", "").whole_life(),
        ipn("deposit", "customer-1").whole_life(),
        Sample { coin: ticker("LTCT"), ..ipn("cart", "order-1902") }.whole_life(),
        at(ipn("api", UNLUCKY), &[Stage::New, Stage::Complete, Stage::Confirmed]),
        vec![unreadable],
        Sample { amount: "2.40".parse()?, ..ipn("button", "order-1905") }.whole_life(),
        at(
            Sample { received: Some("0.1".parse()?), ..ipn("api", "order-1906") },
            &[Stage::Pending],
        ),
    ];
    for (bodies, turn) in unusual.into_iter().zip((1..=7).rev()) {
        accept(instance, Platform::Legacy, bodies, turn * 45).await?;
    }
    Ok(())
}

/// Stores notifications as if they had come some minutes apart, from `minutes_ago` on.
async fn accept(
    instance: &Instance,
    platform: Platform,
    bodies: Vec<String>,
    minutes_ago: u64,
) -> Result<()> {
    let mut at = Timestamp::now() - Duration::from_mins(minutes_ago);
    for body in bodies {
        let Signed(request) = Signed::new(&instance.settings, platform, body, None)?;
        let admitted = instance.settings.gate.admit(&request, &instance.core.reader)?;
        if let Admitted::Notification(incoming) = admitted {
            instance.core.accept_as_of(*incoming, at).await?;
        }
        at += Duration::from_secs(431);
    }
    Ok(())
}

/// Adds orders whose checkouts and payments go through the sandbox's stand-in.
pub(super) async fn add_orders(service: &Service, stand_in: &StandIn) -> Result<()> {
    let attempts = [
        ("order-1907", "BTC", Story::Expire),
        ("order-1907", "LTC", Story::Pay),
        ("order-1908", "LTC", Story::Underpay),
        ("order-1909", "ETH", Story::Expire),
    ];
    for (reference, coin, story) in attempts {
        let request = NewCheckout::new(reference, "89.90".parse()?, "USD")
            .item_name("Desk lamp")
            .pay_in(coin, "ada@example.com");
        stand_in.play(&service.checkout(request).await?.payment_id, story).await?;
    }
    service.cancel_order("order-1909").await?;
    service.register_order(Order::new("order-1910", 240.into(), "USD")).await?;
    Ok(())
}
